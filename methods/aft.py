"""The partially linear additive accelerated failure time model, T = α + xᵀβ + Σ gⱼ(Uⱼ) + ε.

Equation numbers are those of "Low-dimensional Confounder Adjustment and High-dimensional
Penalized Estimation for Survival Analysis". The screening step is in `screens`.
"""

from __future__ import annotations

import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

import simstudy
from simstudy import Fit, FitError, Sample
from simstudy._contracts import Array, Mask
from simstudy._options import Count, NonNegative, Positive, PositiveCount
from simstudy._penalty import Penalty

from . import bic_selection as selection
from .confounders import LINEAR, UNADJUSTED, BasisSize, adjustment
from .solvers import quadratic
from .stute import StuteLoss

Solver = Literal["mm", "descent"]

#: The smallest λ of a grid, as a share of the largest.
GRID_RATIO = 0.004


class _Objective:
    """(8) times n, with α and γ profiled out: ½βᵀGβ − cᵀβ + n Σ p_λ(|βⱼ|), up to a constant."""

    def __init__(self, x: Array, z: Array, y: Array, event: Mask, solver: Solver) -> None:
        self.n, self.solver = len(y), solver
        loss = StuteLoss(z, y, event)
        self.spare = loss.spare
        self._x, self._y = loss.residuals(x), loss.residuals(y)
        self._x_nuisance, self._y_nuisance = loss.nuisance(x), loss.nuisance(y)
        self.gram, self.linear = self._x.T @ self._x, self._x.T @ self._y
        self.ridge = np.linalg.solve(self.gram + selection.RIDGE * np.eye(x.shape[1]), self.linear)

    def nuisance(self, coefs: Array) -> Array:
        """(α, γ) for one β, or for each row of several."""
        return self._y_nuisance - coefs @ self._x_nuisance.T

    def unpenalised(self) -> Array:
        """The minimum of (7). A column that adds nothing to the confounders gets 0."""
        varies = self._x.any(axis=0)
        coef = np.zeros(len(varies))
        coef[varies], _, rank, _ = np.linalg.lstsq(self._x[:, varies], self._y, rcond=1e-9)
        if rank < varies.sum():
            raise FitError(
                f"no unpenalised fit: {varies.sum()} covariates have rank {rank} among the events"
            )
        return coef

    def _keywords(self, penalty: Penalty) -> dict[str, Any]:
        from_ridge = self.solver == "mm" or selection.traps_at_zero(penalty)
        start = self.ridge if from_ridge else None
        return {"start": start, "initial": np.abs(self.ridge), "scale": self.n}

    def grid(self, penalty: Penalty, n_lambda: int, max_lambda: float | None) -> Array:
        """Down from the λ that selects nothing, or from `max_lambda` if that is smaller."""
        keywords = self._keywords(penalty)
        grid = quadratic.lambda_grid(self.linear, penalty, n_lambda, ratio=GRID_RATIO, **keywords)
        return grid if max_lambda is None or grid[0] <= max_lambda else grid / grid[0] * max_lambda

    def path(self, penalty: Penalty, lambdas: Array) -> selection.Path:
        """Steps 1–3 of section 2.2 at each λ, or coordinate descent along them."""
        problem, keywords = (self.gram, self.linear, penalty, lambdas), self._keywords(penalty)
        if self.solver == "mm":
            coefs, converged = quadratic.mm_path(*problem, epsilon=0.0, drop=True, **keywords)
        else:
            coefs, converged = quadratic.descent_path(*problem, **keywords)
        rss = ((self._y - coefs @ self._x.T) ** 2).sum(axis=1)
        # Fits that are perfect up to rounding tie, and BIC then takes the smallest.
        misfit = np.log(np.maximum(rss, max(1e-14 * self._y @ self._y, 1e-300)))
        return selection.Path(penalty, lambdas, coefs, self.nuisance(coefs), misfit, converged)


def _fit(
    sample: Sample,
    rng: np.random.Generator,
    penalty: Penalty,
    n_basis: int,
    solver: Solver,
    lam: float | None,
    n_lambda: int,
    max_lambda: float | None,
    bootstrap: int,
) -> Fit:
    """Section 2.2 on standardised covariates: minimise (8) along a grid, and choose λ by (11)."""
    additive = adjustment(sample, n_basis)
    (x, factor), z = selection.standardised(sample.X), additive.columns
    objective = _Objective(x, z, sample.y, sample.event, solver)
    centre = sample.X.mean(axis=0) * factor

    if lam == 0 or not sample.p:
        beta, tuning, shown = objective.unpenalised(), {"lam": 0.0}, None
    else:
        paths = [
            objective.path(one, selection.down_to(objective.grid(one, n_lambda, max_lambda), lam))
            for one in penalty.candidates()
        ]
        path, level = selection.ranked(paths, sample.n, objective.spare // 2, lam is not None)[0]
        beta, tuning, shown = path.coefs[level], path.tuning(level, sample.n), path.shown(factor)
        selection.warn_if_cut_short(path, level)
        if lam is None and path.lambdas[level] == max_lambda and beta.any():
            warnings.warn(
                "BIC is smallest at max_lambda; max_lambda=null also tries sparser models",
                stacklevel=2,
            )
    nuisance = objective.nuisance(beta)
    fit = Fit(
        intercept=nuisance[0] - centre @ beta,
        coef=beta * factor,
        tuning=tuning,
        path=shown,
        curves=additive.curves(nuisance[1:]),
    )

    def refit(cases: NDArray[np.intp]) -> Array:
        """The intercept and β of a resample: new weights, but the same columns and λ."""
        again = _Objective(x[cases], z[cases], sample.y[cases], sample.event[cases], solver)
        if shown is None:
            b = again.unpenalised()
        else:
            lambdas = path.lambdas[level if solver == "mm" else 0 : level + 1]
            b = again.path(path.penalty, lambdas).last()
        return np.r_[again.nuisance(b)[0] - centre @ b, b * factor]

    if bootstrap:
        errors, tuning["bootstrap_failed"] = selection.resampled_errors(
            refit, sample.n, bootstrap, rng
        )
        if errors is not None:
            fit.intercept_se, fit.se = errors[0], np.where(beta != 0, errors[1:], np.nan)
    return fit


@simstudy.method("aft_spline", penalty="scad", screen="aft_spline", confounders=True)
def aft_spline(
    sample: Sample,
    rng: np.random.Generator,
    penalty: Penalty,
    n_basis: BasisSize = 8,
    solver: Solver = "mm",
    lam: NonNegative | None = None,
    n_lambda: PositiveCount = 25,
    max_lambda: Positive | None = 0.5,
    bootstrap: Count = 0,
) -> Fit:
    """Penalised Stute least squares, with a cubic spline for each confounder.

    Minimises (1/2n) Σ wᵢ {yᵢ − α − xᵢᵀβ − Σⱼ B(Uᵢⱼ)ᵀγⱼ}² + Σₖ p_λ(|βₖ|) for Stute's weights w, and
    chooses λ by BIC = log RSS + df·Cₙ·log(n)/n. This is the paper's method (a).

    Parameters
    ----------
    n_basis
        B-splines per confounder.
    solver
        "mm" is the paper's local quadratic iteration from a ridge fit. "descent" is coordinate
        descent from the empty model, with warm starts.
    lam
        A fixed λ in place of BIC's choice; 0 gives the unpenalised fit.
    n_lambda, max_lambda
        The size of the λ grid, and a limit on its largest value.
    bootstrap
        Resamples for the standard errors.
    """
    return _fit(sample, rng, penalty, n_basis, solver, lam, n_lambda, max_lambda, bootstrap)


@simstudy.method("aft_linear", penalty="scad", screen="aft_linear", confounders=True)
def aft_linear(
    sample: Sample,
    rng: np.random.Generator,
    penalty: Penalty,
    solver: Solver = "mm",
    lam: NonNegative | None = None,
    n_lambda: PositiveCount = 25,
    max_lambda: Positive | None = 0.5,
    bootstrap: Count = 0,
) -> Fit:
    """Penalised Stute least squares, with a linear term for each confounder.

    The paper's method (b); the options are those of `aft_spline`.
    """
    return _fit(sample, rng, penalty, LINEAR, solver, lam, n_lambda, max_lambda, bootstrap)


@simstudy.method("aft_unadjusted", penalty="scad", screen="aft_unadjusted")
def aft_unadjusted(
    sample: Sample,
    rng: np.random.Generator,
    penalty: Penalty,
    solver: Solver = "mm",
    lam: NonNegative | None = None,
    n_lambda: PositiveCount = 25,
    max_lambda: Positive | None = 0.5,
    bootstrap: Count = 0,
) -> Fit:
    """Penalised Stute least squares that ignores the confounders.

    The paper's method (c); the options are those of `aft_spline`.
    """
    return _fit(sample, rng, penalty, UNADJUSTED, solver, lam, n_lambda, max_lambda, bootstrap)
