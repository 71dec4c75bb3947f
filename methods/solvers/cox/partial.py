"""The penalised Cox model over a grid of λ, for any penalty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simstudy.toolkit import Array, Mask

from ..column_penalty import ColumnPenalty
from ..pieces import Derivative, solve_exactly
from .hessian import NO_STORAGE
from .likelihood import evaluate, information
from .newton import newton_grid
from .risk_sets import Index, sort_cases, weighted

#: The largest violation of the optimality conditions, on the scale of ℓ/n.
TOLERANCE = 1e-8
#: Information that has fallen to this share of its value at zero marks an infinite estimate.
COLLAPSED = 1e-5
#: Information above this in every direction shows that an estimate is finite and unique.
AMPLE = 1e-3


class Solutions(NamedTuple):
    """For each λ: the coefficients, the log likelihood (−∞ if not tried), and convergence."""

    coefs: Array
    loglik: Array
    converged: Mask


def _without_extremes(columns: Array) -> Array:
    """Each row's values, clipped to within ten times the range of its middle 80%."""
    low, high = np.quantile(columns, [0.1, 0.9], axis=1, keepdims=True)
    reach = np.where(high > low, 10 * (high - low), np.inf)
    return np.clip(columns, low - reach, high + reach)


class PartialLikelihood:
    """ℓ(θ) for θ = (γ, β): the coefficients of `z`, which are free, and then those of `x`.

    The columns should be standardised, since the tolerances are absolute.
    """

    def __init__(
        self, x: Array, z: Array, y: Array, event: Mask, efron: bool, weights: Array | None = None
    ) -> None:
        order, self.sets = sort_cases(y, event, efron)
        if weights is not None:
            self.sets = weighted(self.sets, weights[order])
        self.columns = np.ascontiguousarray(np.column_stack([z, x])[order].T)
        self.free = z.shape[1]

    def _state(self, theta: Array) -> Array:
        state = np.empty((4, self.columns.shape[1] + 1))
        evaluate(self.columns, self.sets, theta, state)
        return state

    def score(self, theta: Array) -> Array:
        """The gradient of ℓ/n."""
        return self.columns @ self._state(theta)[3, :-1] / self.columns.shape[1]

    def information(self, theta: Array, chosen: Index) -> Array:
        """Minus the Hessian of ℓ/n, in the chosen variables."""
        return information(self.columns, chosen, self.sets, self._state(theta))

    def infinite_directions(self, theta: Array, chosen: Index) -> int:
        """In how many directions among the chosen variables a fit has run off towards infinity.

        Along such a direction the likelihood is monotone, and its curvature has died away.
        """
        if not len(chosen):
            return 0
        matrix = self.information(theta, chosen)
        if np.linalg.eigvalsh(matrix)[0] > AMPLE:
            return 0
        # One extreme value inflates the information at zero, so the comparison goes without it.
        tamed, state = _without_extremes(self.columns), self._state(np.zeros(len(theta)))
        values, vectors = np.linalg.eigh(information(tamed, chosen, self.sets, state))
        basis = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
        shares = np.linalg.eigvalsh(basis.T @ matrix @ basis)
        return int((shares < COLLAPSED).sum())

    def _solve(self, tables: Array, coefs: Array, warm: bool, most: int) -> tuple[Array, Mask]:
        data = self.columns, self.free, self.sets, NO_STORAGE
        found = np.empty(len(coefs)), np.empty(len(coefs), dtype=bool)
        newton_grid(*data, tables, coefs, *found, warm, most, TOLERANCE, False, False)
        return found

    def elastic(self, lasso: float = 0.0, ridge: float = 0.0) -> Solutions:
        """The one minimum of −ℓ/n + Σ (lasso·|βⱼ| + ridge·βⱼ²/2). ``lasso=inf`` fits γ alone."""
        table = np.array([[[[0.0, lasso, ridge], [np.inf, 0.0, 0.0]]]])
        coefs = np.zeros((1, len(self.columns)))
        return Solutions(coefs, *self._solve(table, coefs, False, 0))

    def path(
        self,
        slope: ColumnPenalty,
        lambdas: Array,
        start: Array,
        *,
        warm: bool = True,
        most: int | None = None,
    ) -> Solutions:
        """Local minima of −ℓ/n + Σ p_λ(|βⱼ|), with exact zeros.

        The first λ begins at `start`. If `warm`, each other begins at the solution before it, and
        the path ends once more than `most` variables are selected or a λ does not converge.
        """
        coefs = np.tile(start, (len(lambdas), 1))
        loglik, converged = np.full(len(lambdas), -np.inf), np.ones(len(lambdas), dtype=bool)
        limit = len(start) if most is None or not warm else most

        def improve(tables: Array, levels: Index, first: bool) -> Array:
            tried = first | (converged[levels] & np.isfinite(loglik[levels]))
            rows, at = coefs[levels[tried]], levels[tried]
            tables = tables if first else tables[tried]
            loglik[at], converged[at] = self._solve(
                tables, rows, first and warm, limit if first else len(start)
            )
            coefs[at] = rows
            return coefs[levels, self.free :]

        # Standardised log hazard ratios are of the order of 1.
        derivative = Derivative(slope, 2.0)
        converged[solve_exactly(derivative, lambdas, improve, 10 * TOLERANCE)] = False
        return Solutions(coefs, loglik, converged)
