"""What the framework costs. These use wall time, and need an idle machine with two cores."""

import subprocess
import time

import numpy as np
import pandas as pd
import psutil
import pytest

from peers import COMMAND, run_cli
from simstudy._estimator import Estimator
from simstudy._study.compose import compose
from simstudy._study.plan import make_plan
from studies import assert_identical

SCMR = ("study=scmr", "figures=false")


def command(folder, *overrides):
    """The wall seconds of a whole command, and the peak memory of all its processes together."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*COMMAND, "run", *overrides], cwd=folder, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in [run, *run.children()]))
                run.wait(0.25)
            except (psutil.NoSuchProcess, psutil.TimeoutExpired):
                continue
    return time.perf_counter() - start, peak


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run_cli("run", *SCMR, "reps=1", "out=warm", cwd=folder)
    return command(folder, *SCMR, "jobs=1")[0], folder / "results/scmr"


def test_a_stored_run_against_a_bare_loop(serial, record):
    cells = make_plan(compose(SCMR)).cells
    tasks = cells[0].tasks
    estimators = {label: Estimator(task.method, task.options) for label, task in tasks.items()}

    def loop(reps):
        draws = (cell.setting.draw(replicate) for cell in cells for replicate in range(reps))
        return [
            {k: e(sample, truth.support).coef for k, e in estimators.items()}
            for sample, truth in draws
        ]

    loop(1)
    start = time.perf_counter()
    fits = loop(cells[0].reps)
    bare = time.perf_counter() - start
    stored = pd.read_parquet(serial[1] / "replicates.parquet")
    for label in tasks:
        assert np.array_equal(
            np.stack(stored[stored.method == label].coef), [f[label] for f in fits]
        )
    record(
        "scmr, whole command", ours=serial[0], peer="bare loop", peer_value=bare, target=1 / 1.15
    )


def test_two_workers_against_one(serial, tmp_path, record):
    seconds, _ = command(tmp_path, *SCMR, "jobs=2")
    summaries = (
        pd.read_parquet(f / "summary.parquet") for f in (serial[1], tmp_path / "results/scmr")
    )
    assert_identical(*summaries)
    record("scmr, two workers", ours=seconds, peer="one worker", peer_value=serial[0], target=1.8)


def test_a_million_cheap_fits(project, record):
    project.plugin(
        methods="""
@simstudy.method("cheap")
def cheap(sample, rng, factor=1):
    return simstudy.Fit(coef=factor * sample.X.T @ sample.y / sample.n)
"""
    )
    settings = ["study=tiny", "methods=[a,b,c,d]", "grid.n=30", "jobs=2"]
    settings += [f"define.{name}={{method:cheap,factor:{k}}}" for k, name in enumerate("abcd", 1)]
    measured = {}
    for fits in (100_000, 1_000_000):
        measured[fits] = command(project.folder, *settings, f"reps={fits // 4}", f"out={fits}")
        assert project.counts(project.folder / f"{fits}/tiny") == (fits, 0)
    (small, _), (large, peak) = measured.values()
    record(
        "1,000,000 cheap fits",
        ours=large,
        peer="10 × 100,000",
        peer_value=10 * small,
        target=1 / 1.1,
    )
    record(
        "1,000,000 cheap fits, memory",
        ours=peak / 1e6,
        peer="1 GB",
        peer_value=1000,
        target=1,
        unit="MB",
    )
