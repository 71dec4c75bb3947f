"""Where batches run: in threads of this process, or on Dask. Fits are in children either way."""

from __future__ import annotations

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

from joblib import Parallel, delayed, parallel_config

from .._errors import InputError
from .._store.row import Row
from .supervisor import Pool, Sink
from .work import Batch

COMPILING = "Compiling the solvers that this study needs; later runs find them in the cache."


class LostWorkers(Exception):
    """The cluster gave up on a batch. Those that were not delivered may be tried again."""


class Backend(Protocol):
    """Runs batches, and yields each with the seconds that it took."""

    @property
    def workers(self) -> int: ...

    def run(self, batches: Iterable[Batch], sink: Sink) -> Iterator[tuple[Batch, float]]: ...

    def stop(self) -> None: ...


class _Local:
    def __init__(self, pool: Pool, workers: int) -> None:
        self._pool, self.workers = pool, workers

    def run(self, batches: Iterable[Batch], sink: Sink) -> Iterator[tuple[Batch, float]]:
        def timed(batch: Batch) -> tuple[Batch, float]:
            start = time.monotonic()
            self._pool.run(batch, sink)
            return batch, time.monotonic() - start

        parallel = Parallel(self.workers, backend="threading", return_as="generator_unordered")
        return parallel(delayed(timed)(batch) for batch in batches)

    def stop(self) -> None:
        self._pool.close()


_pools: dict[str, Pool] = {}  # on a Dask worker, by run
_pools_lock = threading.Lock()


def _run_remotely(message: bytes) -> bytes:
    run, cargo, timeout, batch = pickle.loads(message)
    with _pools_lock:
        if run not in _pools:
            _pools[run] = Pool(cargo, timeout, _announce_compiling)
    rows: list[tuple[str, Row]] = []
    start = time.monotonic()
    _pools[run].run(batch, lambda series, row: rows.append((series, row)))
    return pickle.dumps((batch, rows, time.monotonic() - start))


def _announce_compiling() -> None:
    from distributed import get_worker

    get_worker().log_event("simstudy-compiling", True)


def _close_remotely(run: str) -> None:
    with _pools_lock:
        # The closed pool stays, so that a batch which is still on its way starts no process.
        _pools.setdefault(run, Pool(b"", None, _announce_compiling)).close()


class _Dask:
    def __init__(self, client: Any, cargo: bytes, timeout: float | None) -> None:
        self._client = client
        self._setup = (uuid.uuid4().hex, cargo, timeout)
        self._stopped = False

    @property
    def workers(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def run(self, batches: Iterable[Batch], sink: Sink) -> Iterator[tuple[Batch, float]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        # Arguments go as bytes: joblib would scatter an object, which a dead worker then loses.
        calls = (delayed(_run_remotely)(pickle.dumps((*self._setup, batch))) for batch in batches)
        with parallel_config(backend="dask", client=self._client, wait_for_workers_timeout=0):
            # Queue enough for workers that join later, as Slurm's do.
            ahead = max(2 * self.workers, 8)
            parallel = Parallel(
                -1, batch_size=1, pre_dispatch=ahead, return_as="generator_unordered"
            )
            try:
                for answer in parallel(calls):
                    batch, rows, seconds = pickle.loads(answer)
                    for series, row in rows:
                        sink(series, row)
                    yield batch, seconds
            except (KilledWorker, CancelledError) as error:
                raise LostWorkers(str(error)) from error

    def stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            with suppress(OSError, RuntimeError):
                self._client.run(_close_remotely, self._setup[0], on_error="ignore")


def _connect(config: Mapping[str, Any], jobs: int, stack: ExitStack) -> Any:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            "this backend needs Dask: install simstudy with its cluster extra"
        ) from None
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    try:
        if config.get("address"):
            return stack.enter_context(Client(config["address"], timeout=15))
        if config.get("cluster"):
            cluster = stack.enter_context(instantiate(config["cluster"], _convert_="all"))
            cluster.scale(config.get("workers") or jobs)
        else:
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=config.get("workers") or jobs,
                    threads_per_worker=1,
                    processes=False,
                    host="127.0.0.1",
                    protocol="tcp://",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.ERROR,
                    memory_limit=0,
                )
            )
        return stack.enter_context(Client(cluster))
    except (OSError, ValueError, InstantiationException) as error:
        raise InputError(f"backend: no Dask cluster: {' '.join(str(error).split())}") from error


@contextmanager
def open_backend(
    config: Mapping[str, Any],
    jobs: int,
    cargo: bytes,
    timeout: float | None,
    say: Callable[[str], None],
) -> Iterator[Backend]:
    """The backend that `config` describes. Leaving it ends all its processes."""
    announced = threading.Lock()

    def on_compile(*_: object) -> None:
        if announced.acquire(blocking=False):
            say(COMPILING)

    with ExitStack() as stack:
        backend: Backend
        if config["kind"] == "local":
            backend = _Local(Pool(cargo, timeout, on_compile), jobs)
        else:
            client = _connect(config, jobs, stack)
            client.subscribe_topic("simstudy-compiling", on_compile)
            if not client.nthreads():
                say("Waiting for a Dask worker to join.")
                client.wait_for_workers(1)
            backend = _Dask(client, cargo, timeout)
        stack.callback(backend.stop)
        yield backend
