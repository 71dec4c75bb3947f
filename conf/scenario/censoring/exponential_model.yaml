# @package scenario
censoring_law: exponential
censoring_scale: model
