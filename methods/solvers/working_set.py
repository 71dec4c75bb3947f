"""Penalised regression along a path of λ, for any loss, any penalty and any number of columns.

At each λ the penalty is replaced by its linear approximation at a start, which gives a convex
problem (Zou and Li 2008). Where that solution is not yet stationary under the true penalty, the
loss takes it on from there. Without a start, a concave penalty's solutions are followed down the
path, each from the one before.

A loss only ever solves on a few columns: its `Part`. With many columns, several λ are solved on
one working set, and one matrix product checks their optimality conditions on all the others.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from simstudy.toolkit import Array, Mask

from .approximation import Approximation, is_stationary
from .column_penalty import ColumnPenalty, Solutions, Task
from .column_sums import weighted_sums
from .pieces import FINE, linear_table, table_of, values_at
from .ridge import rotation_for

Index = NDArray[np.intp]

#: The largest breach of the optimality conditions, relative to the largest possible gradient.
TOLERANCE = 1e-8
_WINDOW = 8  # how many λ share a working set
_SPARE = 32  # how many columns join it at a time, at least
_FULL = 0.95  # once this share of its columns is non-zero, it is too small for any further λ
_RUNG = 1.25  # the ratio of neighbouring λ on the way down to a small one
_DENSE = 512  # up to this many columns, a Gram matrix is quicker whatever the number of cases


class Outcome(NamedTuple):
    """Solutions on a part's columns.

    `residuals` gives minus the loss's derivative in each case's fitted value, a row a solution.
    """

    coefs: Array
    intercepts: Array
    converged: Mask
    residuals: Callable[[], Array]


class Part(Protocol):
    """A loss on some of the columns, and on the cases that have weight."""

    def solve(self, table: Array, rows: Solutions, task: Task) -> int:
        """Take each of the `rows`, in place, downhill under its row of a table from `pieces`.

        It returns how many rows it has done, and may end early.
        """

    def follow(self, table: Array, seed: Array, most: int) -> Outcome:
        """Like `chain`, for a penalty that is given as a table and need not be convex."""

    def chain(self, weights: Array, ridge: Array | None, seed: Array, most: int) -> Outcome:
        """Minimise with q = weights + ridge·t for each row in turn, beginning at `seed`.

        It may end early, and does so after a solution with more than `most` non-zeros.
        """

    def settle(
        self, slope: ColumnPenalty, lambdas: Array, coefs: Array, allowed: Mask | None
    ) -> Outcome:
        """Take each row of `coefs` downhill to a stationary point in its `allowed` columns."""


class Regression(ABC):
    """A loss on standardised columns `x`, which are shared and never copied whole.

    `size` is the rough size of a large coefficient, and `unit` that of the largest gradient.
    """

    #: With no more columns than this, the working set is all of them.
    narrow = 512
    #: The gradient of a term that is linear in the coefficients.
    linear: Array | None = None

    def __init__(self, x: Array, weights: Array, size: float, unit: float) -> None:
        self.x, self.weights, self.size = x, weights, size or 1.0
        self.rows: Index = weights.nonzero()[0]
        self.tolerance = TOLERANCE * (unit or 1.0)
        self._kept_part: tuple[bytes, Part] | None = None
        self._slope: ColumnPenalty | None = None
        self._solved: list[tuple[float, Index, Array]] = []
        self._rotated: tuple[Array, Regression] | None = None
        self._shared: dict[str, Any] = {}

    @abstractmethod
    def _like(self, x: Array, weights: Array) -> Self:
        """The same responses, with these columns and case weights."""

    @abstractmethod
    def _restrict(self, columns: Index) -> Part:
        """The loss on these columns."""

    def _dense(self, columns: Index) -> Part:
        """The loss on columns that far outnumber the cases, and may all be non-zero."""
        return self._restrict(columns)

    def _gather(self, columns: Index) -> Array:
        """A copy of these columns, for the cases that have weight."""
        return self.x.take(columns, axis=1).take(self.rows, axis=0)

    @cached_property
    def all_columns(self) -> Part:
        """The loss on all columns, if they are few."""
        return self._restrict(np.arange(self.x.shape[1]))

    def refit(self, coefs: Array, slack: float) -> Solutions:
        """The unpenalised fit on the non-zeros of each row of `coefs`."""
        support = coefs != 0
        changes = np.append(True, (support[1:] != support[:-1]).any(axis=1))
        columns = np.flatnonzero(support.any(axis=0))
        if self.x.shape[1] <= 2 * _SPARE or not len(columns):
            columns = np.arange(min(self.x.shape[1], 2 * _SPARE))
        rows = Solutions.zeros(int(changes.sum()), len(columns))
        rows.coefs[:] = coefs[changes][:, columns]
        part = self.all_columns if len(columns) == self.x.shape[1] else self._restrict(columns)
        table = linear_table(np.where(rows.coefs != 0, 0.0, np.inf))
        part.solve(table, rows, Task(False, len(columns), slack, unshrunk=True))
        rows, found = rows.at(np.cumsum(changes) - 1), np.zeros(coefs.shape)
        found[:, columns] = rows.coefs
        return rows._replace(coefs=found)

    def reweighted(self, weights: Array) -> Self:
        """The same problem under other case weights. Held-out cases get 0."""
        twin = self._like(self.x, weights)
        twin._shared = self._shared
        return twin

    def null_slopes(self, free: Mask) -> Array:
        """The size of the loss's gradient at the fit that has only the `free` columns."""
        if free.all():
            return np.zeros(len(free))
        columns = np.flatnonzero(free)
        zeros = np.zeros((1, len(columns)))
        outcome = self._restrict(columns).chain(zeros, None, zeros[0], len(columns))
        return self._gradients(outcome)[0]

    def path(
        self,
        slope: ColumnPenalty,
        lambdas: Array,
        start: Array | None,
        most: int,
        follow: bool = False,
    ) -> Solutions:
        """Solutions for falling `lambdas`, up to the first with more than `most` non-zeros.

        A convex penalty gives the minimiser. Any other gives the stationary point that is reached
        from its linear approximation at `start`, or at zero, whichever other λ are asked for.

        With `follow`, each λ below all earlier ones starts from the solution before it instead.
        A λ that a later call puts between two of those starts from the larger one's solution.
        """
        lambdas, p = np.asarray(lambdas, dtype=np.float64), self.x.shape[1]
        penalty = Approximation(slope, lambdas, start, self.size)
        if (
            penalty.rising
            and not slope.penalty.selects
            and (found := self._ridge_path(slope, lambdas, most))
        ):
            return found
        if slope is not self._slope:
            self._slope, self._solved = slope, []
        found = Solutions.zeros(len(lambdas), p)
        usable = np.arange(p) if p <= self.narrow else penalty.usable()
        wide = len(usable) > self.narrow
        if len(usable) > len(self.rows) and not (self._solved or follow):
            self._come_down(penalty, usable, wide)
        steps = self._first_steps(penalty, usable, wide, most, follow)
        for levels, columns, weights, first in steps:
            _record(found, levels, columns, first)
            own = slope.on(columns)
            q = own(own.magnitudes(first.coefs), lambdas[levels, None])
            unsettled = ~is_stationary(q, weights, first.coefs, self.tolerance)
            rest = levels[unsettled & first.converged if follow else unsettled]
            if len(rest):
                self._settle(penalty, rest, columns, wide, found)
            over = np.flatnonzero((found.coefs[levels[0] : levels[-1] + 1] != 0).sum(axis=1) > most)
            if len(over):
                return _leading(found, levels[over[0]] + 1)
            if follow and not first.converged.all():
                return _leading(found, levels[np.argmin(first.converged)] + 1)
        return found

    def _come_down(self, penalty: Approximation, usable: Index, wide: bool) -> None:
        """Leave warm starts down to the first λ. From zero, far too many columns would enter."""
        slopes, held = self.null_slopes(np.zeros(len(penalty.t), dtype=bool)), penalty.at_zero[0]
        height = np.divide(slopes, held, out=np.ones(len(slopes)), where=held > 0).max()
        rungs = _RUNG ** np.arange(int(np.log(np.clip(height, 1, 1e6)) / np.log(_RUNG)), 0, -1)
        ladder = Approximation(penalty.slope, penalty.lambdas[0] * rungs, penalty.t, self.size)
        for *_, outcome in self._first_steps(ladder, usable, wide, len(usable)):
            if not outcome.converged.all():
                return

    def _part(self, columns: Index, penalty: Approximation) -> Part:
        if penalty.rising and len(columns) > max(2 * len(self.rows), _DENSE):
            return self._dense(columns)
        if len(columns) == self.x.shape[1]:
            return self.all_columns
        key = columns.tobytes()
        if self._kept_part is None or self._kept_part[0] != key:
            self._kept_part = key, self._restrict(columns)
        return self._kept_part[1]

    def _gradients(self, outcome: Outcome) -> Array:
        gradients = weighted_sums(np.ascontiguousarray(outcome.residuals()), self.x, self.rows)
        if self.linear is not None:
            gradients -= self.linear
        return np.abs(gradients, out=gradients)

    def _pressure(self, penalty: Approximation, levels: Index, outcome: Outcome) -> Array:
        """Each column's gradient over its penalty at zero. Above 1, it cannot stay at zero."""
        pressure = self._gradients(outcome)
        pressure /= penalty.at_zero[levels] + self.tolerance
        pressure[~outcome.converged] = 0.0
        return pressure

    def _seed(self, lam: float) -> Array:
        """The known solution at the nearest λ that is no smaller, or else zero."""
        seed = np.zeros(self.x.shape[1])
        if above := [known for known in self._solved if known[0] >= lam]:
            _, columns, values = min(above, key=lambda known: known[0])
            seed[columns] = values
        return seed

    def _first_steps(
        self, penalty: Approximation, usable: Index, wide: bool, most: int, follow: bool = False
    ) -> Iterator[tuple[Index, Index, Array, Outcome]]:
        """The first solutions in order: their levels, their columns, the q used, and the outcome.

        They are those of the convex problems or, with `follow`, those of a table of the penalty.
        """
        lambdas = penalty.lambdas
        lowest = min((known[0] for known in self._solved), default=np.inf) if follow else np.inf
        seed = self._seed(lambdas.max(initial=0))
        columns = np.flatnonzero(penalty.needed | (seed != 0)) if wide else usable
        # Near saturation a concave penalty is slow to settle, so few λ are tried beyond `most`.
        window = _WINDOW if wide or (penalty.slope.penalty.falls and len(usable) > most) else None
        done = 0
        while done < len(lambdas):
            levels = np.arange(done, len(lambdas))[:window]
            if between := lambdas[done] >= lowest:
                levels = levels[:1]
            if follow:
                seed = self._seed(lambdas[done])
                columns = np.union1d(columns, np.flatnonzero(seed))
                slope = penalty.slope.on(columns)
                table = table_of(slope, lambdas[levels], self.size, FINE)
                outcome = self._part(columns, penalty).follow(table, seed[columns], most)
                weights, ridge = values_at(table, slope.magnitudes(outcome.coefs)), None
            else:
                weights, ridge = penalty.on(levels, columns)
                limit = most
                if wide and len(columns) < len(usable):
                    limit = min(most, math.ceil(_FULL * len(columns)) - 1)
                outcome = self._part(columns, penalty).chain(weights, ridge, seed[columns], limit)
            coefs = outcome.coefs
            good = count = len(coefs)
            if wide:
                pressure = self._pressure(penalty, levels[:count], outcome)
                breached = pressure > 1
                breached[:, columns] = False
                good = int(np.argmax(np.append(breached.any(axis=1), True)))
            if good:
                first = _leading(outcome, good)
                used = weights[:good]
                if ridge is not None:
                    used = used + ridge[:good] * penalty.slope.on(columns).magnitudes(first.coefs)
                solved = zip(lambdas[done:].tolist(), coefs, first.converged.tolist(), strict=False)
                kept = [(lam, columns, coef) for lam, coef, known in solved if known]
                self._solved += [] if between else kept[:good] if follow else kept
                yield levels[:good], columns, used, first
            done += good
            if len(sound := np.flatnonzero(outcome.converged[: good + 1])):
                seed[:] = 0.0
                seed[columns] = coefs[sound[-1]]
            if wide:
                # The set shrinks only after progress, so that the search must end.
                member = penalty.needed.copy()
                member[columns[coefs[good - 1 :].any(axis=0)] if good else columns] = True
                room = _SPARE + int(np.count_nonzero(coefs[-1])) // 2
                member[_largest(np.where(member, 0.0, pressure[-1]), room, 0.0)] = True
                if good < count:
                    member[_largest(np.where(member, 0.0, pressure[good]), 3 * room, 1.0)] = True
                columns = np.flatnonzero(penalty.slope.whole_groups(member))

    def _settle(
        self, penalty: Approximation, levels: Index, columns: Index, wide: bool, found: Solutions
    ) -> None:
        """Take these rows of `found` to stationary points.

        With many columns, each λ begins with its own non-zeros and admits those that breach the
        optimality conditions. A shared set would let the other λ decide where it ends.
        """
        allowed = found.coefs[levels] != 0
        while len(levels):
            outcome = self._part(columns, penalty).settle(
                penalty.slope.on(columns),
                penalty.lambdas[levels],
                found.coefs[levels[:, None], columns],
                allowed[:, columns] if wide else None,
            )
            _record(found, levels, columns, outcome)
            if not wide:
                return
            pressure = np.where(allowed, 0.0, self._pressure(penalty, levels, outcome))
            breached = pressure.max(axis=1) > 1
            levels, allowed = levels[breached], allowed[breached]
            for own, row in zip(allowed, pressure[breached], strict=True):
                own[_largest(row, _SPARE + int(own.sum()) // 2, 1.0)] = True
            allowed = penalty.slope.whole_groups(allowed)
            needed = np.asarray(allowed.any(axis=0))
            if needed[columns].sum() < needed.sum():
                columns = np.flatnonzero(needed)

    def _ridge_path(self, slope: ColumnPenalty, lambdas: Array, most: int) -> Solutions | None:
        """The path through a problem with n columns, if there are more and that can be done."""
        rotation, strengths = rotation_for(self.x, slope, lambdas, self._shared)
        if rotation is None:
            return None
        if self._rotated is None or self._rotated[0] is not rotation.x:
            self._rotated = rotation.x, self._like(rotation.x, self.weights)
        small = self._rotated[1].path(rotation.slope, strengths, None, rotation.x.shape[1])
        found = small._replace(coefs=rotation.undo(small.coefs, self.x))
        over = np.flatnonzero((found.coefs != 0).sum(axis=1) > most)
        return _leading(found, over[0] + 1) if len(over) else found


def _record(found: Solutions, levels: Index, columns: Index, outcome: Outcome) -> None:
    found.coefs[levels[:, None], columns] = outcome.coefs
    found.intercepts[levels], found.converged[levels] = outcome.intercepts, outcome.converged


def _leading(rows: Any, count: int) -> Any:
    """`Solutions` or an `Outcome`, cut to the first rows."""
    return type(rows)(*(field[:count] for field in rows[:3]), *rows[3:])


def _largest(values: Array, count: int, floor: float) -> Index:
    """Where the `count` largest of the values above `floor` are."""
    above = np.flatnonzero(values > floor)
    return above if len(above) <= count else above[np.argpartition(values[above], -count)[-count:]]
