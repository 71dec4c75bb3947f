"""A user's copy of SCAD against the built-in one: a ratio of 0.5 is twice the time."""

import time
import timeit

import numpy as np
import pytest
from user_penalty import LOSSES, register_copy, sample_for

import simstudy


@pytest.mark.parametrize("loss", LOSSES)
def test_a_users_scad_against_the_built_in_one(benchmark, record, loss):
    register_copy()
    samples = [sample_for(loss, seed) for seed in range(3)]

    def fits(name):
        return [simstudy.fit(f"{loss}_{name}", sample).coef for sample in samples]

    expected = fits("scad")
    np.testing.assert_allclose(benchmark.pedantic(fits, ("copy",), rounds=15), expected, atol=1e-7)
    built_in = min(
        timeit.repeat(lambda: fits("scad"), timer=time.process_time, number=1, repeat=15)
    )
    record(
        f"a user's SCAD under {loss}",
        ours=benchmark.stats.stats.min / len(samples),
        peer="the built-in SCAD",
        peer_value=built_in / len(samples),
        target=0.5,
    )
