"""The simplex's working memory.

The problem has a row per case and a row (eⱼ, 0) per coefficient. A vertex fills p *slots* with
rows whose residual is zero. Slot j holds coefficient j's own row, and then βⱼ = 0, or else a
case, and then coefficient j is *active*. The *edge* of a slot is the direction in β that raises
its row's fitted value by 1 and leaves the other slots' alone. Edges are the columns of the
inverse of the slots' rows; only their active coordinates are stored, so that a sparse fit is
cheap however large p is.

Vectors of one length are rows of one array, named by the constants below, since every further
array makes each call between kernels dearer. Lengths are padded with zeros to whole SIMD vectors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy._contracts import Array

Indices = NDArray[np.int64]

LANES = 8

# State.cases, in the caller's order:
GIVEN_Y, GIVEN_ABOVE, GIVEN_BELOW = 0, 1, 2
METRIC = 3  # the case's weight in the norm that measures edges
# State.cases, for the loaded cases (those with weight, or in a slot):
Y, ABOVE, BELOW, RESIDUAL = 4, 5, 6, 7
SIDE = 8  # ±1 for the side of the fit that the case counts on, even at a tie; 0 in a slot
SPEED = 9  # the change in the fitted value per unit step along the current edge
# State.cases, for the kinks that a line search meets:
KINK_STEP, KINK_RISE = 10, 11
SCRATCH = 12

# State.case_index:
CASE = 0  # the caller's number for each loaded case
KINK = 1  # a kink's loaded case, or ~position for an active coefficient
COUNTING = 2  # 0, 1, 2, ...
SPARE = 3

# State.slots, by slot or coefficient:
SCALE = 0  # the power of two by which the column was multiplied
LINEAR, PENALTY = 1, 2
GRADIENT = 3  # of the linear term and all rows outside the slots
DUAL = 4  # the slope along the edge of everything outside the slots
UP, DOWN = 5, 6  # the slope of the slot's own row, along the edge and against it
NORM = 7  # the edge's squared length
HELD = 8  # 1 if the slot holds its coefficient at zero, else 0
FLAT = 9  # 0, or for how long the edge is known to be level: FOR_NOW or ALWAYS
DIAGONAL = 10  # of XᵀWX
# State.slots, by position among the active coefficients:
COEF, SIGN, EDGE = 11, 12, 13
# State.slots, temporary:
RATIO, IMAGE, OVERLAP, FORMER_SIGN, FACTOR = 14, 15, 16, 17, 18

# State.slot_index:
ROW = 0  # the loaded case in each slot, or -1
ACTIVE = 1  # the active coefficients
FORMER_ROW, FORMER_ACTIVE = 2, 3

# State.counts:
N, P, N_LOADED, N_ACTIVE = 0, 1, 2, 3
PIVOTS = 4
STALE = 5  # 1 if the given weights have changed since they were loaded
AGE = 6  # pivots since the inverse was built afresh

# State.levels:
WEIGHT = 0  # the sum of all weights, which sets the tolerance on slopes
SPREAD = 1  # a running guess at 1/density of the residuals near zero
TYPICAL = 2  # a typical size of y
LOSS = 3

FOR_NOW, ALWAYS = 1.0, 2.0

OPTIMAL, RANK_DEFICIENT, UNBOUNDED, STALLED, BAD_INPUT = 0, 1, 2, 3, 4


class State(NamedTuple):
    """A problem and its current vertex."""

    design: Array  # the scaled X, a case per row
    gram: Array  # rows of XᵀWX, filled in when first needed; the last row marks those that are
    columns: Array  # the loaded cases' design, a coefficient per row
    inverse: Array  # an active coefficient per row, a slot per column
    cases: Array
    slots: Array
    case_index: Indices
    slot_index: Indices
    counts: Indices
    levels: Array


def allocate(n: int, p: int) -> State:
    """Room for n cases and p coefficients."""
    long, wide = -(-n // LANES) * LANES, -(-p // LANES) * LANES
    return State(
        np.zeros((n, wide)),
        np.empty((p + 1, wide)),
        np.empty((p, long)),
        np.empty((min(n, p) + 1, wide)),
        np.zeros((SCRATCH + 1, long + wide)),
        np.zeros((FACTOR + 1, wide + LANES)),
        np.zeros((SPARE + 1, long + wide), np.int64),
        np.zeros((FORMER_ACTIVE + 1, wide + LANES), np.int64),
        np.zeros(AGE + 1, np.int64),
        np.zeros(LOSS + 1),
    )


def duplicate(state: State) -> State:
    """A copy that can move on its own. The design and its Gram matrix stay shared."""
    return State._make((state.design, state.gram, *(array.copy() for array in state[2:])))
