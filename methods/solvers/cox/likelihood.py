"""The log partial likelihood and its derivatives, for use from other kernels.

Variables are the rows of `columns`, and cases are in the order of `risk_sets.sort_cases`.
"""

from __future__ import annotations

import numpy as np

from simstudy.toolkit import Array

from ..exponential import exp
from ..jit import kernel, routine
from .risk_sets import Index, RiskSets

#: Below this share of the largest hazard, a risk set's reciprocal could overflow.
_SMALLEST_TOTAL = 1e-280
#: Beside a hazard that is larger by this much on the log scale, another is lost in rounding.
_NEGLIGIBLE = 45.0
#: The information is computed this many rows at a time, each band only as far as the diagonal.
_BAND = 48


@routine
def _over_risk_sets(values: Array, sets: RiskSets, running: Array, out: Array) -> None:
    """Sum `values` over each event's risk set. `running` is scratch space of length n + 1."""
    total = running[0] = 0.0
    for i in range(len(values)):
        total += values[i]
        running[i + 1] = total
    for e in range(len(out)):
        whole = running[sets.stop[e]]
        out[e] = whole - sets.fraction[e] * (whole - running[sets.start[e]])


@routine
def _mostly_alike(values: Array, n: int) -> bool:
    """Whether four fifths of the first n values are near the median of three of them."""
    a, b, c = values[n // 4], values[n // 2], values[3 * n // 4]
    middle, far = max(min(a, b), min(max(a, b), c)), 0
    for i in range(n):
        far += abs(values[i] - middle) > _NEGLIGIBLE
    return far <= 1 + n // 5


@routine
def _log_likelihood(risk: Array, sets: RiskSets, running: Array, totals: Array) -> float:
    """ℓ for the linear predictor in `risk`, which becomes each case's relative hazard.

    `totals` receives each risk set's total hazard, and `running` is scratch space of length n + 1.

    One extreme covariate can give a case a hazard so large that all others would underflow beside
    it, although they matter once it has left the risk set. So where a case exceeds all that outlive
    it by more than `_NEGLIGIBLE`, the excess is taken off it and off all the earlier cases. That
    changes no ratio within a risk set beyond rounding. It is done only for a few extreme cases: if
    many hazards are so far apart, the fit is running off to infinity and should be given up.
    """
    events = len(sets.row)
    at_risk, top, excess = sets.stop[events - 1], risk[0], 0.0
    for i in range(at_risk):
        excess = max(excess, risk[i] - top - _NEGLIGIBLE)
        running[i] = excess
        top = max(top, risk[i] - excess)
    if excess > 0 and not _mostly_alike(risk, at_risk):
        for i in range(at_risk):
            running[i], top = 0.0, max(top, risk[i])
    loglik, weighted = 0.0, len(sets.weight) > 0
    for e in range(events):
        term = risk[sets.row[e]] - running[sets.stop[e] - 1] - top
        loglik += sets.weight[sets.row[e]] * term if weighted else term
    for i in range(at_risk):
        risk[i] = exp(risk[i] - running[i] - top)
    for i in range(at_risk, len(risk)):
        risk[i] = 0.0
    for i in range(len(sets.weight)):
        risk[i] *= sets.weight[i]
    _over_risk_sets(risk, sets, running, totals)
    product = 1.0  # one logarithm serves many risk sets
    for e in range(events):
        if not totals[e] > _SMALLEST_TOTAL:
            return -np.inf
        if weighted:
            loglik -= sets.mass[e] * np.log(totals[e])
            continue
        product *= totals[e]
        if not 1e-20 < product < 1e200:
            loglik -= np.log(product)
            product = 1.0
    return loglik - np.log(product)


@kernel(vectorise=True)
def log_likelihoods(predictors: Array, order: Index, sets: RiskSets) -> Array:
    """ℓ for each row of `predictors`, whose cases `order` picks and sorts."""
    risk, running = np.empty(len(order)), np.empty(len(order) + 1)
    logliks, totals = np.empty(len(predictors)), np.empty(len(sets.row))
    for level in range(len(predictors)):
        for i in range(len(order)):
            risk[i] = predictors[level, order[i]]
        logliks[level] = _log_likelihood(risk, sets, running, totals)
    return logliks


@routine
def evaluate_at(columns: Array, sets: RiskSets, coef: Array, state: Array) -> float:
    """The log partial likelihood at `coef`; −∞ if the hazards span too wide a range.

    The four rows of `state`, each of length n + 1, receive each case's relative hazard, its
    expected number of events, each risk set's total hazard, and each case's martingale residual.
    """
    n, events = columns.shape[1], len(sets.row)
    risk, expected, totals, residual = state[0, :n], state[1], state[2, :events], state[3]
    for i in range(n):
        risk[i] = expected[i] = 0.0
    for j in range(len(coef)):
        if coef[j] != 0:
            column, value = columns[j], coef[j]
            for i in range(n):
                risk[i] += value * column[i]
    loglik = _log_likelihood(risk, sets, residual, totals)
    if loglik == -np.inf:
        return loglik
    for e in range(events):
        residual[e] = 1 / totals[e]
    for e in range(len(sets.mass)):
        residual[e] *= sets.mass[e]
    for e in range(events):
        expected[sets.stop[e] - 1] += (1 - sets.fraction[e]) * residual[e]
        if sets.fraction[e] > 0 and sets.start[e] > 0:
            expected[sets.start[e] - 1] += sets.fraction[e] * residual[e]
    hazard = 0.0
    for i in range(n - 1, -1, -1):
        hazard += expected[i]
        expected[i] = hazard * risk[i]
        residual[i] = -expected[i]
    for e in range(events):
        residual[sets.row[e]] += sets.weight[sets.row[e]] if len(sets.weight) else 1.0
    return loglik


@kernel(vectorise=True)
def evaluate(columns: Array, sets: RiskSets, coef: Array, state: Array) -> float:
    """`evaluate_at`, for callers in Python."""
    return evaluate_at(columns, sets, coef, state)


@routine
def score(columns: Array, state: Array, out: Array) -> None:
    """The gradient of ℓ/n at an evaluated `state`: each variable times the martingale residuals."""
    n, residual = columns.shape[1], state[3]
    for j in range(len(out)):
        column, total = columns[j], 0.0
        for i in range(n):
            total += column[i] * residual[i]
        out[j] = total / n


@kernel(vectorise=True)
def information(columns: Array, chosen: Index, sets: RiskSets, state: Array) -> Array:
    """Minus the Hessian of ℓ/n in the `chosen` variables, at an evaluated `state`.

    It is (Σᵢ expectedᵢ xᵢxᵢᵀ − Σₑ x̄ₑx̄ₑᵀ)/n, with x̄ₑ the hazard-weighted mean of a risk set.
    """
    m, n, events = len(chosen), columns.shape[1], len(sets.row)
    scaled, means = np.empty((m, n)), np.empty((m, events))
    root, weighted, running = np.empty(n), np.empty(n), np.empty(n + 1)
    risk, totals = state[0], state[2]
    for i in range(n):
        root[i] = np.sqrt(state[1, i])
    for a in range(m):
        column, row, mean = columns[chosen[a]], scaled[a], means[a]
        for i in range(n):
            row[i] = root[i] * column[i]
        for i in range(n):
            weighted[i] = risk[i] * column[i]
        _over_risk_sets(weighted, sets, running, mean)
        for e in range(events):
            mean[e] /= totals[e]
        for e in range(len(sets.mass)):
            mean[e] *= np.sqrt(sets.mass[e])
    matrix = np.empty((m, m))
    for first in range(0, m, _BAND):
        stop = min(first + _BAND, m)
        within = np.dot(scaled[first:stop], scaled[:stop].T)
        between = np.dot(means[first:stop], means[:stop].T)
        for a in range(first, stop):
            for b in range(a + 1):
                matrix[a, b] = matrix[b, a] = (within[a - first, b] - between[a - first, b]) / n
    return matrix
