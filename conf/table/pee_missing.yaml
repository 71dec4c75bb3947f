# @package _global_
labels:
  aipw_full: Full
  aipw_scad: SCAD
  aipw_hard: Hard
  aipw_lasso: LASSO
  aipw_alasso: ALASSO
  aipw_enet: EN
  aipw_oracle: Oracle
  cc_full: Complete cases
  model: Model
tables:
  table3:
    caption: Model selection with missing covariates
    methods: [aipw_full, aipw_scad, aipw_hard, aipw_lasso, aipw_alasso, aipw_enet, aipw_oracle, cc_full]
    panels: [sigma]
    across: [model]
    columns:
      - {metric: mrme, scale: 100}
      - {metric: [correct_zeros, incorrect_zeros], heading: Mean zeros}
    digits: 2
    labels: {mrme: MRME (%), correct_zeros: C, incorrect_zeros: I}
    note: >-
      MRME: median, over replicates, of the model error relative to the unpenalised fit's. C, I: mean
      numbers of coefficients rightly and wrongly set to zero.
      This table is lost from our copy of Johnson, Lin and Zeng (2008). The coefficients of both models,
      those of the missingness models and the floor on the weights' probabilities are our choice, and
      no cell has a published value to compare with.
