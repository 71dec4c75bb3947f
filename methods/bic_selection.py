"""What the AFT and Cox estimators do around their solvers: scale, choose λ by BIC, resample."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simstudy import Fit, FitError
from simstudy._contracts import Array, Mask
from simstudy._penalty import Penalty

from .solvers import column_scale

#: The ridge on standardised coefficients behind an iteration's start and an adaptive penalty.
RIDGE = 1e-3


def require_events(event: Mask) -> None:
    """Refuse a sample in which every case is censored."""
    if not event.any():
        raise FitError("there are no events: every case is censored")


def standardised(X: Array) -> tuple[Array, Array]:
    """The columns with mean 0 and mean square 1, and the factor that each was multiplied by.

    A constant column becomes 0, with the factor 0. A standardised coefficient times its factor
    is the coefficient on the column's own scale.
    """
    return column_scale.standardise(X, np.arange(len(X)), 0, X.shape[1])


def traps_at_zero(penalty: Penalty) -> bool:
    """Whether the derivative is infinite at 0, so that no path can begin with the empty model."""
    return bool(np.isinf(penalty.derivative(0.0, 1.0)))


def down_to(grid: Array, lam: float | None) -> Array:
    """The grid, ended at `lam` if there is one: a fixed λ then meets the tuned path's solution."""
    return grid if lam is None else np.r_[grid[grid > lam], lam]


@dataclass(frozen=True, eq=False)
class Choice:
    """An estimate on the standardised columns, and any reasons to doubt it."""

    coef: Array
    nuisance: Array
    tuning: dict[str, float] = field(default_factory=lambda: {"lam": 0.0})
    path: tuple[Array, Array] | None = None
    doubts: list[str] = field(default_factory=list)

    def reported(self, factor: Array) -> Fit:
        """The estimate on the columns' own scale. Each doubt becomes a warning."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=2)
        path = None if self.path is None else (self.path[0], self.path[1] * factor)
        return Fit(coef=self.coef * factor, tuning=self.tuning, path=path)


@dataclass(frozen=True, eq=False)
class Path:
    """A penalty's solutions for falling λ.

    `misfit` is −2/n times the log likelihood, up to a constant. `nuisance` holds the
    unpenalised coefficients, and `coefs` the penalised ones.
    """

    penalty: Penalty
    lambdas: Array
    coefs: Array
    nuisance: Array
    misfit: Array
    converged: Mask

    def bic(self, n: int) -> Array:
        """misfit + df·Cₙ·log(n)/n, with df the count of non-zeros and Cₙ = max(log log p, 1)."""
        c_n = math.log(math.log(max(self.coefs.shape[1], math.e**math.e)))
        return self.misfit + np.count_nonzero(self.coefs, axis=1) * c_n * math.log(n) / n

    def choice(self, level: int, n: int) -> Choice:
        """The solution at this place in the path."""
        tuning = {
            "lam": self.lambdas[level],
            **self.penalty.tuned,
            "bic": self.bic(n)[level],
            "n_lambda_failed": int((~self.converged).sum()),
        }
        solved = self.converged & (self.misfit < np.inf)
        path = self.lambdas[solved], self.coefs[solved]
        choice = Choice(self.coefs[level], self.nuisance[level], tuning, path)
        if not self.converged[level + 1 : level + 2].all():
            choice.doubts.append(
                "the fit at the next smaller lam did not converge; BIC may have missed its minimum"
            )
        return choice


def ranked(paths: Sequence[Path], n: int, most: int, fixed: bool) -> Iterator[Choice]:
    """The converged solutions from the smallest BIC up; of equal ones, the larger λ first.

    A model with over `most` variables is not a candidate, as its misfit falls without bound near
    saturation. With `fixed`, only the paths' last solutions are candidates.
    """
    candidates = []
    for number, path in enumerate(paths):
        usable = path.converged & (np.count_nonzero(path.coefs, axis=1) <= most)
        if fixed:
            usable[:-1] = False
        bic = path.bic(n).round(9)
        candidates += [(bic[level], number, level) for level in np.flatnonzero(usable).tolist()]
    if not (candidates or fixed) and any(path.converged[0] for path in paths):
        raise FitError(f"every lam selects over {most} variables, too many for so few events")
    return (paths[number].choice(level, n) for _, number, level in sorted(candidates))


def resampled_errors(
    refit: Callable[[NDArray[np.intp]], Array], n: int, resamples: int, rng: np.random.Generator
) -> tuple[Array | None, int]:
    """The standard deviation of ``refit(cases)`` over resamples, and how many of them failed.

    With fewer than two estimates there is no standard deviation, and it is None.
    """
    estimates = []
    for _ in range(resamples):
        try:
            estimates.append(refit(rng.integers(n, size=n)))
        except FitError:
            continue
    failed = resamples - len(estimates)
    if failed:
        warnings.warn(
            "some bootstrap resamples had no estimate; see bootstrap_failed", stacklevel=2
        )
    if len(estimates) < 2:
        warnings.warn("standard errors need at least two bootstrap estimates", stacklevel=2)
        return None, failed
    return np.std(estimates, axis=0, ddof=1), failed
