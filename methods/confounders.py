"""The unpenalised columns through which confounders enter a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np

from simstudy import InputError, Sample, _clock
from simstudy._contracts import Array
from simstudy._options import Range

DEGREE = 3

BasisSize = Annotated[int, Range(DEGREE + 1)]


@cache
def _spline_class() -> Any:
    with _clock.paused():
        from scipy.interpolate import BSpline
    return BSpline


def _linear(values: Array) -> Callable[[Array], Array]:
    """The confounder itself, in units of its standard deviation; nothing if it is constant."""
    if np.ptp(values) == 0:
        return lambda u: np.empty((len(u), 0))
    centre, spread = values.mean(), values.std()
    return lambda u: (u[:, None] - centre) / spread


def _cubic(values: Array, n_basis: int) -> Callable[[Array], Array]:
    """Cubic B-splines with knots at quantiles of `values`, constant beyond their range.

    The basis sums to one, so its first function is left to the intercept.
    """
    breaks = np.unique(np.quantile(values, np.linspace(0, 1, n_basis - DEGREE + 1)))
    knots = np.r_[[breaks[0]] * DEGREE, breaks, [breaks[-1]] * DEGREE]
    splines = _spline_class()(knots, np.eye(len(knots) - DEGREE - 1)[:, 1:], DEGREE)
    return lambda u: splines(np.clip(u, breaks[0], breaks[-1]))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """An additive model Σⱼ gⱼ(Uⱼ) with gⱼ(u) = Bⱼ(u)ᵀγⱼ.

    `columns` holds the Bⱼ(Uᵢⱼ) of the sample's cases side by side, each centred, so every
    fitted gⱼ averages zero over the sample.
    """

    columns: Array
    bases: list[Callable[[Array], Array]]
    means: list[Array]

    def curves(self, gamma: Array) -> Callable[[Array], Array] | None:
        """The gⱼ with these coefficients, as ``Fit.curves``; None without confounders."""
        if not self.bases:
            return None
        parts = np.split(gamma, np.cumsum([len(mean) for mean in self.means])[:-1])
        pieces = list(zip(self.bases, self.means, parts, strict=True))

        def effects(confounders: Array) -> Array:
            values = np.asarray(confounders, dtype=np.float64)
            values = values[:, None] if values.ndim == 1 else values
            if values.shape[1:] != (len(pieces),):
                raise InputError(
                    f"the curves need one column for each of {len(pieces)} confounders; "
                    f"got shape {values.shape}"
                )
            columns = zip(values.T, pieces, strict=True)
            return np.column_stack([(basis(u) - mean) @ part for u, (basis, mean, part) in columns])

        return effects


UNADJUSTED, LINEAR = 0, 1


def adjustment(sample: Sample, n_basis: int) -> Adjustment:
    """The sample's confounders with `n_basis` B-splines each, or `LINEAR`, or `UNADJUSTED`.

    Only events carry weight in Stute's loss, so the knots follow the events' values and no span
    is empty. A confounder that takes at most `n_basis` values there, such as an indicator or a
    stage, enters linearly.
    """
    confounders = [] if n_basis == UNADJUSTED else list(sample.confounders.T)
    bases = []
    for u in confounders:
        smooth = n_basis != LINEAR and len(np.unique(u[sample.event])) > n_basis
        bases.append(_cubic(u[sample.event], n_basis) if smooth else _linear(u))
    blocks = [basis(u) for basis, u in zip(bases, confounders, strict=True)]
    columns = np.column_stack([np.empty((sample.n, 0)), *blocks])
    return Adjustment(columns - columns.mean(axis=0), bases, [b.mean(axis=0) for b in blocks])
