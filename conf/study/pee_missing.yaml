# @package _global_
defaults:
  - /table: pee_missing
  - override /scenario/design: ar1_normal
  - override /scenario/error: normal
  - _self_

title: "Penalized estimation with missing covariates (Johnson, Lin and Zeng 2008), Table 3"
paper: pee
reps: 1000
bootstrap: 0
# The coefficients of both models and of the missingness are our choice.
scenario:
  name: regression
  n: 250
  p: 10
  missing_logits:
    - [-6, 0.75, 0, 0, 1.25, 1.5, 1.25, 0, 0, 1.25]  # lacks x1 and x2; on 1, y, x3, ..., x10
    - [-1.5, 0.5, 1.5, 0, 0, 0.5, 0.5, 0.5, 0, 0, 0.5]  # lacks x1; on 1, y, x2, ..., x10
grid:
  model: [1, 2]
  sigma: [1, 2]
levels:
  model:
    1: {coef: [0.25, 0.5, 0, 0, 0.75, 1.5, 0.75, 0, 0, 1]}
    2: {coef: [0, 1.25, 0, 0, 0, 2, 0, 0, 0, 1.5]}
methods:
  [aipw_full, aipw_scad, aipw_hard, aipw_lasso, aipw_alasso, aipw_enet, aipw_oracle, cc_full]
main: aipw
reference: aipw_full
metrics: [mrme, model_error, correct_zeros, incorrect_zeros, bias, sd_robust, se_median, seconds]
