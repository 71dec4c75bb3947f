"""Compact storage for one metric's values under one method."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._contracts import Array, term_names
from .._plugins.registry import Entry
from .evaluate import check_same_shape

Chunk = NDArray[Any]


def _same(first: Chunk, second: Chunk) -> bool:
    return first.shape == second.shape and all(
        ((a == b) | ((a != a) & (b != b))).all()
        for a, b in ((first[:, :4], second[:, :4]), (first, second))
    )


def _pack(values: Array, others: list[Chunk]) -> Chunk:
    """(terms, replicates) values in the least space that loses nothing.

    Metrics that summarise the same values, such as bias and sd, share one of the `others`.
    """
    if np.isnan(values).all():
        return np.broadcast_to(np.nan, values.shape)
    for other in others:
        if _same(values, other):
            return other
    with np.errstate(over="ignore"):
        exact = all(_same(part, part.astype(np.float16)) for part in (values[:, :4], values))
    others.append(np.ascontiguousarray(values, np.float16 if exact else np.float64))
    return others[-1]


class Series:
    """Per-replicate values, added block by block and read term by term."""

    def __init__(self, metric: Entry, wanted: Collection[str] | None) -> None:
        self._metric, self._wanted = metric, wanted
        self._shape: tuple[int, ...] | None = None
        self._kept: list[int] = []
        self._chunks: list[Chunk | int] = []
        self.terms: dict[str, int] = {"": 0}

    def add(self, values: Array | None, count: int, p: int, others: list[Chunk]) -> None:
        """Append the result of `evaluate` for `count` replicates."""
        if values is None:
            self._chunks.append(count)
            return
        if self._shape is None:
            self._shape = values.shape[1:]
            if values.ndim == 2:
                names = term_names(p)[p + 1 - values.shape[1] :]
                chosen = set(names if self._wanted is None else self._wanted)
                self._kept = [j for j, name in enumerate(names) if name in chosen]
                self.terms = {names[j]: row for row, j in enumerate(self._kept)}
        check_same_shape(self._metric, self._shape, values.shape[1:])
        self._chunks.append(_pack(values.T[self._kept] if self._shape else values[None], others))

    def values(self, term: str) -> Array:
        """One term's value in every replicate, with NaN where there is none."""
        row = self.terms.get(term)
        parts = []
        for chunk in self._chunks:
            if isinstance(chunk, int):
                parts.append(np.full(chunk, np.nan))
            else:
                parts.append(np.full(chunk.shape[1], np.nan) if row is None else chunk[row])
        # Adding 0 turns −0 into 0, as a shared chunk may hold either.
        return np.concatenate([np.empty(0), *parts]) + 0.0
