"""Proximal Newton steps on −ℓ(β)/n + Σ p(|βⱼ|), where ℓ is the log partial likelihood.

Each step hands a quadratic model to `descent.descend`. The model covers only a working set, the
variables that are non-zero or about to be, and its Hessian is kept for as long as it gives fast
progress. A large problem keeps it longer still, by the means in `hessian`. The gradient is always
exact, and so is the answer.
"""

from __future__ import annotations

import numpy as np

from simstudy.toolkit import Array, Mask

from ..jit import kernel, routine
from ..quadratic.descent import MAX_SWEEPS, descend, workspace
from ..quadratic.model import (
    count_selected,
    largest_violation,
    penalty_rise,
    table_for,
    working_set,
    write_model,
)
from .hessian import Stored, lasting_hessian, update_hessian
from .likelihood import evaluate_at, information, score
from .risk_sets import RiskSets

MAX_STEPS = 300
#: The Hessian is renewed after a step that leaves more than this share of the violation.
_SLOW = 0.3
_DAMPING = 1e-11
_WARY_SWEEPS = 50
#: A λ is given up after this many steps to where the hazards overflow: its solution lies there.
_OVERFLOWS = 10


@routine
def _runs_away(sets: RiskSets, loglik: float, size: int, begun: int) -> bool:
    """Whether a model that had `begun` variables is on its way to putting the events in order.

    Under a bounded penalty each variable that enters raises the others' scores, and nothing holds
    them back. The signs are many more variables, and events that were the likeliest in their turn.
    """
    events = len(sets.row)
    grown = size > max(events // 2, 2 * begun)
    return size > max(begun, 10) and (grown or loglik > -0.5 * events)


@kernel()
def newton_grid(
    columns: Array,
    free: int,
    sets: RiskSets,
    stored: Stored,
    tables: Array,
    coefs: Array,
    logliks: Array,
    converged: Mask,
    warm: bool,
    most: int,
    tol: float,
    wary: bool,
    greedy: bool,
) -> int:
    """Take each row of `coefs` to a local minimum under its table, and say how many were tried.

    `logliks` and `converged` receive each row's ℓ, and whether it got there. The first `free`
    variables are not penalised. If `warm`, each row starts from the one before. The rows after one
    with over `most` penalised non-zeros are not tried; if `warm`, they are copies of it.

    `tol` bounds the violation of the optimality conditions. If `wary`, a row is given up once it
    runs away towards a monotone likelihood. `greedy` is passed on to `descend`. `stored`
    keeps a Hessian from one call to the next.
    """
    p, n = columns.shape
    model, tried, large = np.empty((2, p)), 0, len(stored.covered) > 0
    for level in range(len(coefs)):
        logliks[level], converged[level] = -np.inf, False
    state, trial_state = np.empty((4, n + 1)), np.empty((4, n + 1))
    gradient, trial, member = np.empty(p), np.empty(p), np.zeros(p, np.bool_)
    chosen, hessian, work = np.empty(0, np.intp), np.empty((0, 0)), workspace(0)
    loglik, sweeps = -np.inf, _WARY_SWEEPS if wary else MAX_SWEEPS
    for level in range(len(coefs)):
        coef, table = coefs[level], tables[level]
        if warm and level:
            for j in range(p):
                coef[j] = coefs[level - 1, j]
            if count_selected(coef, free) > most or not converged[level - 1]:
                converged[level] = converged[level - 1]
                continue
        elif level and count_selected(coefs[level - 1], free) > most:
            break
        else:
            loglik = evaluate_at(columns, sets, coef, state)
            if loglik == -np.inf:
                continue
            score(columns, state, gradient)
        rows, tried = table_for(table, free, chosen), level + 1
        previous, fresh, begun, overflows = np.inf, False, count_selected(coef, 0), 0
        patient = True
        for _ in range(MAX_STEPS):
            signed = largest_violation(table, free, coef, gradient, member)
            violation = abs(signed)
            if violation <= tol:
                converged[level] = True
                break
            if overflows > _OVERFLOWS or (
                wary and _runs_away(sets, loglik, count_selected(coef, 0), begun)
            ):
                break
            slow = violation > _SLOW * previous
            if slow and large and patient and violation < previous:  # an update may mend it
                slow = patient = False
            if not fresh and (signed < 0 or slow):
                chosen = working_set(table, free, coef, gradient, member)
                if large and len(chosen) ** 2 > 2 * p:  # it costs several steps
                    chosen, hessian, fresh = lasting_hessian(
                        stored, slow, columns, free, sets, table, state, gradient, member
                    )
                else:
                    hessian, fresh = information(columns, chosen, sets, state), True
                for a in range(len(chosen)):
                    hessian[a, a] = max(hessian[a, a], 0.0) + _DAMPING
                rows, work = table_for(table, free, chosen), workspace(len(chosen))
            previous = violation
            part, linear = model[0, : len(chosen)], model[1, : len(chosen)]
            size = write_model(hessian, chosen, coef, gradient, part, linear)
            inner = max(0.02 * violation / size, 1e-14)
            descend(hessian, linear, rows, part, inner, work, sweeps, greedy)
            rise = 0.0
            for j in range(p):
                trial[j] = coef[j]
            for a in range(len(chosen)):
                trial[chosen[a]] = part[a]
                rise += penalty_rise(
                    rows, min(a, len(rows) - 1), abs(coef[chosen[a]]), abs(part[a])
                )
            reached = evaluate_at(columns, sets, trial, trial_state)
            overflows += reached == -np.inf
            if (reached - loglik) / n - rise >= -1e-15 * max(n, 100):  # rounding grows with n
                step, before = part, linear  # their room is free again
                for a in range(len(chosen)):
                    j = chosen[a]
                    step[a], before[a], coef[j] = trial[j] - coef[j], gradient[j], trial[j]
                loglik, state, trial_state, fresh = reached, trial_state, state, False
                score(columns, state, gradient)
                if large:
                    update_hessian(hessian, chosen, step, before, gradient, work)
            elif fresh:
                # Halving a step need not lower a concave penalty; a stiffer model must do so.
                for a in range(len(chosen)):
                    hessian[a, a] = 2 * hessian[a, a] + 1e-6
                work = workspace(len(chosen))
        logliks[level] = loglik
    return max(tried, 1)
