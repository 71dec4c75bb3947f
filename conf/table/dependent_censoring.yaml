# @package _global_
labels:
  pipw: PIPW
  prom_mave: PROM$_M$
  prom_sir: PROM$_S$
  prom_oracle_mave: Oracle$_M$
  prom_oracle_sir: Oracle$_S$
tables:
  table1:
    caption: Selection and prediction as censoring comes to depend on the covariates
    rows: [xi, method]
    columns:
      - {metric: [tp_with_intercept, fp, oracle_proportion], digits: 2}
      - {metric: [squared_error, c_statistic], digits: 3}
    labels: {tp_with_intercept: TP, oracle_proportion: OP}
    note: >-
      With $\xi = 0$, censoring does not depend on the covariates.
      TP: mean number of relevant terms selected, the intercept among them. FP: mean number of
      irrelevant ones selected. OP: share of replicates that select exactly the true model.
  table2:
    caption: Bias and mean squared error as censoring comes to depend on the covariates
    rows: [xi, method]
    columns:
      - {metric: bias, terms: [intercept, x1, x2, x3, x4, x5], heading: 100 × bias, scale: 100, digits: 1}
      - {metric: mse, terms: [intercept, x1, x2, x3, x4, x5], heading: 100 × MSE, scale: 100, digits: 2}
