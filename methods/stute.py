"""Stute's weighted least squares for a censored response, with the confounders projected out."""

from __future__ import annotations

import numpy as np

from simstudy import FitError
from simstudy._contracts import Array, Mask

from .bic_selection import require_events
from .kaplan_meier import inverse_probability_weights


def stute_weights(y: Array, event: Mask) -> Array:
    """Each case's share of the Kaplan–Meier estimate's jump at its time.

    Without ties, the i-th smallest time has wᵢ = δᵢ/(n − i + 1) · ∏_{j<i} {(n − j)/(n − j + 1)}^δⱼ.
    Tied events share their jump equally. The sum is below 1 if the longest time is censored.
    """
    return inverse_probability_weights(y, event) / len(y)


class StuteLoss:
    """Σ wᵢ (yᵢ − α − xᵢᵀβ − zᵢᵀγ)², minimised over the intercept α and over γ for every β.

    Attributes
    ----------
    weights : (n,) array
    spare : int
        The number of events, less the rank of (1, z) among them.
    """

    def __init__(self, z: Array, y: Array, event: Mask) -> None:
        require_events(event)
        self.weights, self._event = stute_weights(y, event), event
        self._root = np.sqrt(self.weights[event])
        design = np.column_stack([np.ones(len(y)), z])[event] * self._root[:, None]
        left, values, right = np.linalg.svd(design, full_matrices=False)
        kept = values > 1e-9 * values[0]
        self._basis, self._inverse = left[:, kept], right[kept].T / values[kept]
        self.spare = int(event.sum() - kept.sum())
        if self.spare < 1:
            raise FitError(
                f"too few events: the intercept and confounders alone fit all {event.sum()}"
            )

    def _rooted(self, values: Array) -> Array:
        return (values[self._event].T * self._root).T

    def residuals(self, values: Array) -> Array:
        """√wᵢ times the residuals of `values` (a vector or columns) on (1, z), for the events."""
        rooted = self._rooted(values)
        left = rooted - self._basis @ (self._basis.T @ rooted)
        # What (1, z) explains up to rounding must not be mistaken for a faint signal.
        return left * ((left**2).sum(axis=0) > 1e-20 * (rooted**2).sum(axis=0))

    def nuisance(self, values: Array) -> Array:
        """The coefficients (α, γ) of that regression: the shortest, if they are not unique."""
        return self._inverse @ (self._basis.T @ self._rooted(values))
