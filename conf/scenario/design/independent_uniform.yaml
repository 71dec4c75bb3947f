# @package scenario
design: uniform
rho: 0
