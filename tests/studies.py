"""A tiny study of cheap methods, for tests of the framework."""

import json
import textwrap
import time

import pandas as pd
import psutil

import simstudy

HEADER = """\
import os
import time

import numpy as np

import simstudy
"""

METHODS = """
@simstudy.method("ols")
def ols(sample, rng, shrink=1.0):
    b = np.linalg.lstsq(np.c_[np.ones(sample.n), sample.X], sample.y)[0]
    return simstudy.Fit(intercept=b[0], coef=shrink * b[1:], se=np.full(sample.p, 0.2))


@simstudy.method("noisy")
def noisy(sample, rng):
    time.sleep(float(os.environ.get("NAP", 0)))
    coef = sample.X.T @ sample.y / sample.n + rng.normal(size=sample.p) / 10
    return simstudy.Fit(coef=np.where(np.abs(coef) > 0.3, coef, 0.0), tuning={"cut": 0.3})
"""

STUDY = """\
# @package _global_
plugins: [plugin.py]
reps: 6
scenario: {name: regression, p: 3, coef: [1, 0.5]}
grid: {n: [30, 40]}
methods: [ols, noisy]
metrics: [squared_error, bias, sd, selected, mme]
figures: false
"""


class Project:
    """A user's folder with the study ``tiny``."""

    def __init__(self, folder):
        self.folder = folder
        self.results = folder / "results/tiny"
        self.write("conf/study/tiny.yaml", STUDY)
        self.plugin()

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(textwrap.dedent(text))

    def plugin(self, extra="", methods=METHODS):
        self.write("plugin.py", HEADER + methods + textwrap.dedent(extra))

    def run(self, *overrides, **settings):
        return simstudy.run("tiny", overrides, **{"jobs": 1} | settings)

    def counts(self, folder=None):
        """The fits computed and reused by the last run."""
        record = json.loads(((folder or self.results) / "run.json").read_text())
        return record["fits_computed"], record["fits_reused"]

    def stored(self):
        """The number of rows in the store's files."""
        files = self.folder.glob("results/store/*/*/*.parquet")
        return sum(len(pd.read_parquet(file)) for file in files)


def assert_identical(first, second):
    """Two summaries agree to the last bit, in whatever order their rows are."""
    keys = list(first.columns[: first.columns.get_loc("value")])
    first, second = (
        frame[frame.metric != "seconds"].sort_values(keys, ignore_index=True)
        for frame in (first, second)
    )
    assert len(first)
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))
