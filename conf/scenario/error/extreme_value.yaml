# @package scenario
error: extreme_value
