import numpy as np
import pytest
from user_penalty import LOSSES, register_copy, sample_for

import simstudy


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(4))
def test_a_copy_of_scad_gives_the_built_in_results(loss, seed):
    register_copy()
    sample, options = sample_for(loss, seed), {} if loss == "aipw" else {"bootstrap": 5}
    ours, copy = (simstudy.fit(f"{loss}_{name}", sample, **options) for name in ("scad", "copy"))
    assert 0 < np.count_nonzero(ours.coef) < sample.p
    np.testing.assert_array_equal(copy.coef == 0, ours.coef == 0)
    np.testing.assert_allclose(copy.coef, ours.coef, atol=1e-7)
    np.testing.assert_allclose(copy.se, ours.se, atol=1e-6)
    assert copy.tuning["lam"] == pytest.approx(ours.tuning["lam"])


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", ["atan", "bridge", "adaptive_log"])
def test_a_new_penalty_finds_the_strong_variables_with_no_grid_given(loss, name):
    @simstudy.penalty("atan")
    def atan(t, lam, gamma=0.05):
        return lam * gamma * (gamma + 2 / np.pi) / (gamma**2 + t**2)

    @simstudy.penalty("bridge")
    def bridge(t, lam):
        return 0.5 * lam / np.sqrt(t)

    @simstudy.penalty("adaptive_log")
    def adaptive_log(t, lam, initial):
        return lam / (initial + t)

    sample = sample_for(loss, 0)
    fit = simstudy.fit(f"{loss}_{name}", sample)
    assert fit.coef[[0, 4]].all()
    assert np.count_nonzero(fit.coef) <= sample.p - 2
