# @package _global_
define:
  lasso_cv:
    method: sklearn.linear_model.LassoCV
    cv: 5
