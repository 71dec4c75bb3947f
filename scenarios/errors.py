"""Error distributions. Each has median 0 and its standard scale, not unit variance."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from simstudy._contracts import Array
from simstudy._errors import unknown

_LOG_LOG_2 = math.log(math.log(2))


@dataclass(frozen=True)
class ErrorLaw:
    """``draw(rng, n)`` and the quantile function of one distribution."""

    draw: Callable[[np.random.Generator, int], Array]
    quantile: Callable[[Any], Any]


def _normal_quantile(level: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(level)


def _student(df: float) -> ErrorLaw:
    def quantile(level: Any) -> Any:
        from scipy.special import stdtrit

        return stdtrit(df, level)

    return ErrorLaw(lambda rng, n: rng.standard_t(df, n), quantile)


_LAWS = {
    "normal": ErrorLaw(lambda rng, n: rng.standard_normal(n), _normal_quantile),
    "laplace": ErrorLaw(
        lambda rng, n: rng.laplace(size=n),
        lambda u: np.sign(0.5 - u) * np.log(2 * np.minimum(u, 1 - u)),
    ),
    "logistic": ErrorLaw(lambda rng, n: rng.logistic(size=n), lambda u: np.log(u / (1 - u))),
    # The log of a unit exponential, less its median.
    "extreme_value": ErrorLaw(
        lambda rng, n: -rng.gumbel(size=n) - _LOG_LOG_2,
        lambda u: np.log(-np.log1p(-u)) - _LOG_LOG_2,
    ),
}


@cache
def error_law(name: str) -> ErrorLaw:
    """The law of that name; ``t5`` is Student's t on 5 degrees of freedom, and so from ``t1``."""
    if name in _LAWS:
        return _LAWS[name]
    if re.fullmatch(r"t[1-9]\d*(\.\d+)?", name):
        return _student(float(name[1:]))
    raise unknown("error", name, [*_LAWS, "t5", "t<degrees of freedom>"])
