"""PROM: penalised quantile regression by redistribution of mass (Wang, Zhou and Li 2013).

1. Reduce the covariates to q indices, by censored SIR or hazard-based MAVE.
2. Estimate each censored case's πᵢ = F(Yᵢ | indices) by Beran's estimator, at a bandwidth
   c·n^(−0.15) that is chosen by cross-validation.
3. Move part of the mass of a case with πᵢ < τ to +∞.
4. Minimise the weighted check loss plus a penalty, and choose λ by the score-based BIC.
5. Refit the selected variables without the penalty.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import simstudy
from simstudy import Fit, FitError, Sample
from simstudy._contracts import Array, Mask
from simstudy._options import Count, Level, Positive, PositiveCount, Range
from simstudy._penalty import Penalty

from .beran import KernelOrder
from .bic_selection import resampled_errors
from .prom_weights import Smoothing, Weights, estimate_weights
from .redistribution import RedistributedLoss

Share = Annotated[float, Range(0, 1, "(]")]

_PENALISED: dict[str, Any] = {
    "penalty": "alasso",
    "penalty_options": {"power": 2},
    "concave_only": True,
}


@simstudy.method("prom_sir", **_PENALISED)
def prom_sir(
    sample: Sample,
    rng: Generator,
    penalty: Penalty,
    tau: Level = 0.5,
    q: PositiveCount | None = 2,
    c: Positive | None = None,
    kernel_order: KernelOrder | None = None,
    late_weight: Literal[0, 1] = 1,
    n_lambda: PositiveCount = 200,
    grid_top: Share = 1.0,
    bootstrap: Count = 0,
) -> Fit:
    """Censored quantile regression by redistribution of mass, on SIR indices.

    Parameters
    ----------
    q
        The number of indices; None chooses it from the data.
    c
        The bandwidth is c·n^(−0.15); None cross-validates c.
    kernel_order
        By default 4 for q ≤ 2, and 8 above.
    late_weight
        The mass that stays with a case censored after its estimated τ-quantile.
    grid_top
        The largest λ, as a share of the smallest that selects nothing.
    """
    smoothing = Smoothing("sir", q, c, kernel_order, late_weight)
    return _penalised(sample, rng, smoothing, tau, penalty, n_lambda, grid_top, bootstrap)


@simstudy.method("prom_sir_qhat", **_PENALISED)
def prom_sir_qhat(
    sample: Sample,
    rng: Generator,
    penalty: Penalty,
    tau: Level = 0.5,
    c: Positive | None = None,
    kernel_order: KernelOrder | None = None,
    late_weight: Literal[0, 1] = 1,
    n_lambda: PositiveCount = 200,
    grid_top: Share = 1.0,
    bootstrap: Count = 0,
) -> Fit:
    """prom_sir, with the number of indices chosen by SIR's chi-square test."""
    return prom_sir(
        sample, rng, penalty, tau, None, c, kernel_order, late_weight, n_lambda, grid_top, bootstrap
    )


@simstudy.method("prom_mave", **_PENALISED)
def prom_mave(
    sample: Sample,
    rng: Generator,
    penalty: Penalty,
    tau: Level = 0.5,
    q: PositiveCount | None = 2,
    c: Positive | None = None,
    kernel_order: KernelOrder | None = None,
    late_weight: Literal[0, 1] = 1,
    n_lambda: PositiveCount = 200,
    grid_top: Share = 1.0,
    bootstrap: Count = 0,
) -> Fit:
    """Censored quantile regression by redistribution of mass, on hazard-based MAVE indices."""
    smoothing = Smoothing("mave", q, c, kernel_order, late_weight)
    return _penalised(sample, rng, smoothing, tau, penalty, n_lambda, grid_top, bootstrap)


@simstudy.method("prom_oracle_sir", oracle=True)
def prom_oracle_sir(
    sample: Sample,
    rng: Generator,
    support: Mask,
    tau: Level = 0.5,
    q: PositiveCount | None = 2,
    c: Positive | None = None,
    kernel_order: KernelOrder | None = None,
    late_weight: Literal[0, 1] = 1,
    bootstrap: Count = 0,
) -> Fit:
    """prom_sir's loss on the true variables, with no penalty."""
    smoothing = Smoothing("sir", q, c, kernel_order, late_weight)
    return _oracle(sample, rng, smoothing, tau, support, bootstrap)


@simstudy.method("prom_oracle_mave", oracle=True)
def prom_oracle_mave(
    sample: Sample,
    rng: Generator,
    support: Mask,
    tau: Level = 0.5,
    q: PositiveCount | None = 2,
    c: Positive | None = None,
    kernel_order: KernelOrder | None = None,
    late_weight: Literal[0, 1] = 1,
    bootstrap: Count = 0,
) -> Fit:
    """prom_mave's loss on the true variables, with no penalty."""
    smoothing = Smoothing("mave", q, c, kernel_order, late_weight)
    return _oracle(sample, rng, smoothing, tau, support, bootstrap)


def _penalised(
    sample: Sample,
    rng: Generator,
    smoothing: Smoothing,
    tau: float,
    penalty: Penalty,
    n_lambda: int,
    grid_top: float,
    bootstrap: int,
) -> Fit:
    everything = np.ones(sample.p, dtype=bool)
    _require_design(sample, everything)
    weights = estimate_weights(sample, smoothing, tau, everything)
    loss = RedistributedLoss(sample.X, sample.y, sample.event, tau)
    path = loss.select(weights.w, penalty, n_lambda, grid_top)
    selected = path.coefs[path.best, 1:] != 0
    fit = _refit(sample, rng, loss, weights, selected, bootstrap)
    if not selected.any() and sample.p > sample.n / 4:
        warnings.warn(
            "no variable is selected, but with p > n/4 the score-based BIC can miss even large "
            "effects: screen the covariates first",
            stacklevel=2,
        )
    tuning = {"lam": path.lambdas[path.best], **path.penalty.tuned, "sbic": path.sbic[path.best]}
    return replace(
        fit, tuning={**tuning, **fit.tuning}, path=(path.lambdas, loss.original(path.coefs)[:, 1:])
    )


def _oracle(
    sample: Sample, rng: Generator, smoothing: Smoothing, tau: float, support: Mask, bootstrap: int
) -> Fit:
    _require_design(sample, support)
    weights = estimate_weights(sample, smoothing, tau, support)
    loss = RedistributedLoss(sample.X, sample.y, sample.event, tau)
    return _refit(sample, rng, loss, weights, support, bootstrap)


def _refit(
    sample: Sample,
    rng: Generator,
    loss: RedistributedLoss,
    weights: Weights,
    used: Mask,
    bootstrap: int,
) -> Fit:
    """The unpenalised fit on the `used` variables (Remark 2), with its standard errors.

    A resample gets its own indices and weights, but keeps q, c and the variables.
    """
    coef = loss.minimise(weights.w, used)
    loss.require_identified(coef, used)
    loss.check_follow_up(coef)
    estimate = loss.original(coef)
    fit = Fit(intercept=estimate[0], coef=estimate[1:], tuning=weights.tuning)
    if not bootstrap:
        return fit

    def resampled(cases: NDArray[np.intp]) -> Array:
        again = Sample(sample.X[cases], sample.y[cases], sample.event[cases])
        with warnings.catch_warnings(action="ignore"):  # they would read as if about the sample
            w = estimate_weights(again, weights.smoothing, loss.tau, used).w
        own = RedistributedLoss(again.X, again.y, again.event, loss.tau)
        coef = own.minimise(w, used)
        own.require_identified(coef, used)
        return own.original(coef)

    se, failed = resampled_errors(resampled, sample.n, bootstrap, rng)
    fit.tuning = {**fit.tuning, "bootstrap_failed": failed}
    if se is not None:
        fit.intercept_se, fit.se = se[0], np.where(used, se[1:], np.nan)
    return fit


def _require_design(sample: Sample, columns: Mask) -> None:
    """Name the plain reasons why the unpenalised fit on `columns` cannot exist."""
    events, unknowns = sample.event.sum(), columns.sum() + 1
    if events < unknowns:
        raise FitError(
            f"too few events: PROM starts from an unpenalised fit, whose {unknowns} coefficients "
            "need at least as many events. With many covariates, use the options screen and keep"
        )
    if (flat := columns & (np.ptp(sample.X[sample.event], axis=0) == 0)).any():
        raise FitError(
            f"covariate x{np.argmax(flat) + 1} is constant among the events, "
            "so its effect on the quantile is unidentified"
        )
