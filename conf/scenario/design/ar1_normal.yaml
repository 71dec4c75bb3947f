# @package scenario
design: normal
rho: 0.5
