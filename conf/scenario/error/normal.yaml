# @package scenario
error: normal
