"""Deterministic integration and root finding, for the constants behind a requested rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from simstudy._contracts import Array

POINTS = 2**16
"""The size of the reference population on which rates are computed."""

Coordinates = Iterator[Array]


def coordinates() -> Coordinates:
    """Successive coordinates of `POINTS` quasi-random points in the open unit cube.

    Coordinate j of point i is the fractional part of i·√(jth prime): Richtmyer's sequence.
    Each part of a scenario takes as many coordinates as it has independent random inputs.
    """
    index = np.arange(1, POINTS + 1)
    for number in count(2):
        if all(number % divisor for divisor in range(2, math.isqrt(number) + 1)):
            multiples = index * math.sqrt(number)
            yield multiples - np.floor(multiples)


def solve_increasing(function: Callable[[float], float], target: float) -> float:
    """The x, to six decimals, at which an increasing function passes `target`.

    Rounding keeps last-digit differences between maths libraries out of the data.
    """
    low, high = -1.0, 1.0
    while function(low) > target and low > -1e300:
        low, high = 4 * low, low
    while function(high) < target and high < 1e300:
        low, high = high, 4 * high
    while high - low > 1e-7 * max(1.0, abs(low) * 1e-6):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < target else (low, middle)
    return round((low + high) / 2, 6)
