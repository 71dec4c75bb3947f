"""Complete-case analysis: the baseline that drops every case with a missing covariate.

What remains is fitted by least squares with sandwich errors, which is `aipw` on complete data.
If the sample has censored responses, it is fitted by Buckley–James, with `bootstrap` resamples.
"""

from __future__ import annotations

import numpy as np

import simstudy
from simstudy import Fit, FitError, Sample
from simstudy._options import Count, NonNegative, PositiveCount
from simstudy._penalty import Penalty
from simstudy._shared import shared

from .aipw import aipw, aipw_full
from .buckley_james import bj, bj_full


@shared
def _complete_cases(sample: Sample) -> Sample:
    complete = ~np.isnan(sample.X).any(axis=1)
    if complete.sum() <= sample.p + 1:
        raise FitError(
            f"too few complete cases: {sample.p} covariates and an intercept "
            f"need more than {sample.p + 1}"
        )
    return Sample(sample.X[complete], sample.y[complete], sample.event[complete])


@simstudy.method("cc_full", missing=True)
def cc_full(sample: Sample, rng: np.random.Generator, bootstrap: Count = 0) -> Fit:
    """Least squares on the complete cases (Buckley-James if censored), with no penalty."""
    cases = _complete_cases(sample)
    return aipw_full(cases, rng) if sample.event.all() else bj_full(cases, rng, bootstrap)


@simstudy.method("cc", penalty="scad", missing=True)
def cc(
    sample: Sample,
    rng: np.random.Generator,
    penalty: Penalty,
    lam: NonNegative | None = None,
    n_lambda: PositiveCount = 50,
    bootstrap: Count = 0,
) -> Fit:
    """Penalised least squares on the complete cases (Buckley-James if censored), tuned by GCV."""
    cases = _complete_cases(sample)
    if sample.event.all():
        return aipw(cases, rng, penalty, lam=lam, n_lambda=n_lambda)
    return bj(cases, rng, penalty, lam=lam, n_lambda=n_lambda, bootstrap=bootstrap)
