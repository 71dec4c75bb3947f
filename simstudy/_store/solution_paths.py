"""A fit's solution paths as a short string of bytes.

Only the coefficients that are not zero are kept, each rounded to the 24 binary digits of single
precision. A coefficient changes little from one solution to the next, so the differences along
the path are stored, and they compress well. A fit with no path is the empty string.

The bytes are, in this order and little-endian:

1. as 32-bit integers: the number of paths, the number of variables that any solution selects,
   the length of each path, and the columns of those variables;
2. compressed by zlib: one bit for each solution and row of the matrix that has λ in its first row
   and those variables in the others, set where the entry is not zero; and then the differences
   between consecutive such entries, with all their lowest bytes first.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import Array

DROPPED_BITS = 29  # of the 52 in a double's fraction
KEPT_BYTES = 5  # of a difference, which has at most 37 bits


@dataclass(frozen=True, eq=False)
class StoredPaths:
    """All solutions of a fit's paths, one after the other, on the `columns` that any selects."""

    lengths: NDArray[np.int32]
    columns: NDArray[np.int32]
    lambdas: Array
    coefs: Array

    def dense(self, p: int) -> list[tuple[Array, Array]]:
        """Each path as the ``(lambdas, coefs)`` of a `Fit` on `p` covariates."""
        coefs = np.zeros((len(self.lambdas), p))
        coefs[:, self.columns] = self.coefs
        ends = np.cumsum(self.lengths)[:-1]
        return list(zip(np.split(self.lambdas.copy(), ends), np.split(coefs, ends), strict=True))


def encode(paths: Sequence[tuple[Array, Array]], p: int) -> bytes:
    """The bytes for these ``(lambdas, coefs)``. Solutions that are not finite are left out."""
    lambdas, coefs = [], []
    for own in paths:
        grid, solutions = (np.asarray(part, float) for part in own)
        if grid.ndim != 1 or solutions.shape != (len(grid), p):
            raise ValueError(
                f"a path has shapes {grid.shape} and {solutions.shape}, not (L,) and (L, {p})"
            )
        finite = np.isfinite(solutions).all(axis=1)
        lambdas.append(grid[finite])
        coefs.append(solutions if finite.all() else solutions[finite])
    if not any(map(len, lambdas)):
        return b""
    columns = np.flatnonzero(np.any([part.any(axis=0) for part in coefs], axis=0))
    matrix = np.vstack([np.concatenate(lambdas), np.vstack([c[:, columns] for c in coefs]).T])
    nonzero = matrix != 0
    rounded = (matrix[nonzero].view(np.int64) + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS
    steps = np.diff(rounded, prepend=0)
    # Moving the sign to the lowest bit leaves the high bytes of a small difference zero.
    unsigned = ((steps << 1) ^ (steps >> 63)).astype("<i8")
    planes = unsigned.view(np.uint8).reshape(-1, 8)[:, :KEPT_BYTES].T
    header = np.array([len(paths), len(columns), *map(len, lambdas), *columns], "<i4")
    packer = zlib.compressobj(1, wbits=11, memLevel=5)  # a larger window takes longer to set up
    body = packer.compress(np.packbits(nonzero).tobytes() + planes.tobytes()) + packer.flush()
    return header.tobytes() + body


def decode(content: bytes) -> StoredPaths:
    """The paths that `encode` turned into `content`, which is not empty."""
    count, width = np.frombuffer(content, "<i4", 2).tolist()
    header = np.frombuffer(content, "<i4", 2 + count + width)
    lengths, columns = header[2 : 2 + count], header[2 + count :]
    body = np.frombuffer(zlib.decompress(content[header.nbytes :]), np.uint8)
    matrix = np.zeros((1 + width, lengths.sum()))
    nonzero = np.unpackbits(body, count=matrix.size).view(bool).reshape(matrix.shape)
    planes = body[(matrix.size + 7) // 8 :].reshape(KEPT_BYTES, -1)
    padded = np.zeros((planes.shape[1], 8), np.uint8)
    padded[:, :KEPT_BYTES] = planes.T
    unsigned = padded.view("<i8").ravel()
    steps = (unsigned >> 1) ^ -(unsigned & 1)
    matrix[nonzero] = (np.cumsum(steps) << DROPPED_BITS).view(np.float64)
    return StoredPaths(lengths, columns, matrix[0], matrix[1:].T)
