# @package _global_
defaults:
  - /table: dependent_censoring
  - override /scenario/design: independent_uniform
  - override /scenario/error: normal
  - override /scenario/censoring: exponential_time
  - _self_

title: "PIPW against PROM as censoring comes to depend on the covariates"
paper: null
reps: 500
bootstrap: 0
# Example 1 of Wang, Zhou and Li (2013) as a model for log time. Censoring is exponential, with a
# hazard proportional to exp(-xi * (x1 + x5)): x1 also drives survival, and x5 does not.
scenario:
  name: regression
  p: 20
  coef: [1.5, 0.7, 1, -0.5]
  intercept: 1
  hetero: [0, 0, 0, -0.742]
  zero_below: 0.001  # x4 has slope 0.0005 at tau = 0.25, which the paper counts as zero
  xi_coef: [1, 0, 0, 0, 1]
grid:
  n: [500]
  censoring: [0.3]
  tau: [0.5]
  xi: [0, 0.5, 1, 2]
methods: [prom_oracle_sir, pipw, prom_sir]
main: prom_sir
metrics: [tp_with_intercept, fp, oracle_proportion, bias, mse, squared_error, c_statistic, seconds]
terms: [intercept, x1, x2, x3, x4, x5]
