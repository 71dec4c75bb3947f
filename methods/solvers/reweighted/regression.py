"""Penalised regression under any smooth loss that sums over the cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from simstudy import FitError
from simstudy.toolkit import Array, Mask

from ..column_penalty import Solutions, Task
from ..dense import Dense
from ..pieces import linear_table, no_penalty
from ..smooth import SmoothPart
from ..working_set import Index, Outcome, Regression
from .newton import Settings, advance, new_runs

Terms = tuple[Array, Array, Array]  # each case's value, gradient and curvature
Function = Callable[[Array, Array], Terms]  # of y and η, which are flat and of one length

#: Rows are solved side by side until a call of the loss has about this many numbers.
_NUMBERS_IN_A_CALL = 2048
_FOLD_SLACK = 100.0
_SWEEPS, _WARY_SWEEPS = 1000, 50


class Scales(NamedTuple):
    """The best intercept of the empty model, and the typical gradient and curvature there."""

    intercept: float
    gradient: float
    curvature: float


def scales_of(function: Function, y: Array, weights: Array) -> Scales:
    """Find the empty model, from the best of some guesses on the usual scales of a predictor."""
    mean, median = weights @ y, np.partition(y, len(y) // 2)[len(y) // 2]
    with np.errstate(all="ignore"):
        guesses = np.array([0.0, mean, median, np.log(mean), np.log(mean / (1 - mean))])
        guesses = guesses[np.isfinite(guesses)]
        terms = function(np.tile(y, len(guesses)), guesses.repeat(len(y)))
        values, slopes, bends = (term.reshape(len(guesses), -1) for term in terms)
        totals = values @ weights + 0 * (slopes @ weights)
    best = np.argmin(np.where(np.isfinite(totals), totals, np.inf))
    if not np.isfinite(totals[best]):
        raise FitError("the loss or its gradient is not finite for a model without covariates")
    gradient = float(np.sqrt(slopes[best] ** 2 @ weights)) or 1.0
    curvature = float(np.where(np.isfinite(bends[best]), bends[best].clip(0), 0.0) @ weights)
    # Without any curvature, a step of the size of the response's spread is a fair first try.
    curvature = curvature or gradient / (float(y.std()) or 1.0)
    return Scales(float(guesses[best]), gradient, curvature)


class SmoothRegression(Regression):
    """Σ wᵢ f(yᵢ, α + xᵢᵀβ) + Σ pⱼ(|βⱼ|), where α is free and the weights sum to 1."""

    path_slack = 1.0
    #: If the loss can fall to 0 only as the coefficients grow without bound: a value close to that.
    saturated = -np.inf

    def __init__(
        self, x: Array, y: Array, weights: Array, function: Function, scales: Scales | None = None
    ) -> None:
        self.y, self.function = y, function
        self.scales = scales or scales_of(function, y, weights)
        self.null_intercept, gradient, self.typical_curvature = self.scales
        # A large intercept leaves the linear predictor fewer digits.
        unit = gradient + 1e-6 * abs(self.null_intercept) * self.typical_curvature
        super().__init__(x, weights, gradient / self.typical_curvature, unit)

    def _like(self, x: Array, weights: Array) -> Self:
        twin = type(self)(x, self.y, weights, self.function, self.scales)
        twin.saturated = self.saturated
        return twin

    def reweighted(self, weights: Array) -> Self:
        """See `Regression`. Such a fit only predicts held-out cases, so its path is less exact."""
        twin = super().reweighted(weights)
        twin.path_slack = _FOLD_SLACK
        return twin

    def _restrict(self, columns: Index) -> Reweighted:
        return Reweighted(self, columns)

    def _dense(self, columns: Index) -> Dense:
        return Dense(self, self._gather(columns), self.misfit, 0.1 * self.tolerance)

    def terms(self, eta: Array, rows: Index | slice = slice(None)) -> Terms:
        """Each case's value, gradient and curvature, for each row of linear predictors."""
        with np.errstate(all="ignore"):
            a, b, c = self.function(np.tile(self.y[rows], len(eta)), eta.flatten())
        return a.reshape(eta.shape), b.reshape(eta.shape), c.reshape(eta.shape)

    def residuals(self, eta: Array) -> Array:
        """Minus the weighted gradients, for rows of linear predictors of the cases with weight."""
        return -self.weights[self.rows] * self.terms(eta, self.rows)[1]

    def best_intercepts(self, fitted: Array) -> Array:
        """The intercept that suits each row of xᵀβ for the cases with weight."""
        found = Solutions.zeros(1, len(fitted), 0)
        found.intercepts[:] = self.null_intercept
        y, weights = self.y[self.rows], self.weights[self.rows]
        for k, offset in enumerate(fitted):
            if k:
                found.intercepts[0, k] = found.intercepts[0, k - 1]
            data = np.empty((0, len(y))), y, weights[None], no_penalty()[None]
            self.minimise(*data, found.at(np.s_[:, k : k + 1]), Task(False, 0, 0.01), offset=offset)
        return found.intercepts[0]

    def misfit(self, fitted: Array) -> tuple[Array, Array]:
        """For each row of xᵀβ: the best intercept, and the `residuals` there."""
        intercepts = self.best_intercepts(fitted)
        return intercepts, self.residuals(fitted + intercepts[:, None])

    def minimise(
        self,
        columns: Array,
        y: Array,
        weights: Array,
        tables: Array,
        found: Solutions,
        task: Task,
        rows: slice = slice(None),
        most: Sequence[int] | None = None,
        offset: Array | None = None,
    ) -> int:
        """Solve these `rows` of `found` in place, for each row of `weights`. See `advance`.

        An intercept of exactly 0 is no start. It returns the row before which all are solved.
        """
        (p, n), sets = columns.shape, len(weights)
        first, stop, _ = rows.indices(found.coefs.shape[1])
        if stop <= first:
            return stop
        limits = np.array(most or [task.most], dtype=np.intp)
        each = min(stop - first, _NUMBERS_IN_A_CALL // (sets * max(n, p * p // 16)))
        if task.warm:  # a convex problem may start anywhere, unless the model could saturate
            safe = not task.unshrunk and 4 * p <= n
            each = min(each, (stop - first) // 6) if safe else 1
        each, guesses = max(each, 1), found.intercepts[:, first:stop]
        if task.warm and each > 1:
            found.coefs[:, first + 1 : stop] = found.coefs[:, first, None]
        guesses[guesses == 0] = self.null_intercept
        runs = new_runs(sets, each, first, stop, task.warm, n, p)
        sweeps = _WARY_SWEEPS if task.unshrunk else _SWEEPS
        tolerance, curvature = self.tolerance * task.slack, self.typical_curvature
        # A convex penalty keeps its solutions finite. A plain fit goes on, to name the separation.
        may_give_up = task.unshrunk and (task.greedy or task.slack > 1)
        settings = Settings(
            task.warm,
            task.greedy,
            task.slack > 1,
            sweeps,
            tolerance,
            curvature,
            curvature * self.size**2,
            self.saturated if may_give_up else -np.inf,
        )
        given = columns, weights, np.ascontiguousarray(tables), found[:], runs, limits
        eta = np.empty((sets * each, n))
        flat, repeated = eta.ravel(), y[None].repeat(len(eta), axis=0).ravel()
        terms: Terms = flat[:0], flat[:0], flat[:0]
        repeated.flags.writeable = False
        with np.errstate(all="ignore"):
            while True:
                count, stop = advance(*given, settings[:], terms, eta, stop)
                if not count:
                    return stop
                if offset is not None:
                    eta += offset
                terms = self.function(repeated[: count * n], flat[: count * n])


@dataclass(eq=False)
class Reweighted(SmoothPart):
    """The loss on some `columns` of `whole`."""

    whole: SmoothRegression
    columns: Index

    @cached_property
    def _data(self) -> tuple[Array, Array, Array]:
        """The columns as rows, the responses and the weights, of the cases that have weight."""
        whole = self.whole
        x = np.ascontiguousarray(whole._gather(self.columns).T)
        return x, whole.y[whole.rows], whole.weights[whole.rows][None]

    def solve(self, table: Array, rows: Solutions, task: Task) -> int:
        """See `working_set.Part`."""
        return self.whole.minimise(*self._data, table[None], rows.at(None), task)

    def solve_sets(
        self,
        parts: Sequence[Self],
        tables: Array,
        found: Solutions,
        rows: slice,
        task: Task,
        most: Sequence[int],
    ) -> int:
        """`solve` for several sets of cases at once, which then share the calls of the loss."""
        whole = self.whole
        if "columns" not in whole._shared:
            whole._shared["columns"] = np.ascontiguousarray(whole.x.T)
        weights = np.array([part.whole.weights for part in parts])
        data = whole._shared["columns"], whole.y, weights, tables
        return whole.minimise(*data, found, task, rows, most)

    def run(self, table: Array, coefs: Array, warm: bool, most: int) -> Mask:
        """See `SmoothPart`."""
        rows = Solutions(coefs, np.zeros(len(coefs)), np.zeros(len(coefs), dtype=bool))
        task = Task(True, most) if warm else Task(False, len(self.columns), unshrunk=True)
        return rows.converged[: self.solve(table, rows, task)]

    def follow(self, table: Array, seed: Array, most: int) -> Outcome:
        """See `working_set.Part`."""
        return self._from(seed, table, Task(True, most, unshrunk=True, greedy=True))

    def chain(self, weights: Array, ridge: Array | None, seed: Array, most: int) -> Outcome:
        """See `working_set.Part`."""
        seed = np.where(np.isfinite(weights[0]), seed, 0.0)
        return self._from(seed, linear_table(weights, ridge), Task(True, most))

    def _from(self, seed: Array, table: Array, task: Task) -> Outcome:
        rows = Solutions.zeros(len(table), len(seed))
        rows.coefs[0], task = seed, task._replace(slack=self.whole.path_slack)
        return self.finished(rows.at(slice(self.solve(table, rows, task))))

    def resume(self, table: Array, rows: Solutions) -> None:
        """See `SmoothPart`. It goes on from the intercepts too."""
        self.solve(table, rows, Task(False, len(self.columns), unshrunk=True))

    def on(self, columns: Index) -> Self:
        """See `SmoothPart`."""
        return replace(self, columns=self.columns[columns])

    def outcome(self, coefs: Array, converged: Mask) -> Outcome:
        """See `SmoothPart`."""
        intercepts = self.whole.best_intercepts(coefs @ self._data[0])
        return self.finished(Solutions(coefs, intercepts, converged))

    def finished(self, rows: Solutions) -> Outcome:
        """See `SmoothPart`. The intercepts are known already."""

        def residuals() -> Array:
            return self.whole.residuals(rows.coefs @ self._data[0] + rows.intercepts[:, None])

        return Outcome(*rows, residuals)
