"""Weighted sums down the columns of a wide matrix, without a copy of it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simstudy.toolkit import Array

from .jit import kernel


@kernel(vectorise=True)
def about(X: Array, centre: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """``first @ (X − centre)`` and ``second @ (X − centre)**2``."""
    n, p = X.shape
    sums, squares = np.zeros(p), np.zeros(p)
    for i in range(n):
        row, a, b = X[i], first[i], second[i]
        for j in range(p):
            value = row[j] - centre[j]
            sums[j] += a * value
            squares[j] += b * value * value
    return sums, squares


@kernel(vectorise=True)
def weighted_sums(weights: Array, X: Array, rows: NDArray[np.intp]) -> Array:
    """``weights @ X[rows]``. For a few rows of `weights` it beats BLAS, which first copies X."""
    sums, rest = np.zeros((len(weights), X.shape[1])), len(rows) % 4
    for i in range(rest):
        for k in range(len(sums)):
            for j in range(X.shape[1]):
                sums[k, j] += weights[k, i] * X[rows[i], j]
    for i in range(rest, len(rows), 4):  # four at a time, so that each sum is seldom rewritten
        a, b, c, d = X[rows[i]], X[rows[i + 1]], X[rows[i + 2]], X[rows[i + 3]]
        for k in range(len(sums)):
            total, w = sums[k], weights[k]
            wa, wb, wc, wd = w[i], w[i + 1], w[i + 2], w[i + 3]
            for j in range(len(total)):
                total[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    return sums
