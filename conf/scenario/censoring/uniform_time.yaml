# @package scenario
censoring_law: uniform
censoring_scale: time
