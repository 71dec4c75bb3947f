"""Summaries over replicates, with Monte Carlo errors (Morris, White and Crowther 2019)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._contracts import Array
from .._seeds import stream

RESAMPLES = 500
LARGEST_RESAMPLE = 4000


@dataclass(frozen=True)
class Estimate:
    """A summary, and a vector whose Euclidean norm is its Monte Carlo error.

    `noise` holds scaled influence values or scaled bootstrap deviations. Summaries of the same
    replicates have matching entries, so the noise of a difference is the difference of the noises.
    """

    value: float
    noise: Array

    @property
    def mcse(self) -> float:
        """The Monte Carlo standard error."""
        return math.sqrt((self.noise * self.noise).sum())


def _middle(rows: Array) -> Array:
    """Each row's median. NumPy's vectorised sort is quicker here than its selection."""
    rows = np.sort(rows, axis=1)
    size = rows.shape[1]
    return (rows[:, (size - 1) // 2] + rows[:, size // 2]) / 2


def _mad(rows: Array) -> Array:
    return _middle(np.abs(rows - _middle(rows)[:, None]))


_RESAMPLED: dict[str, Callable[[Array], Array]] = {
    "median": _middle,
    "mad": _mad,
    "robust_sd": lambda rows: _mad(rows) / 0.6745,
}


@lru_cache(maxsize=2)
def _resamples(count: int, seed: int) -> NDArray[np.intp]:
    shape = (RESAMPLES, min(count, LARGEST_RESAMPLE))
    return stream([seed, count], "Monte Carlo error").integers(count, size=shape, dtype=np.intp)


def _bootstrap(statistic: Callable[[Array], Array], values: Array, seed: int) -> Array:
    """Resamples hold m ≤ `LARGEST_RESAMPLE` of the R values; their spread is scaled by √(m/R)."""
    if (values == values[0]).all():
        return np.zeros(RESAMPLES)
    indices = _resamples(len(values), seed)
    draws = np.concatenate([statistic(values[part]) for part in np.split(indices, 10)])
    return _centred(draws) * math.sqrt(indices.shape[1] / len(values) / (RESAMPLES - 1))


def _centred(values: Array) -> Array:
    """Deviations from the mean, exactly 0 for constant values."""
    shifted = values - values[0]
    return shifted - shifted.mean()


def estimate(summary: str, values: Array, seed: int) -> Estimate:
    """Summarise `values`, which hold no NaN. One value has no Monte Carlo error."""
    count = len(values)
    if count < 2:
        known = count == 1 and summary not in ("sd", "mad", "robust_sd")
        return Estimate(float(values[0]) if known else math.nan, np.array([math.nan]))
    with np.errstate(invalid="ignore", over="ignore"):
        if summary in _RESAMPLED:
            statistic = _RESAMPLED[summary]
            return Estimate(float(statistic(values[None])[0]), _bootstrap(statistic, values, seed))
        scale = math.sqrt(count * (count - 1))
        deviations = _centred(values)
        if summary != "sd":
            return Estimate(float(values.mean()), deviations / scale)
        # The jackknife, as the normal-theory SD/√(2(R − 1)) is too small for the heavy tails
        # that selection gives an estimate. Two values leave only that formula.
        squares = deviations * deviations
        sd = math.sqrt(squares.sum() / (count - 1))
        if count == 2:
            return Estimate(sd, np.array([sd / math.sqrt(2)]))
        without = np.maximum(squares.sum() - squares * count / (count - 1), 0) / (count - 2)
        return Estimate(sd, _centred(np.sqrt(without)) * (count - 1) / scale)


def summarise(summary: str, values: Array, seed: int) -> tuple[float, float]:
    """The summary of the values that are not NaN, and its Monte Carlo error."""
    values = values[~np.isnan(values)]
    result = estimate(summary, values, seed)
    if summary == "proportion" and len(values) > 1:
        # For 0/1 values this is the binomial √(p(1 − p)/R).
        return result.value, result.mcse * math.sqrt(1 - 1 / len(values))
    return result.value, result.mcse
