# @package scenario
error: t5
