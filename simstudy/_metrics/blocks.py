"""The arguments of a metric that is called on a whole block of replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._contracts import Array, FitBlock, Mask, Truth


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


class TruthBlock:
    """The truths of R replicates: `coef` (R, p), `intercept` (R,) and the originals, `each`."""

    def __init__(self, truths: Sequence[Truth]) -> None:
        self.each = truths
        self.coef: Array = _read_only(np.array([truth.coef for truth in truths]))
        self.intercept: Array = _read_only(np.array([truth.intercept for truth in truths], float))

    @cached_property
    def support(self) -> Mask:
        """Which coefficients are not zero."""
        return _read_only(self.coef != 0)


def as_scored(fits: FitBlock) -> FitBlock:
    """A read-only block in which log hazard ratios have the sign of effects on the response."""
    coef, intercept = fits.coef, fits.intercept
    if fits.hazard.any():
        coef = np.where(fits.hazard[:, None], 0 - coef, coef)
        intercept = np.where(fits.hazard, 0 - intercept, intercept)
    fits = replace(fits, coef=coef, intercept=intercept)
    arrays = {key: _read_only(value) for key, value in vars(fits).items() if key != "tuning"}
    return FitBlock(**arrays, tuning={key: _read_only(v) for key, v in fits.tuning.items()})
