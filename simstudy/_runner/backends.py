"""Where batches are supervised: in threads of this process, or on Dask.

Either way, the fits themselves are done in worker processes.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import islice
from typing import Protocol

from .._config.config import BackendConfig
from .._core.errors import InputError
from .batch import Batch, BatchResult
from .pool import Pool
from .supervisor import Sink, run_batch

COMPILING = "Compiling the solvers that this study needs; later runs find them in the cache."


class Backend(Protocol):
    """Runs batches. Their fits go to a sink as they come."""

    @property
    def workers(self) -> int: ...

    def run(self, batches: Iterable[Batch], sink: Sink) -> Iterator[BatchResult]: ...

    def stop(self) -> None: ...


class _Local:
    def __init__(self, pool: Pool, workers: int) -> None:
        self._pool, self.workers = pool, workers
        self._threads = ThreadPoolExecutor(workers, "simstudy")

    def run(self, batches: Iterable[Batch], sink: Sink) -> Iterator[BatchResult]:
        waiting = iter(batches)
        running: set[Future[BatchResult]] = set()
        while True:
            for batch in islice(waiting, 2 * self.workers - len(running)):
                running.add(self._threads.submit(run_batch, self._pool, batch, sink))
            if not running:
                return
            # On Windows, Ctrl-C does not end a wait, so each wait is short.
            finished, running = wait(running, 0.2, FIRST_COMPLETED)
            yield from (future.result() for future in finished)

    def stop(self) -> None:
        self._pool.close()
        self._threads.shutdown()


@contextmanager
def open_backend(
    config: BackendConfig,
    jobs: int,
    setup: bytes,
    timeout: float | None,
    say: Callable[[str], None],
) -> Iterator[Backend]:
    """The backend that `config` describes. Leaving it ends all its processes."""
    announced = threading.Lock()

    def on_compile() -> None:
        if announced.acquire(blocking=False):
            say(COMPILING)

    with ExitStack() as stack:
        backend: Backend
        if config.kind == "local":
            backend = _Local(Pool(setup, timeout, on_compile), jobs)
        elif find_spec("distributed") is None:
            raise InputError("this backend needs Dask: install simstudy with its cluster extra")
        else:
            from .cluster import Cluster

            workers = config.workers or jobs
            backend = Cluster(
                config, workers, stack, setup=setup, timeout=timeout, on_compile=on_compile, say=say
            )
        stack.callback(backend.stop)
        yield backend


class Workers(ExitStack):
    """Keeps a backend open, so that studies which need the same one do not each start their own."""

    _open: tuple[object, Backend] | None = None

    def backend(
        self,
        config: BackendConfig,
        jobs: int,
        setup: bytes,
        timeout: float | None,
        say: Callable[[str], None],
    ) -> Backend:
        """The one that `open_backend` gives for these arguments. Any other is closed."""
        wanted = config, jobs, setup, timeout
        if self._open is None or self._open[0] != wanted:
            self.close()
            self._open = wanted, self.enter_context(open_backend(*wanted, say))
            self.callback(setattr, self, "_open", None)
        return self._open[1]
