"""What the AFT and Cox estimators do around their solvers: scale, choose λ by BIC, resample."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simstudy import FitError
from simstudy._contracts import Array, Mask
from simstudy._penalty import Penalty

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
    centred = X - X[0]  # exactly 0 in a constant column, where X minus its mean need not be
    centred -= centred.mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(X))
    factor = np.divide(1.0, spread, out=np.zeros(len(spread)), where=spread > 0)
    centred *= factor
    return centred, factor


def traps_at_zero(penalty: Penalty) -> bool:
    """Whether the derivative is infinite at 0, so that no path can begin with the empty model."""
    return bool(np.isinf(penalty.derivative(0.0, 1.0)))


def down_to(grid: Array, lam: float | None) -> Array:
    """The grid, ended at `lam` if there is one: a fixed λ then meets the tuned path's solution."""
    return grid if lam is None else np.r_[grid[grid > lam], lam]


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

    def tuning(self, level: int, n: int) -> dict[str, float]:
        """``Fit.tuning`` for the solution at this place in the path."""
        return {
            "lam": self.lambdas[level],
            **self.penalty.tuned,
            "bic": self.bic(n)[level],
            "n_lambda_failed": int((~self.converged).sum()),
        }

    def last(self) -> Array:
        """The coefficients at the smallest λ."""
        if not self.converged[-1]:
            raise FitError("the penalised fit did not converge")
        return self.coefs[-1]

    def shown(self, factor: Array) -> tuple[Array, Array]:
        """``Fit.path``: the λ that were solved, with coefficients on the columns' own scale."""
        solved = self.converged & (self.misfit < np.inf)
        return self.lambdas[solved], self.coefs[solved] * factor


def ranked(paths: Sequence[Path], n: int, most: int, fixed: bool) -> list[tuple[Path, int]]:
    """The solutions, as (path, place), from the smallest BIC up; of equal ones, the larger λ first.

    A model with over `most` variables is not a candidate, as its misfit falls without bound near
    saturation. With `fixed`, the candidates are the paths' last solutions, whatever their size.
    """
    candidates = []
    for number, path in enumerate(paths):
        usable = path.converged.copy()
        if fixed:
            usable[:-1] = False
        else:
            usable &= np.count_nonzero(path.coefs, axis=1) <= most
        bic = path.bic(n).round(9)
        candidates += [(bic[level], number, level) for level in np.flatnonzero(usable).tolist()]
    if not candidates and any(path.converged[-1 if fixed else 0] for path in paths):
        raise FitError(f"every lam selects over {most} variables, too many for so few events")
    if not candidates:
        raise FitError("the penalised fit did not converge")
    return [(paths[number], level) for _, number, level in sorted(candidates)]


def warn_if_cut_short(path: Path, level: int) -> None:
    """Warn when BIC chose the last solution before a failure: a better one may lie beyond."""
    if not path.converged[level + 1 : level + 2].all():
        warnings.warn(
            "the fit at the next smaller lam did not converge, so BIC may have missed its minimum",
            stacklevel=2,
        )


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
