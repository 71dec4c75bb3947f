# @package _global_
labels:
  pipw: PIPW
  prom_mave: PROM$_M$
  prom_sir: PROM$_S$
  prom_oracle_mave: Oracle$_M$
  prom_oracle_sir: Oracle$_S$
tables:
  table1:
    caption: Variable selection in Example 1
    methods: [pipw, prom_mave, prom_sir]
    panels: [n]
    across: [censoring, tau]
    columns: [tp_with_intercept, fp, oracle_proportion]
    digits: 2
    labels: {tp_with_intercept: TP, oracle_proportion: OP}
    note: >-
      TP: mean number of relevant terms selected, the intercept among them. FP: mean number of
      irrelevant ones selected. OP: share of replicates that select exactly the true model.
      Subscripts: the indices come from MAVE (M) or from SIR (S).
  table2:
    caption: Mean squared errors (×100) of the non-zero quantile coefficients in Example 1
    methods: [prom_oracle_mave, prom_oracle_sir, pipw, prom_mave, prom_sir]
    panels: [n, censoring]
    across: [tau]
    columns:
      - {metric: mse, terms: [intercept, x1, x2, x3], scale: 100}
      - {metric: mse, terms: [x4], scale: 100, omit: {tau: 0.25}}  # x4 counts as zero there
    digits: 2
    note: "Subscripts: the indices come from MAVE (M) or from SIR (S)."
