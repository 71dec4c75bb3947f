"""A penalty as an estimator uses it: a derivative with its parameters filled in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._contracts import Array
from ._errors import FitError, InputError

_DECADES = np.logspace(-24, 24, 49)
_STEPS = np.arange(19) / 16


def _flat(values: Sequence[ArrayLike], shape: tuple[int, ...]) -> list[Array]:
    return [np.full(shape, value, dtype=np.float64).ravel() for value in values]


@dataclass(frozen=True, eq=False)
class Penalty:
    """A registered derivative q(t, λ), with values for its own parameters.

    `adaptive` says that it takes ``initial``, the unpenalised fit's absolute coefficients.
    `tune` holds the candidates of each parameter that is tuned beside λ.
    """

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    adaptive: bool = False
    tune: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    def candidates(self) -> list[Penalty]:
        """One penalty per combination of the tuned parameters; just this one if there are none."""
        points = [
            dict(zip(self.tune, v, strict=True)) for v in itertools.product(*self.tune.values())
        ]
        return [replace(self, parameters={**self.parameters, **point}) for point in points]

    @property
    def tuned(self) -> dict[str, float]:
        """The values of the tuned parameters in this candidate, for ``Fit.tuning``."""
        return {name: float(self.parameters[name]) for name in self.tune}

    def derivative(self, t: ArrayLike, lam: ArrayLike, initial: ArrayLike | None = None) -> Array:
        """q(t, λ) for arguments that broadcast: t of (L, p) and λ of (L, 1) give a whole grid.

        The result is a fresh array, non-negative, and infinite where a coefficient must be zero.
        """
        given = [t, lam, *([1.0 if initial is None else initial] if self.adaptive else [])]
        shape = np.broadcast(*given).shape
        with np.errstate(all="ignore"):
            try:
                # Flat copies: the function may index them, loop over them or overwrite them.
                values = self._call(*_flat(given, shape))
            except (TypeError, ValueError, IndexError):
                values = self._call_in_pieces(*_flat(given, shape))
        size = math.prod(shape)
        if values is None or (np.ndim(values) and np.shape(values) != (size,)):
            found = "None" if values is None else f"shape {np.shape(values)}"
            raise FitError(
                f"penalty {self.name} returned {found} for t of shape ({size},); "
                "it must return one value per element of t"
            )
        result = np.full(size, values, dtype=np.float64)
        if size and not result.min() >= 0:
            at = np.argmin(result >= 0)
            fault = "NaN" if np.isnan(result[at]) else f"negative ({result[at]:.3g})"
            t, lam = (flat[at] for flat in _flat(given[:2], shape))
            raise FitError(
                f"the derivative of penalty {self.name} is {fault} at t={t:.3g}, lam={lam:.3g}"
            )
        return result.reshape(shape)

    def _call(self, t: Any, lam: Any, initial: Any = None) -> Any:
        extra = {"initial": initial} if self.adaptive else {}
        return self.function(t, lam, **extra, **self.parameters)

    def _call_in_pieces(self, t: Array, lam: Array, *initial: Array) -> Array:
        """The slower routes, for functions written for a single λ or for a single t."""
        values = np.empty(len(t))
        ends = [0, *(np.flatnonzero(lam[1:] != lam[:-1]) + 1).tolist(), len(t)] if len(t) else []
        try:
            for start, end in itertools.pairwise(ends):
                part = [array[start:end].copy() for array in (t, *initial)]
                values[start:end] = self._call(part[0], lam[start], *part[1:])
        except (TypeError, ValueError):
            # NumPy scalars, so that dividing by t = 0 gives infinity, as it does in an array.
            values[:] = [self._call(*point) for point in zip(t, lam, *initial, strict=True)]
        return values

    def smallest_lambda(self, bound: Array, t: ArrayLike, initial: Array | None = None) -> float:
        """The smallest λ with q(tⱼ, λ) ≥ boundⱼ for all j, to six digits and rounded up.

        With `bound` the loss's absolute slope at β = 0, that λ zeroes every coefficient.
        """
        grid, t = _DECADES, np.full(np.broadcast(bound, t).shape, t)
        for _ in range(8):
            q = self.derivative(t, grid[:, None], initial)
            enough = (q >= bound).all(axis=1)
            if not enough.any():
                raise FitError(f"no lam makes penalty {self.name} large enough to select nothing")
            first = int(np.argmax(enough))
            if first == 0:
                return float(grid[0])
            low, high = grid[first - 1 : first + 1]
            if high <= low * (1 + 1e-6):
                break
            # Interpolation is exact if q is linear in λ here; points around it end the search.
            with np.errstate(all="ignore"):
                shares = (bound - q[first - 1]) / (q[first] - q[first - 1])
            guess = low + (high - low) * np.max(shares, where=q[first - 1] < bound, initial=0.0)
            grid = low * (high / low) ** _STEPS
            grid[-3:] = high, min(guess * (1 + 4e-7), high), max(guess * (1 - 4e-7), low)
            grid.sort()
        return float(high)

    def require_concave(self, user: str) -> None:
        """Refuse a derivative that increases in t: a linear approximation does not majorise it."""
        t = np.r_[0.0, np.logspace(-6, 3, 200)]
        for candidate in self.candidates():
            q = candidate.derivative(t, np.logspace(-3, 1, 9)[:, None])
            if (q[:, 1:] > q[:, :-1] * (1 + 1e-9) + 1e-12).any():
                raise InputError(
                    f"{user} cannot use penalty {self.name}: its derivative increases in |beta|, "
                    "and the check loss handles a penalty by linear approximation, which needs "
                    "a derivative that does not increase"
                )
