"""Walking through a cell's stored fits in blocks, beside the samples that they were fitted to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._contracts import FitBlock, Sample, Truth
from .._errors import InputError
from .._metrics.scores import CellScores
from .._store.row import NO_DATA
from .._store.store import WINDOW, Store
from .._store.tables import numbers, to_block
from .plan import Cell

BLOCK_NUMBERS = 4_000_000  # in the samples of one block


@dataclass(eq=False)
class Block:
    """Consecutive replicates of a cell. All mappings are by method."""

    tables: dict[str, pa.Table]
    fits: dict[str, FitBlock]
    truths: dict[str, list[Truth]]
    samples: list[Sample]
    drawn: np.ndarray  # False where the scenario failed, and the sample is a stand-in


def blocks(cell: Cell, store: Store) -> Iterator[Block]:
    """The cell's first `reps` replicates."""
    step = int(np.clip(BLOCK_NUMBERS // max(cell.size, 1), 1, 2000))
    for start in range(0, cell.reps, WINDOW):
        count = min(cell.reps - start, WINDOW)
        tables = {}
        for label, task in cell.tasks.items():
            tables[label] = store.read(task.series, start // WINDOW, merge=True).slice(0, count)
            if not np.array_equal(numbers(tables[label], "replicate"), start + np.arange(count)):
                raise InputError(f"{store.root} lacks fits of {label}; run the study again")
        for offset in range(0, count, step):
            yield _block(
                cell, {label: table.slice(offset, step) for label, table in tables.items()}
            )


def _block(cell: Cell, tables: dict[str, pa.Table]) -> Block:
    failed = [pc.starts_with(table["message"], NO_DATA).to_numpy() for table in tables.values()]
    drawn = ~np.all(failed, axis=0)
    replicates = numbers(next(iter(tables.values())), "replicate").tolist()
    stand_in = Sample(np.zeros((1, cell.p)), [0.0]), Truth(coef=np.zeros(cell.p))
    data = [
        cell.setting.draw(r) if ok else stand_in for r, ok in zip(replicates, drawn, strict=True)
    ]
    if any(sample.p != cell.p for sample, _ in data):
        raise InputError(f"the scenario {cell.setting.scenario} must draw the same p every time")
    levels = {task.tau for task in cell.tasks.values()}
    truths = {tau: [truth._at(tau) for _, truth in data] for tau in levels}
    return Block(
        tables,
        {label: to_block(table, cell.p) for label, table in tables.items()},
        {label: truths[task.tau] for label, task in cell.tasks.items()},
        [sample for sample, _ in data],
        drawn,
    )


def new_scores(cell: Cell, config: Mapping[str, Any], metrics: Sequence[str]) -> CellScores:
    """An empty tally of `metrics` for the cell's methods."""
    return CellScores(
        metrics,
        list(cell.tasks),
        reference=config["reference"],
        terms=config["terms"],
        seed=config["seed"],
    )
