# @package _global_
labels:
  pipw: PIPW
  prom_mave: PROM$_M$
  prom_sir: PROM$_S(q)$
  prom_sir_qhat: PROM$_S(\hat q)$
  prom_oracle_mave: Oracle$_M$
  prom_oracle_sir: Oracle$_S$
tables:
  table4:
    caption: Variable selection in Example 2
    methods: [pipw, prom_sir, prom_sir_qhat]
    panels: [n]
    across: [censoring, tau]
    columns: [tp_with_intercept, fp, oracle_proportion]
    digits: 2
    labels: {tp_with_intercept: TP, oracle_proportion: OP}
    note: >-
      TP: mean number of relevant terms selected, the intercept among them. FP: mean number of
      irrelevant ones selected. OP: share of replicates that select exactly the true model.
      $q$: the number of indices is given. $\hat q$: it is estimated.
  table5:
    caption: Mean squared errors (×100) of the non-zero quantile coefficients in Example 2
    methods: [prom_oracle_sir, pipw, prom_sir, prom_sir_qhat]
    panels: [n, censoring]
    across: [tau]
    columns:
      - {metric: mse, terms: [intercept, x1, x2, x3, x4], scale: 100}
    digits: 2
    note: '$q$: the number of indices is given. $\hat q$: it is estimated.'
