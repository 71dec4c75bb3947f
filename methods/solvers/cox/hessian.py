"""Making a Hessian last for many Newton steps, since in a large problem it costs dozens of them.

It is computed for more variables than are needed yet, and stored for later values of λ. Each step
corrects it by the change that it finds in the gradient.

This is for convex problems only. Under a concave penalty, the Hessian that earlier calls left
could decide which local minimum is reached.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simstudy.toolkit import Array, Mask

from ..jit import kernel, routine
from ..pieces import value_at
from ..quadratic.descent import Workspace
from .likelihood import information
from .risk_sets import Index, RiskSets

#: With fewer numbers in the columns than this, a new Hessian is too cheap to be worth avoiding.
LARGE = 100_000
_AHEAD = 3  # the stored Hessian has this many times the variables of the set that called for it


class Stored(NamedTuple):
    """A flattened Hessian, and which variables it covers."""

    values: Array
    covered: Mask


#: With this, each working set gets a Hessian of its own.
NO_STORAGE = Stored(np.empty(0), np.empty(0, dtype=bool))


def storage_for(columns: Array) -> Stored:
    """Room for a Hessian of the variables in the rows of `columns`, if that will pay."""
    p, n = columns.shape
    if n * p < LARGE or n < 3 * p:  # with few cases, the Hessian changes quickly along a path
        return NO_STORAGE
    return Stored(np.empty(p * p), np.zeros(p, dtype=bool))


@routine
def _widen(table: Array, free: int, gradient: Array, member: Mask) -> None:
    """Add to a working set the variables that are nearest to entering it."""
    count, share = 0, 1.0
    for j in range(len(member)):
        count += member[j]
    wanted = min(_AHEAD * count, len(member))
    while count < wanted and share > 0:
        share = 0.9 * share if share > 0.01 else 0.0
        for j in range(free, len(member)):
            if not member[j] and abs(gradient[j]) > share * value_at(table, j - free, 0.0):
                member[j] = True
                count += 1


@kernel()
def lasting_hessian(
    stored: Stored,
    outdated: bool,
    columns: Array,
    free: int,
    sets: RiskSets,
    table: Array,
    state: Array,
    gradient: Array,
    member: Mask,
) -> tuple[Index, Array, bool]:
    """A set of variables that includes each `member`, their Hessian, and whether that is new.

    It is the stored one, unless that is `outdated` or lacks a member. `member` becomes the set.
    """
    values, covered = stored
    p, new = len(member), outdated
    for j in range(p):
        new |= member[j] and not covered[j]
    if new:
        _widen(table, free, gradient, member)
    chosen, m = np.empty(p, np.intp), 0
    for j in range(p):
        member[j] = covered[j] = member[j] if new else covered[j]
        chosen[m] = j
        m += member[j]
    hessian = values[: m * m].reshape(m, m)
    if new:
        found = information(columns, chosen[:m], sets, state)
        for a in range(m):
            for b in range(m):
                hessian[a, b] = found[a, b]
    return chosen[:m], hessian, new


@routine
def update_hessian(
    hessian: Array, chosen: Index, step: Array, before: Array, gradient: Array, work: Workspace
) -> None:
    """The BFGS update, which makes `hessian` agree with the gradient's change over a `step`.

    `before` holds the chosen variables' gradient before the step, and is overwritten.
    """
    m, change, predicted = len(chosen), before, work[1][1]
    found = expected = 0.0
    for a in range(m):
        change[a] -= gradient[chosen[a]]
        total = 0.0
        for b in range(m):
            total += hessian[a, b] * step[b]
        predicted[a] = total
        found += change[a] * step[a]
        expected += total * step[a]
    if not 0.2 * expected < found < 5 * expected:  # rounding error, or too long a step
        return
    for a in range(m):
        gain, loss = change[a] / found, predicted[a] / expected
        for b in range(m):
            hessian[a, b] += gain * change[b] - loss * predicted[b]
    work[2][m] = 0  # the factorisation no longer holds
