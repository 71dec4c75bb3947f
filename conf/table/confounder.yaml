# @package _global_
labels:
  aft_spline: (a) AFT, spline
  aft_linear: (b) AFT, linear
  aft_unadjusted: (c) AFT, unadjusted
  cox_adjusted: (d) Cox, adjusted
  cox_unadjusted: (e) Cox, unadjusted
  d: $d$
  extreme_value: Extreme value errors
  normal: Normal errors
tables:
  table1: &performance
    caption: Variable selection and model fit with $d = 1$ confounder
    where: {d: 1}
    panels: [error, n]
    columns:
      - {metric: [underfit, overfit], digits: 2}
      - {metric: [correct_zero_rate, incorrect_zero_rate], digits: 3}
      - {metric: [tp, fp], digits: 2}
      - {metric: [ree, squared_error, mme, mme_mad], digits: 3}
    labels:
      aft_spline: (a)
      aft_linear: (b)
      aft_unadjusted: (c)
      cox_adjusted: (d)
      cox_unadjusted: (e)
      underfit: UF
      overfit: OF
      correct_zero_rate: CZ
      incorrect_zero_rate: IZ
      squared_error: MSE
      mme_mad: MAD
    note: >-
      UF: share of replicates that miss a true variable. OF: share that find them all, and others too.
      CZ, IZ: shares of the zero and of the non-zero coefficients that are set to zero. TP, FP: mean numbers
      of true and false variables selected. REE: relative estimation error. MSE: mean of
      $\|\hat\beta - \beta\|^2$. MME, MAD: median and median absolute deviation of the model error.
      Methods (a) to (c) fit an AFT model with spline, linear and no adjustment; (d) and (e) fit a Cox
      model with and without adjustment, and are scored by $-\hat\beta$.
  table2:
    <<: *performance
    caption: Variable selection and model fit with $d = 3$ confounders
    where: {d: 3}
    note: >-
      Columns and methods are as in the table for $d = 1$. The paper prints $g_3(u) = -\exp(-4u)$, which
      is too small to explain its table. The study reads it as $g_3(u) = -\exp(4u)$, unless
      scenario.confounder_exponent=-4 asks for the printed form.
