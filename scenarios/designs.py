"""Covariate designs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal, Protocol

import numpy as np

from simstudy import InputError
from simstudy._contracts import Array

from .calibration import POINTS, Coordinates

Marginal = Literal["normal", "uniform"]

# Correlated columns are drawn this many at a time, so that they stay in the processor's cache.
_STRIP = 128


class Design(Protocol):
    """A distribution of covariates. It must be hashable, as calibrations are cached by it."""

    @property
    def p(self) -> int:
        """The number of covariates."""

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """A new n × p matrix."""

    def project(self, weights: Array, points: Coordinates) -> Array:
        """``weights @ x``, of shape (k, POINTS), over a reference population of x."""

    def second_moment(self) -> Array:
        """E(xxᵀ)."""


def padded(key: str, values: Sequence[float], p: int) -> Array:
    """One coefficient per covariate: `values`, followed by zeros."""
    if any(values[p:]):
        last = np.flatnonzero(values)[-1] + 1
        raise InputError(f"{key} needs {last} covariates, but has {p}; raise p or shorten {key}")
    if not np.isfinite(values).all():
        raise InputError(f"{key}={list(values)} is not valid; it must hold finite numbers")
    result = np.zeros(p)
    result[: len(values)] = values[:p]
    return result


def combine(X: Array, weights: Array) -> Array:
    """``X @ weights``, with the same rounding under any BLAS and any number of threads."""
    return np.einsum("ij,j->i", X, weights)


def _to_uniform(normal: Array) -> Array:
    from scipy.special import erf

    return erf(normal / math.sqrt(2))


@dataclass(frozen=True)
class Autoregressive:
    """Standard normal or U(−1, 1) covariates whose neighbours have correlation `rho`.

    Normal covariates follow x₁ = z₁, xⱼ = ρxⱼ₋₁ + √(1 − ρ²)zⱼ, so that corr(xⱼ, xₖ) = ρ^|j−k|.
    Uniform ones are 2Φ(x) − 1 for such a series, with parameter 2 sin(πρ/6) in place of ρ.
    """

    p: int
    marginal: Marginal = "normal"
    rho: float = 0.0

    @property
    def _latent_rho(self) -> float:
        return self.rho if self.marginal == "normal" else 2 * math.sin(math.pi * self.rho / 6)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """A new n × p matrix."""
        if self.rho == 0:
            shape = (n, self.p)
            normal = self.marginal == "normal"
            return rng.standard_normal(shape) if normal else rng.uniform(-1, 1, shape)
        rho, X, previous = self._latent_rho, np.empty((n, self.p)), None
        for start in range(0, self.p, _STRIP):
            columns = rng.standard_normal((min(_STRIP, self.p - start), n))
            columns[int(start == 0) :] *= math.sqrt(1 - rho**2)
            for column in columns:
                if previous is not None:
                    column += rho * previous
                previous = column
            strip = columns if self.marginal == "normal" else _to_uniform(columns)
            X[:, start : start + _STRIP] = strip.T
        return X

    def project(self, weights: Array, points: Coordinates) -> Array:
        """``weights @ x``, of shape (k, POINTS), over a reference population of x."""
        used = np.flatnonzero(weights.any(axis=0)).tolist()
        if not used:
            return np.zeros((len(weights), POINTS))
        if self.marginal == "normal":
            return self._project_normal(weights[:, : used[-1] + 1], points)
        if len(used) <= 64:
            return self._project_uniform(weights, used, points, POINTS)
        # A sum of many terms is nearly normal: fewer points do, once given its exact moments.
        result = self._project_uniform(weights, used, points, POINTS // 8)
        for row, own in zip(result, weights, strict=True):
            if own.any():
                row -= row.mean()
                row *= math.sqrt(np.einsum("j,jk,k", own, self.second_moment(), own)) / row.std()
        return np.tile(result, 8)

    def _project_normal(self, weights: Array, points: Coordinates) -> Array:
        """The k projections are jointly normal, so k coordinates serve for any p."""
        from scipy.special import ndtri

        loadings = weights.copy()
        for j in reversed(range(weights.shape[1] - 1)):
            loadings[:, j] += self.rho * loadings[:, j + 1]
        loadings[:, 1:] *= math.sqrt(1 - self.rho**2)
        result = np.zeros((len(weights), POINTS))
        for row in np.linalg.qr(loadings.T, mode="r"):
            result += np.outer(row, ndtri(next(points)))
        return result

    def _project_uniform(
        self, weights: Array, used: list[int], points: Coordinates, size: int
    ) -> Array:
        """One coordinate for each covariate that has a weight; the series skips the others."""
        from scipy.special import ndtri

        result, latent = np.zeros((len(weights), size)), np.zeros(size)
        for before, j in pairwise([-1, *used]):
            levels = next(points)[:size]
            if self.rho == 0:
                column = 2 * levels - 1
            else:
                carried = self._latent_rho ** (j - before) if before >= 0 else 0.0
                latent = carried * latent + math.sqrt(1 - carried**2) * ndtri(levels)
                column = _to_uniform(latent)
            for row in np.flatnonzero(weights[:, j]):
                result[row] += weights[row, j] * column
        return result

    def second_moment(self) -> Array:
        """E(xxᵀ), which is read-only and shared between callers."""
        return _second_moment(self.p, self.marginal, self._latent_rho)


@lru_cache(maxsize=4)
def _second_moment(p: int, marginal: Marginal, latent_rho: float) -> Array:
    by_lag = latent_rho ** np.arange(p)
    if marginal == "uniform":
        by_lag = 2 / np.pi * np.arcsin(by_lag / 2)
    # Each row of a Toeplitz matrix is a window on one vector, so the view takes O(p) memory.
    mirrored = np.concatenate([by_lag[:0:-1], by_lag])
    return np.lib.stride_tricks.sliding_window_view(mirrored, p)[::-1]
