"""The scenario behind every built-in study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import numpy as np

import simstudy
from simstudy import Sample, Truth
from simstudy._options import NonNegative, Positive, PositiveCount, Range, Rate

from .censoring import Censoring, Law, Scale
from .confounders import Effect
from .designs import Autoregressive, Marginal
from .missingness import Missingness
from .model import calibrated
from .outcome import Outcome

Correlation = Annotated[float, Range(-1, 1, "()")]


@simstudy.scenario("regression")
def regression(
    rng: np.random.Generator,
    n: PositiveCount = 100,
    p: PositiveCount = 8,
    coef: Sequence[float] = (1.0,),
    intercept: float = 0.0,
    design: Marginal = "normal",
    rho: Correlation = 0.0,
    error: str = "normal",
    sigma: Positive = 1.0,
    hetero: Sequence[float] = (),
    zero_below: NonNegative = 0.0,
    censoring: Rate = 0.0,
    censoring_law: Law = "uniform",
    censoring_scale: Scale = "time",
    censoring_min: float = 0.0,
    censoring_max: float | None = None,
    xi: float = 0.0,
    xi_coef: Sequence[float] = (1.0,),
    confounders: Sequence[Effect] = (),
    confounder_exponent: float = 4.0,
    missing_logits: Sequence[Sequence[float]] = (),
    missing: Rate | None = None,
) -> tuple[Sample, Truth]:
    """A linear model, with optional censoring, confounders and missing covariates.

    The response is T = intercept + coefᵀx + Σ gⱼ(uⱼ) + sigma·|1 + heteroᵀx|·ε. Lists of
    coefficients are filled with zeros up to `p`.

    Parameters
    ----------
    design, rho
        Standard normal or U(−1, 1) covariates, with AR(1) correlation `rho`.
    error
        normal, laplace, logistic, extreme_value, or t with its degrees of freedom, as in t5.
    zero_below
        A quantile's true slope counts as zero when its size is below this.
    censoring
        The expected share of censored cases.
    censoring_law, censoring_scale
        The censoring time's distribution, and whether it censors exp(T) or T itself.
    censoring_min, censoring_max
        Its lower end and, for the uniform law, a fixed upper end that replaces calibration.
    xi, xi_coef
        Censoring moves by xi·xi_coefᵀx on the model's scale.
    confounders, confounder_exponent
        The functions gⱼ, and the k of the one named exponential, −exp(ku).
    missing_logits, missing
        The stages' logistic coefficients (see `Missingness`), and a share of incomplete cases
        to which their intercepts are calibrated.
    """
    model = calibrated(
        Autoregressive(p, design, rho),
        Outcome(
            coef=tuple(coef),
            intercept=intercept,
            error=error,
            sigma=sigma,
            hetero=tuple(hetero),
            confounders=tuple(confounders),
            confounder_exponent=confounder_exponent,
            zero_below=zero_below,
        ),
        Censoring(
            rate=censoring,
            law=censoring_law,
            scale=censoring_scale,
            low=censoring_min,
            high=censoring_max,
            xi=xi,
            direction=tuple(xi_coef),
        ),
        Missingness(tuple(map(tuple, missing_logits)), missing),
    )
    return model.draw(rng, n)
