"""What the differentiable losses have in common: kernels that read the penalty from a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from simstudy.toolkit import Array, Mask

from .column_penalty import ColumnPenalty, Solutions, Task
from .pieces import Derivative, linear_table, solve_exactly
from .working_set import Index, Outcome, Regression


class SmoothPart(ABC):
    """A `working_set.Part` of `whole`, for a loss with a kernel."""

    whole: Regression

    @abstractmethod
    def run(self, table: Array, coefs: Array, warm: bool, most: int) -> Mask:
        """Improve each row of `coefs` in place under its table, and say which converged.

        If `warm`, each row but the first starts from the one before, and the answer may be short:
        it ends with the first row that has more than `most` non-zeros.
        """

    @abstractmethod
    def on(self, columns: Index) -> Self:
        """The part with only these of its columns, for `run`."""

    @abstractmethod
    def outcome(self, coefs: Array, converged: Mask) -> Outcome:
        """These solutions, with their intercepts and residuals."""

    def resume(self, table: Array, rows: Solutions) -> None:
        """`run`, with each of the `rows` as its own start."""
        rows.converged[:] = self.run(table, rows.coefs, False, 0)

    def finished(self, rows: Solutions) -> Outcome:
        """The `outcome` of rows that have been through `resume`."""
        return self.outcome(rows.coefs, rows.converged)

    def solve(self, table: Array, rows: Solutions, task: Task) -> int:
        """See `working_set.Part`. A loss may override this, to make use of the whole `task`."""
        converged = self.run(table, rows.coefs, task.warm, task.most)
        count = len(converged)
        rows.converged[:count] = converged
        rows.intercepts[:count] = self.outcome(rows.coefs[:count], converged).intercepts
        return count

    def follow(self, table: Array, seed: Array, most: int) -> Outcome:
        """See `working_set.Part`."""
        rows = Solutions.zeros(len(table), len(seed))
        rows.coefs[0] = seed
        count = self.solve(table, rows, Task(True, most, unshrunk=True, greedy=True))
        return self.outcome(rows.coefs[:count], rows.converged[:count])

    def chain(self, weights: Array, ridge: Array | None, seed: Array, most: int) -> Outcome:
        """See `working_set.Part`."""
        coefs = np.zeros(weights.shape)
        np.copyto(coefs[0], seed, where=np.isfinite(weights[0]))
        converged = self.run(linear_table(weights, ridge), coefs, True, most)
        return self.outcome(coefs[: len(converged)], converged)

    def settle(
        self, slope: ColumnPenalty, lambdas: Array, coefs: Array, allowed: Mask | None
    ) -> Outcome:
        """See `working_set.Part`."""
        intercepts, converged = np.zeros(len(coefs)), np.zeros(len(coefs), dtype=bool)
        found = Solutions(coefs, intercepts, converged)

        def improve(table: Array, levels: Index, first: bool) -> Array:
            rows = found.at(levels)
            if allowed is None:
                self.resume(table, rows)
            else:
                for k, level in enumerate(levels):
                    own = np.flatnonzero(allowed[level])
                    row = rows.at(slice(k, k + 1))._replace(coefs=rows.coefs[k, own][None])
                    self.on(own).resume(table[k, own if table.shape[1] > 1 else [0]][None], row)
                    rows.coefs[k, own] = row.coefs[0]
            coefs[levels], intercepts[levels], converged[levels] = rows
            # At zero every table is right, so the rows that did not converge are left alone.
            return slope.magnitudes(rows.coefs) * rows.converged[:, None]

        derivative = Derivative(slope, self.whole.size)
        converged[solve_exactly(derivative, lambdas, improve, 10 * self.whole.tolerance)] = False
        return self.finished(found)
