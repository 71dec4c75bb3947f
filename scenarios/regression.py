"""The scenario behind every built-in study."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

import numpy as np

import simstudy
from simstudy import InputError, Sample, Truth
from simstudy.toolkit import Level, NonNegative, Positive, PositiveCount, Range, Rate, Yielding

from .censoring import Censoring, Law, Scale
from .confounders import Effect
from .correlated import Structure
from .covariates import Correlation, Covariance, Sizes, covariates
from .designs import Design, Support, padded
from .errors import Errors
from .grouped import Basis
from .marginals import MarginalName
from .missingness import Missingness
from .model import calibrated
from .outcome import Outcome


@lru_cache(maxsize=32)
def _sigma(snr: float, design: Design, coef: tuple[float, ...], errors: Errors) -> float:
    """The σ at which Var(coefᵀx)/Var(σε) is `snr`."""
    sigma = math.sqrt(design.variance(padded("coef", coef, design.p)) / errors.variance / snr)
    if not sigma:
        raise InputError(
            f"snr={snr:g} needs a coef that is not all 0, and an error of finite variance; "
            "set sigma instead"
        )
    return float(f"{sigma:.12g}")  # rounding keeps the maths library's last digit out of the data


@simstudy.scenario("regression")
def regression(
    rng: np.random.Generator,
    n: PositiveCount = 100,
    p: PositiveCount = 8,
    coef: Sequence[float] = (1.0,),
    intercept: float = 0.0,
    design: MarginalName = "normal",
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
    support: Yielding[Support] = "first",
    prevalence: Yielding[Level] = 0.5,
    correlation: Yielding[Structure] = "ar1",
    block_size: Yielding[Sizes] = 10,
    outliers: Yielding[Rate] = 0.0,
    outlier_scale: Yielding[Annotated[float, Range(1, math.inf, "[)")]] = 10.0,
    snr: Yielding[Positive | None] = None,
    covariance: Yielding[Covariance] = None,
    file: Yielding[str | None] = None,
    group_size: Yielding[Sizes | None] = None,
    group_basis: Yielding[Basis | None] = None,
) -> tuple[Sample, Truth]:
    """A linear model, with optional censoring, confounders and missing covariates.

    The response is T = intercept + coefᵀx + Σ gⱼ(uⱼ) + sigma·|1 + heteroᵀx|·ε. Lists of
    coefficients are filled with zeros up to `p`.

    Parameters
    ----------
    support
        With "spread", the non-zero values of `coef` stand at equal distances from x₁ to xₚ.
    design, prevalence
        Standard normal, U(−1, 1) or 0/1 covariates, and the share of ones.
    rho, correlation, block_size
        The correlation of neighbours (ar1), of all pairs (equal) or within blocks (block).
        `block_size` is one size for all blocks, or a list of sizes.
    covariance
        The rows of any p × p covariance matrix, for normal covariates. It replaces `rho`.
    file
        A data file or a public data set of p covariates, as for `from_file`. They are
        standardised, and each sample draws its rows with replacement. It replaces `rho`.
    group_size
        The covariates form groups of this many consecutive columns. It may be a list of sizes.
    group_basis
        Each group is made from one normal variable, as the indicators of a factor, or the terms
        of a polynomial or a spline. `rho` is then the correlation of those variables.
    error
        normal, laplace, logistic, extreme_value, gumbel, or t and its degrees of freedom: t5.
    outliers, outlier_scale
        The share of errors that are contaminated, and the factor that multiplies them.
    snr
        Var(coefᵀx)/Var(sigma·ε), which then decides `sigma`.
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
        The logistic coefficients of K stages, and a share of incomplete cases to which their
        intercepts are calibrated. A case that stops at stage k lacks the first K − k + 1
        covariates. Row k has the coefficients on 1, the response and the covariates that it keeps.
    """
    columns = covariates(
        p,
        design,
        prevalence,
        rho,
        correlation,
        block_size,
        covariance,
        file,
        group_size,
        group_basis,
    )
    coef = columns.placed(coef, support)
    if snr is not None:
        if sigma != 1:
            raise InputError(f"snr={snr:g} and sigma={sigma:g} are both set; drop one")
        sigma = _sigma(snr, columns.design, coef, Errors(error, outliers, outlier_scale))
    model = calibrated(
        columns.design,
        Outcome(
            coef=coef,
            intercept=intercept,
            error=error,
            outliers=outliers,
            outlier_scale=outlier_scale,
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
    sample, truth = model.draw(rng, n)
    sample.groups = columns.groups()
    return sample, truth
