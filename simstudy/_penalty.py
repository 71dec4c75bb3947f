"""A penalty as an estimator uses it: a derivative with its parameters filled in."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._contracts import Array
from ._errors import FitError, InputError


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
        arrays = [np.full(shape or (1,), value, dtype=np.float64) for value in given]
        with np.errstate(all="ignore"):
            try:
                values = self._call(*arrays)
            except (TypeError, ValueError):
                values = self._call_in_pieces(arrays)
        if np.ndim(values) and np.shape(values) != arrays[0].shape:
            raise FitError(
                f"penalty {self.name} returned shape {np.shape(values)} for t of shape "
                f"{arrays[0].shape}; it must return one value per element of t"
            )
        result = np.full(arrays[0].shape, values, dtype=np.float64)
        if not (result >= 0).all():
            at = np.argmin(result >= 0)
            fault = "NaN" if np.isnan(result.flat[at]) else f"negative ({result.flat[at]:.3g})"
            raise FitError(
                f"the derivative of penalty {self.name} is {fault} "
                f"at t={arrays[0].flat[at]:.3g}, lam={arrays[1].flat[at]:.3g}"
            )
        return result.reshape(shape)

    def _call(self, t: Any, lam: Any, initial: Any = None) -> Any:
        extra = {"initial": initial} if self.adaptive else {}
        return self.function(t, lam, **extra, **self.parameters)

    def _call_in_pieces(self, arrays: list[Array]) -> Array:
        """The slower routes, for functions written for a single λ or for a single t."""
        t, lam, *initial = arrays
        values = np.empty(t.shape)
        try:
            for level in np.unique(lam):
                at = lam == level
                values[at] = self._call(t[at], float(level), *(a[at] for a in initial))
        except (TypeError, ValueError):
            values = np.vectorize(self._call, otypes=[float])(*arrays)
        return values

    def smallest_lambda(self, bound: Array, t: ArrayLike, initial: Array | None = None) -> float:
        """The smallest λ with q(tⱼ, λ) ≥ boundⱼ for all j, to six digits and rounded up.

        With `bound` the loss's absolute slope at β = 0, that λ zeroes every coefficient.
        """
        grid = np.logspace(-24, 24, 49)
        for _ in range(5):
            enough = (self.derivative(t, grid[:, None], initial) >= bound).all(axis=1)
            if not enough.any():
                raise FitError(f"no lam makes penalty {self.name} large enough to select nothing")
            first = int(np.argmax(enough))
            if first == 0:
                return float(grid[0])
            low, high = grid[first - 1 : first + 1]
            grid = low * (high / low) ** (np.arange(49) / 48)
            grid[-1] = high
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
