"""Cutting the outstanding fits into batches, and seeing them into the store."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._contracts import Mask
from .._errors import InputError
from .._setting import Setting
from .._store.row import Row
from .._store.store import Store
from .._store.writer import Writer
from .backends import Backend, LostWorkers
from .work import Batch, Task

BATCH_SECONDS = 0.5
LARGEST_BATCH = 2000
ROUNDS = 5  # in a row without progress, before a cluster is given up


@dataclass(eq=False)
class Backlog:
    """The fits to do in one setting: ``todo[k, r]`` for task k and replicate r."""

    setting: Setting
    tasks: list[Task]
    todo: Mask
    witness: str


class _Batches:
    """Batches of about `BATCH_SECONDS`, sized by how long the setting's earlier ones took."""

    def __init__(self, backlogs: Sequence[Backlog], workers: int) -> None:
        self._backlogs, self._workers = backlogs, workers
        self._size: dict[str, int] = {}

    def took(self, batch: Batch, seconds: float) -> None:
        done = len(batch.units)
        size = min(done * BATCH_SECONDS / max(seconds, 1e-6), 8 * done, LARGEST_BATCH)
        self._size[batch.tasks[0].series] = max(int(size), 1)

    def __iter__(self) -> Iterator[Batch]:
        waiting = [np.flatnonzero(backlog.todo.any(axis=0)) for backlog in self._backlogs]
        left = sum(map(len, waiting))
        for backlog, replicates in zip(self._backlogs, waiting, strict=True):
            while len(replicates):
                # Batches shrink towards the end, so that the workers finish together.
                fair = math.ceil(left / (4 * self._workers))
                size = min(self._size.get(backlog.tasks[0].series, 1), fair)
                now, replicates = replicates[:size], replicates[size:]
                left -= len(now)
                units = [(int(r), backlog.todo[:, r].nonzero()[0].tolist()) for r in now]
                yield Batch(backlog.setting, backlog.tasks, units, backlog.witness)


def complete(
    backlogs: Sequence[Backlog], backend: Backend, store: Store, advance: Callable[[int], None]
) -> None:
    """Do every outstanding fit, and store it. `advance` is told how many were just done."""
    rows = {t.series: row for b in backlogs for t, row in zip(b.tasks, b.todo, strict=True)}
    failed = threading.Event()

    def abort() -> None:
        failed.set()
        backend.stop()

    with Writer(store, abort) as writer, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # on the tasks that a stop cancels

        def sink(series: str, row: Row) -> None:
            writer.add(series, row)
            rows[series][row.replicate] = False

        fruitless = 0
        try:
            while any(backlog.todo.any() for backlog in backlogs):
                batches = _Batches(backlogs, backend.workers)
                try:
                    for batch, seconds in backend.run(batches, sink):
                        fruitless = 0
                        batches.took(batch, seconds)
                        advance(sum(len(positions) for _, positions in batch.units))
                except LostWorkers as error:
                    if (fruitless := fruitless + 1) == ROUNDS or failed.is_set():
                        raise InputError(
                            f"the cluster keeps losing its workers: {error}"
                        ) from error
        except BaseException:
            backend.stop()
            raise
