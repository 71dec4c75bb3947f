"""Running each cell until a metric's Monte Carlo error is small enough."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._store.store import Store
from .plan import Cell
from .scoring import blocks, new_scores


def worst_error(cell: Cell, store: Store, config: Mapping[str, Any]) -> float:
    """The largest Monte Carlo error of the named metric; NaN if no fit gives one."""
    goal = config["precision"]
    scores = new_scores(cell, config, [goal["metric"]])
    for block in blocks(cell, store):
        scores.add(block.fits, block.truths, block.samples)
    summary = scores.summary()
    for key in ("method", "term"):
        if goal[key] is not None:
            summary = summary[summary[key] == goal[key]]
    if summary.empty:
        named = ", ".join(f"{key}={goal[key]}" for key in ("metric", "method", "term") if goal[key])
        raise InputError(f"precision: this study gives no value for {named}")
    return float(summary["mcse"].max())


def next_count(reps: int, error: float, target: float, cap: int) -> int:
    """The replicates at the next check, if the error falls as 1/√reps.

    It depends on the first `reps` fits alone, so a cell stops at the same count however it is run.
    """
    needed = 2 * reps if math.isnan(error) else reps * (error / target) ** 2
    return min(cap, math.ceil(min(max(needed, 1.1 * reps), 2 * reps)))
