# @package scenario
error: laplace
