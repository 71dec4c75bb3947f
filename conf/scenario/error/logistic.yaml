# @package scenario
error: logistic
