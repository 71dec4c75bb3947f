"""The penalised Cox model, for any numbers of cases and columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simstudy import FitError
from simstudy.toolkit import Array, Mask

from ..column_penalty import Solutions, Task
from ..dense import Dense
from ..jit import kernel
from ..pieces import no_penalty
from ..smooth import SmoothPart
from ..working_set import TOLERANCE, Index, Outcome, Regression
from .hessian import NO_STORAGE, Stored, storage_for
from .likelihood import evaluate, information, log_likelihoods
from .newton import newton_grid
from .partial import AMPLE
from .risk_sets import risk_sets, sort_cases, weighted


class CoxRegression(Regression):
    """−ℓ(β)/m + Σ pⱼ(|βⱼ|), for the log partial likelihood ℓ of cases whose weights sum to m.

    A case with the weight 0 is left out.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        event: Mask,
        weights: Array,
        efron: bool,
        order: Index | None = None,
    ) -> None:
        # Standardised log hazard ratios are of the order of 1.
        super().__init__(x, weights, 2.0, 1.0)
        self.y, self.event, self.efron = y, event, efron
        self._order = sort_cases(y, event, efron)[0] if order is None else order
        self.rows = self._order[weights[self._order] > 0]
        self.sets = risk_sets(y, event, self.rows, efron)
        if not len(self.sets.row):
            raise FitError("the Cox model needs at least one event")
        self._mean_weight = float(weights.sum()) / len(self.rows)
        self.sets = weighted(self.sets, weights[self.rows])

    def _like(self, x: Array, weights: Array) -> Self:
        return type(self)(x, self.y, self.event, weights, self.efron, self._order)

    def log_likelihoods(self, predictors: Array) -> Array:
        """ℓ for each row of `predictors`, which has a value for every case."""
        found = log_likelihoods(np.ascontiguousarray(predictors), self.rows, self.sets)
        if (mean := self._mean_weight) == 1:
            return found
        return mean * found - np.log(mean) * (self.weights @ self.event)  # the kernel's mean is 1

    def null_slopes(self, free: Mask) -> Array:
        """See `Regression`."""
        if free.any():
            return super().null_slopes(free)
        residuals = np.zeros(len(self.x))
        residuals[self.rows] = self.misfit(np.zeros((1, len(self.rows))))[1][0]
        return np.abs(residuals @ self.x)

    def _restrict(self, columns: Index) -> Hazards:
        return Hazards(self, _transposed(self.x, self.rows, columns))

    def _dense(self, columns: Index) -> Dense:
        return Dense(self, self._gather(columns), self.misfit, 0.1 * TOLERANCE)

    def is_regular(self, coef: Array) -> bool:
        """Whether the information in the non-zeros of `coef` is plainly far from singular."""
        used, state = np.flatnonzero(coef), np.empty((4, len(self.rows) + 1))
        columns = _transposed(self.x, self.rows, used)
        if not len(used) or evaluate(columns, self.sets, coef[used], state) == -np.inf:
            return not len(used)
        matrix = information(columns, np.arange(len(used)), self.sets, state)
        return bool(np.linalg.eigvalsh(matrix)[0] > AMPLE)

    def regular_fit(self) -> Array | None:
        """The unpenalised fit, if it is plainly finite and unique."""
        rows = Solutions.zeros(1, self.x.shape[1])
        self.all_columns.solve(no_penalty(), rows, Task(False, 0))
        coef = rows.coefs[0]
        return coef if rows.converged[0] and coef.all() and self.is_regular(coef) else None

    def misfit(self, fitted: Array) -> tuple[Array, Array]:
        """For each row of xᵀβ: an intercept of 0, and the martingale residuals over m."""
        states = np.zeros((len(fitted), 4, len(self.rows) + 1))
        for k, state in enumerate(states):
            if evaluate(fitted[k : k + 1], self.sets, np.ones(1), state) == -np.inf:
                state[3] = np.nan
        return np.zeros(len(fitted)), states[:, 3, :-1] / len(self.rows)


@dataclass(eq=False)
class Hazards(SmoothPart):
    """The likelihood in the variables that are the rows of `columns`."""

    whole: CoxRegression
    columns: Array

    @cached_property
    def _stored(self) -> Stored:
        return storage_for(self.columns)

    def run(self, table: Array, coefs: Array, warm: bool, most: int) -> Mask:
        """See `SmoothPart`."""
        rows = Solutions(coefs, np.zeros(len(coefs)), np.zeros(len(coefs), dtype=bool))
        task = Task(True, most) if warm else Task(False, len(self.columns), unshrunk=True)
        count = self.solve(table, rows, task)
        return rows.converged[:count] if warm else rows.converged

    def solve(self, table: Array, rows: Solutions, task: Task) -> int:
        """See `working_set.Part`."""
        stored = NO_STORAGE if task.unshrunk else self._stored
        data, tolerance = (self.columns, 0, self.whole.sets, stored), TOLERANCE * task.slack
        found = rows.coefs, np.empty(len(table)), rows.converged
        return newton_grid(
            *data, table, *found, task.warm, task.most, tolerance, task.unshrunk, task.greedy
        )

    def on(self, columns: Index) -> Self:
        """See `SmoothPart`."""
        return replace(self, columns=self.columns[columns])

    def outcome(self, coefs: Array, converged: Mask) -> Outcome:
        """See `SmoothPart`."""
        intercepts, misfit = np.zeros(len(coefs)), self.whole.misfit
        return Outcome(coefs, intercepts, converged, lambda: misfit(coefs @ self.columns)[1])


@kernel()
def _transposed(x: Array, rows: Index, columns: Index) -> Array:
    """``x[rows][:, columns].T``, copied a few rows at a time so that they stay in the cache."""
    out = np.empty((len(columns), len(rows)))
    for first in range(0, len(rows), 32):
        for a, j in enumerate(columns):
            for i in range(first, min(first + 32, len(rows))):
                out[a, i] = x[rows[i], j]
    return out
