"""Right censoring, and the constant that gives a requested rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy import InputError
from simstudy._contracts import Array

from .calibration import solve_increasing

Law = Literal["uniform", "exponential"]
Scale = Literal["time", "model"]


@dataclass(frozen=True)
class Censoring:
    """Censoring at C* = `low` + width·V, where V is U(0, 1) or a unit exponential.

    With `scale` "model", the response is censored at C* + ξ·aᵀx, where a is `direction`. With
    "time", the response is a log time and is censored at log C* + ξ·aᵀx. The width is calibrated
    to `rate`, unless the law is uniform and `high` fixes its upper end.
    """

    rate: float = 0.0
    law: Law = "uniform"
    scale: Scale = "time"
    low: float = 0.0
    high: float | None = None
    xi: float = 0.0
    direction: tuple[float, ...] = (1.0,)

    def log_width(self, excess: Array) -> float:
        """The log of the width, given T − ξ·aᵀx over a reference population.

        V is integrated out exactly: the rate is the mean of P(V < (t − low)/width).
        """
        if self.scale == "time" and self.low < 0:
            raise InputError(
                f"censoring_min={self.low:g} is not valid; "
                "it must be >= 0 with censoring_scale=time"
            )
        if self.high is not None and self.law == "uniform":
            if self.high <= self.low:
                raise InputError(
                    f"censoring_max={self.high:g} is not valid; "
                    f"it must be above censoring_min={self.low:g}"
                )
            return math.log(self.high - self.low)
        margins = self._log_margins(excess)
        reachable = len(margins) / len(excess)
        if self.rate >= reachable:
            raise InputError(
                f"censoring={self.rate:g} cannot be reached; it must be below {reachable:.3g}, the "
                f"share of responses above censoring_min={self.low:g} on the {self.scale} scale"
            )

        def rate(log_inverse_width: float) -> float:
            ratio = np.exp(np.clip(margins + log_inverse_width, -100, 5))
            chance = np.minimum(ratio, 1) if self.law == "uniform" else -np.expm1(-ratio)
            return float(chance.sum()) / len(excess)

        return -solve_increasing(rate, self.rate)

    def _log_margins(self, excess: Array) -> Array:
        """log(t − low), on the censoring's scale, for the responses that can be censored."""
        if self.scale == "model":
            return np.log(excess[excess > self.low] - self.low)
        if self.low == 0:
            return excess
        above = excess[excess > math.log(self.low)]
        return above + np.log(-np.expm1(math.log(self.low) - above))

    def quantile(self, levels: Array, log_width: float) -> Array:
        """Censoring points on the model's scale, before the shift ξ·aᵀx, for levels in [0, 1)."""
        unit = levels if self.law == "uniform" else -np.log1p(-levels)
        if self.scale == "model":
            return self.low + math.exp(log_width) * unit
        points = log_width + np.log(np.maximum(unit, 1e-300))
        return np.logaddexp(math.log(self.low), points) if self.low else points
