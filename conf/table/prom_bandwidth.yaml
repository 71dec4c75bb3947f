# @package _global_
labels:
  pipw: PIPW
  prom_mave: PROM$_M$
  prom_sir: PROM$_S$
  prom_oracle_mave: Oracle$_M$
  prom_oracle_sir: Oracle$_S$
  c: $c$
tables:
  table3:
    caption: PROM at the bandwidths $h_n = cn^{-0.15}$ in Example 1
    where: {c: [0.2, 1, 2]}
    rows: [method, c]
    columns:
      - {metric: [tp_with_intercept, fp, oracle_proportion], heading: Variable selection}
      - {metric: mse, terms: [intercept, x1, x2, x3], heading: 100 × MSE, scale: 100}
      - {metric: mse, terms: [x4], heading: 100 × MSE, scale: 100, omit: {tau: 0.25}}
    digits: 2
    labels: {tp_with_intercept: TP, oracle_proportion: OP}
    note: >-
      TP: mean number of relevant terms selected, the intercept among them. FP: mean number of
      irrelevant ones selected. OP: share of replicates that select exactly the true model.
      Subscripts: the indices come from MAVE (M) or from SIR (S).
