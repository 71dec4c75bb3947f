"""Proximal Newton steps on Σ wᵢ f(yᵢ, α + xᵢᵀβ) + Σ p(|βⱼ|), where f is a NumPy function.

A kernel cannot call f. So `advance` takes one step in each of several `Runs`, and returns with the
linear predictors at which it needs f next. One call of f then serves all the runs.

A step solves a weighted least-squares problem, whose weights are the curvatures of f plus a
damping. The damping grows after a step that fails and shrinks after one that succeeds (Levenberg
1944), so the curvature may be zero or negative. The gradient is always exact, and so is the answer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simstudy.toolkit import Array, Mask

from ..jit import kernel, routine
from ..quadratic.descent import descend
from ..quadratic.model import (
    Index,
    count_selected,
    largest_violation,
    penalty_rise,
    table_for,
    working_set,
    write_model,
)

MAX_STEPS = 500
_LEAST_DAMPING = 1e-10
#: A model is renewed after a step that leaves more than this share of the violation.
_SLOW = 0.15
#: One of up to this many variables costs less than a call of f, and is renewed much sooner.
_CHEAP = 16
_BLOCK = 512  # cases that enter a Gram matrix at a time, and so stay in the processor's cache

# The columns of a run's whole numbers. It solves every STRIDE-th row from ROW to END in one SET of
# cases. STEPS is −1 until the row's start has been evaluated. SIZE is that of the quadratic model,
# which is FRESH if it was made at the present point.
SET, ROW, END, STRIDE, STEPS, SIZE, FRESH = range(7)
# The columns of its real numbers. SCORE is minus the gradient in the intercept, and TOTAL is the
# model's curvature there. RISE and INTERCEPT belong to the step that is being tried.
VALUE, VIOLATION, DAMPING, SCORE, TOTAL, RISE, INTERCEPT = range(7)
# Its vectors: the step's coefficients, minus the gradient, and the model's column means.
TRIAL, GRADIENT, CENTRE = range(3)

#: For each run: whole numbers, real numbers, vectors, each case's curvature, the model with the
#: scratch space of `descend`, the model's variables as a list, and the same as a mask.
Runs = tuple[Index, Array, Array, Array, Array, Index, Mask]


class Settings(NamedTuple):
    """What all runs have in common. `warm` and `greedy` are those of a `Task`."""

    warm: bool
    greedy: bool
    #: A last step need not be checked, if the one before shows that it will meet the tolerance.
    hasty: bool
    sweeps: int
    tolerance: float
    #: The typical curvature of f, and the typical size of its changes.
    curvature: float
    value: float
    #: A large model is given up once its loss is below this, since it is running off to infinity.
    saturated: float


@kernel()
def new_runs(sets: int, each: int, first: int, stop: int, warm: bool, n: int, p: int) -> Runs:
    """`each` runs for every set, which share its rows. If `warm`, a run's rows are neighbours."""
    count = sets * each
    counts = np.zeros((count, 7), np.intp)
    for run in range(count):
        own, k = counts[run], run // sets
        own[SET], own[STEPS], own[SIZE] = run % sets, -1, -1
        if warm:
            own[ROW], own[STRIDE] = first + (stop - first) * k // each, 1
            own[END] = first + (stop - first) * (k + 1) // each
        else:
            own[ROW], own[END], own[STRIDE] = first + k, stop, each
    numbers, vectors, curvatures = (
        np.zeros((count, 7)),
        np.empty((count, 3, p)),
        np.empty((count, n)),
    )
    models, lists = np.empty((count, 2 * p * (p + 2))), np.zeros((count, 2 * p + 1), np.intp)
    return counts, numbers, vectors, curvatures, models, lists, np.zeros((count, p), np.bool_)


@routine
def _multiply(rows: Array, columns: Array, out: Array) -> None:
    """``out = rows @ columns``, without the work for the zeros in `rows`."""
    for r in range(len(out)):
        total = out[r]
        for i in range(len(total)):
            total[i] = 0.0
        for j in range(len(columns)):
            if rows[r, j] != 0:
                column, value = columns[j], rows[r, j]
                for i in range(len(total)):
                    total[i] += value * column[i]


@routine
def _sums(weights: Array, values: Array, slopes: Array, residuals: Array, out: Array) -> None:
    """Write the weighted `residuals`; and the loss, the size of its terms and its score `out`."""
    value = magnitude = score = 0.0
    for i in range(len(weights)):
        term = weights[i] * values[i] if weights[i] > 0 else 0.0
        residuals[i] = -weights[i] * slopes[i] if weights[i] > 0 else 0.0
        value += term
        magnitude += abs(term)
        score += residuals[i]
    out[0], out[1], out[2] = value, magnitude, score


@kernel(vectorise=True)
def _fill_model(
    columns: Array, chosen: Index, working: Array, damping: float, gram: Array, centre: Array
) -> float:
    """Fill in the centred Gram matrix under the `working` weights, and return their sum."""
    m, n, total = len(chosen), len(working), 0.0
    for i in range(n):
        total += working[i]
    for a in range(m):
        column, mean = columns[chosen[a]], 0.0
        for i in range(n):
            mean += working[i] * column[i]
        centre[a] = mean / total
    for first in range(0, n if m else 0, _BLOCK):
        count = min(_BLOCK, n - first)
        root, scaled = np.empty(count), np.empty((m, count))
        for i in range(count):
            root[i] = np.sqrt(working[first + i])
        for a in range(m):
            column, row, mean = columns[chosen[a], first : first + count], scaled[a], centre[a]
            for i in range(count):
                row[i] = root[i] * (column[i] - mean)
        block = np.dot(scaled, scaled.T)
        for a in range(m):
            for b in range(m):
                gram[a, b] = gram[a, b] + block[a, b] if first else block[a, b]
    for a in range(m):
        gram[a, a] += 0.1 * damping + 1e-12 * total
    return total


@routine
def _has_failed(
    table: Array, state: Array, sums: Array, floor: float, trial: Array, pull: Array, member: Mask
) -> bool:
    """Whether a step has raised the objective. Within rounding error, the gradient decides."""
    change = (sums[0] - state[VALUE] + state[RISE]) / (sums[1] + floor)
    if 1e-13 < change < 1e-7:
        left = largest_violation(table, 0, trial, pull, member)
        return max(abs(left), abs(sums[2])) >= state[VIOLATION]
    return change > 1e-13


@kernel(vectorise=True)
def advance(
    columns: Array,
    weights: Array,
    tables: Array,
    found: tuple[Array, Array, Mask],
    runs: Runs,
    most: Index,
    options: tuple[bool, bool, bool, int, float, float, float, float],
    terms: tuple[Array, Array, Array],
    eta: Array,
    stop: int,
) -> tuple[int, int]:
    """Take one step in each run that is not done, given the `terms` of f at its last `eta`.

    `weights`, `tables` and `most` have an entry for each set of cases, or one table serves all.
    `found` holds the coefficients, intercepts and convergence of each set and row, and begins with
    the starts. The `terms` are flat, and empty in the first call. `options` are the `Settings`.

    It returns how many rows of `eta` it has written, and the row before which all must be solved:
    that is `stop`, or the row after a solution with more than `most` non-zeros.
    """
    coefs, intercepts, converged = found
    counts, numbers, vectors, curvatures, models, lists, members = runs
    warm, greedy, hasty, sweeps, tol, typical, floor, saturated = options
    p, n = columns.shape
    waiting = len(terms[0]) // n
    residuals, sums, pulls = np.empty((waiting, n)), np.empty((waiting, 3)), np.empty((waiting, p))
    read = written = 0
    for run in range(len(counts) if waiting else 0):
        if counts[run, ROW] < counts[run, END]:
            values, slopes = terms[0][read * n :], terms[1][read * n :]
            _sums(weights[counts[run, SET]], values, slopes, residuals[read], sums[read])
            read += 1
    if waiting > 1 and p:
        np.dot(residuals, columns.T, pulls)
    elif waiting and p:
        np.dot(columns, residuals[0], pulls[0])

    trials, shifts, read = np.empty((len(counts), p)), np.empty(len(counts)), 0
    working, scratch = np.empty(n), np.empty((3, p))
    for run in range(len(counts)):
        own, state, member = counts[run], numbers[run], members[run]
        if own[ROW] >= own[END]:
            continue
        k, trial, gradient = own[SET], vectors[run, TRIAL], vectors[run, GRADIENT]
        table_set, kept, failed, unusable = tables[k % len(tables)], curvatures[run], False, False
        if waiting:
            row, now, pull, bends = own[ROW], sums[read], pulls[read], terms[2][read * n :]
            failed, read = not np.isfinite(now[0] + now[2]), read + 1
            if own[STEPS] < 0:
                unusable, own[STEPS] = failed, 0
                state[VIOLATION], state[DAMPING] = np.inf, _LEAST_DAMPING
                own[SIZE] = -1 if n <= _BLOCK else own[SIZE]  # only a costly model is kept
            elif not failed:
                failed = _has_failed(table_set[row], state, now, floor, trial, pull, member)
            if not failed:
                for j in range(p):
                    coefs[k, row, j], gradient[j] = trial[j], pull[j]
                for i in range(n):
                    kept[i] = min(bends[i], 1e12 * typical) if bends[i] > 0 else 0.0
                intercepts[k, row], own[FRESH] = state[INTERCEPT], 0
                state[VALUE], state[SCORE] = now[0], now[2]
                state[DAMPING] = max(state[DAMPING] / 3, _LEAST_DAMPING)
            elif own[FRESH]:
                state[DAMPING] = 0.02 if state[DAMPING] < 1e-6 else 5 * state[DAMPING]

        while own[ROW] < min(own[END], stop):
            row = own[ROW]
            coef, table = coefs[k, row], table_set[row]
            for j in range(p):
                trial[j] = coef[j]
            state[INTERCEPT] = intercepts[k, row]
            if own[STEPS] < 0:
                break
            signed = largest_violation(table, 0, coef, gradient, member)
            violation = max(abs(signed), abs(state[SCORE]))
            hopeless = unusable or own[STEPS] >= MAX_STEPS or state[DAMPING] > 1e15
            hopeless |= state[VALUE] < saturated and count_selected(coef, 0) > max(n // 20, 5)
            if violation > tol and not hopeless:
                left = violation / state[VIOLATION]
                slow = left > (0.1 * _SLOW if own[SIZE] <= _CHEAP else _SLOW)
                renew = failed or signed < 0 or own[SIZE] < 0 or (slow and not own[FRESH])
                if renew:
                    chosen = working_set(table, 0, coef, gradient, member)
                    # With many cases, one model of all variables saves a new one for each entrant.
                    if len(chosen) > min(_CHEAP, p // 3) and n > 8 * p and p < 6 * len(chosen):
                        chosen = np.arange(p)
                    own[SIZE], own[FRESH], lists[run, p + len(chosen)] = len(chosen), 1, 0
                    for a in range(len(chosen)):
                        lists[run, a], member[chosen[a]] = chosen[a], True
                m, model, centre = own[SIZE], models[run], vectors[run, CENTRE]
                chosen, gram = lists[run, :m], model[: m * m].reshape(m, m)
                if renew:
                    damping = state[DAMPING] * typical
                    for i in range(n):
                        working[i] = weights[k, i] * (kept[i] + damping)
                    state[TOTAL] = _fill_model(columns, chosen, working, damping, gram, centre)
                work = (
                    model[m * m : 2 * m * m].reshape(m, m),
                    model[2 * m * m : 2 * m * (m + 2)].reshape(4, m),
                    lists[run, p : p + m + 1],
                )
                pull, part, linear = scratch[0], scratch[1, :m], scratch[2, :m]
                for a in range(m):
                    pull[chosen[a]] = gradient[chosen[a]] - centre[a] * state[SCORE]
                size = write_model(gram, chosen, coef, pull, part, linear)
                rows = table_for(table, 0, chosen)
                inner = max(0.01 * violation / (np.sqrt(state[TOTAL]) * size), 1e-14)
                descend(gram, linear, rows, part, inner, work, sweeps, greedy)
                state[INTERCEPT] += state[SCORE] / state[TOTAL]
                state[RISE], state[VIOLATION], length = 0.0, violation, 0.0
                for a in range(m):
                    j, place = chosen[a], min(a, len(rows) - 1)
                    state[RISE] += penalty_rise(rows, place, abs(coef[j]), abs(part[a]))
                    state[INTERCEPT] -= centre[a] * (part[a] - coef[j])
                    trial[j], length = part[a], max(length, abs(part[a] - coef[j]))
                own[STEPS] += 1
                sure = 0 < left < _SLOW and violation * max(left, 0.02) < tol
                if not (hasty and sure and length * typical < 100 * violation):
                    break
            # The row is solved. A warm one that follows starts where f was last evaluated.
            own[ROW], own[STEPS] = row + own[STRIDE], 0 if warm and not hopeless else -1
            if warm and own[ROW] < own[END]:
                intercepts[k, row + 1] = intercepts[k, row]
                for j in range(p):
                    coefs[k, row + 1, j] = coef[j]
            for j in range(p):
                coef[j] = trial[j]
            intercepts[k, row], converged[k, row] = state[INTERCEPT], not hopeless
            stop = row + 1 if count_selected(coef, 0) > most[k] else stop
            state[VIOLATION], failed = np.inf, False
        if own[ROW] < min(own[END], stop):
            for j in range(p):
                trials[written, j] = trial[j]
            shifts[written] = state[INTERCEPT]
            written += 1
        else:
            own[END] = 0

    if written > 1 and p:
        np.dot(trials[:written], columns, eta[:written])
    else:
        _multiply(trials, columns, eta[:written])
    for run in range(written):
        for i in range(n):
            eta[run, i] += shifts[run]
    return written, stop
