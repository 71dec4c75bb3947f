"""Dask, on a scheduler and workers that these tests start on loopback."""

import json
import os
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from hydra.utils import instantiate

from peers import COMMAND
from simstudy._study.compose import compose
from studies import METHODS, all_gone, assert_identical, wait_until

DASK = [sys.executable, "-m", "dask"]


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address and two worker processes, which run in an empty folder."""
    folder = tmp_path_factory.mktemp("cluster")
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    local.append("--scheduler-file=scheduler.json")
    processes = [subprocess.Popen([*DASK, "scheduler", "--port=0", *local], **quiet)]
    try:
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        for _ in range(2):
            command = [*DASK, "worker", "--nthreads=1", "--no-nanny", *local]
            processes.append(subprocess.Popen(command, env=os.environ | {"NAP": "0.1"}, **quiet))
        yield (
            json.loads(file.read_text())["address"],
            [psutil.Process(p.pid) for p in processes[1:]],
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_killed_worker_changes_nothing_and_plugins_need_no_shared_disk(project, cluster):
    address, workers = cluster
    late = METHODS.replace("    time.sleep", "    import helper\n    time.sleep")
    project.plugin(methods=late)
    project.write("helper.py", "")
    serial = project.run(reps=120, out="b").summary
    command = [
        *COMMAND,
        "run",
        "study=tiny",
        "reps=120",
        "backend=dask",
        f"backend.address={address}",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        wait_until(lambda: list(project.folder.glob("results/store/*/*/about.json")))
        wait_until(lambda: all(worker.children() for worker in workers))
        for name in ("plugin.py", "helper.py"):
            (project.folder / name).unlink()
        for child in workers[1].children():  # its successor must do without the files
            child.kill()
        wait_until(lambda: project.stored() >= 10)
        orphans = workers[0].children()
        workers[0].kill()
        assert run.poll() is None
        said = run.communicate(timeout=600)[1]
    assert run.returncode == 0, said
    assert_identical(pd.read_parquet(project.results / "summary.parquet"), serial)
    wait_until(lambda: all_gone([*orphans, *workers[1].children()]), 20)


def test_crashes_and_timeouts_are_isolated_on_a_local_cluster(project):
    project.plugin("""
        @simstudy.method("dies")
        def dies(sample, rng):
            os._exit(1)

        @simstudy.method("hangs")
        def hangs(sample, rng):
            time.sleep(1000)
    """)
    settings = {"reps": 2, "grid": {"n": 30}, "timeout": 2, "jobs": 2}
    with pytest.warns(UserWarning, match="dies, hangs failed"):
        fits = project.run(methods=["dies", "hangs", "ols"], backend="dask", **settings).replicates
    assert list(fits.status) == ["crash"] * 2 + ["timeout"] * 2 + ["ok"] * 2


def test_the_slurm_config_makes_a_job_script(project):
    overrides = ["study=scmr", "backend=slurm", "backend.cluster.queue=short"]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    config = compose(overrides).config["backend"]["cluster"]
    with instantiate(config, scheduler_options=loopback, _convert_="all") as slurm:
        script = slurm.job_script()
    assert "#SBATCH -p short" in script
    assert "--nworkers 4" in script
