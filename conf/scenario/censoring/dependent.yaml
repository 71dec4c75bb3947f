# @package scenario
censoring_law: uniform
censoring_scale: time
xi: 0.2
