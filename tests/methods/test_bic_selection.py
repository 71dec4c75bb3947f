"""What all five screened, BIC-tuned methods promise."""

import warnings

import numpy as np
import pytest
from survival_samples import changed, draw

import simstudy

METHODS = ["aft_spline", "aft_linear", "aft_unadjusted", "cox_adjusted", "cox_unadjusted"]
every_method = pytest.mark.parametrize("method", METHODS)
both_losses = pytest.mark.parametrize("method", ["aft_spline", "cox_adjusted"])


@every_method
def test_the_true_variables_are_found_among_many(method):
    fit = simstudy.fit(method, draw(n=400, p=600))
    sign = -1 if fit.scale == "hazard" else 1
    assert sign * fit.coef[:2] == pytest.approx([1, -0.8], abs=0.35)
    assert np.count_nonzero(fit.coef) < 30
    assert fit.se is None
    assert (fit.curves is None) == method.endswith("unadjusted")


@every_method
def test_units_and_constant_columns_change_nothing(method):
    sample, units = draw(tied=True), np.array([1e-6, 1e6, 1, 10, 1, 1])
    X = np.c_[(sample.X + 500) * units, np.full(sample.n, 0.1)]
    other = changed(sample, X=X, confounders=1e4 * sample.confounders + 1e6)
    for lam in (None, 0):
        fit, rescaled = (simstudy.fit(method, s, lam=lam) for s in (sample, other))
        assert rescaled.coef[:6] * units == pytest.approx(fit.coef, abs=1e-6)
        assert rescaled.coef[6] == 0
        if fit.scale == "response":
            expected = fit.predict(sample.X, sample.confounders)
            assert rescaled.predict(X, other.confounders) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "options"),
    [("aft_spline", {}), ("aft_spline", {"solver": "cd"}), ("cox_adjusted", {})],
)
@pytest.mark.filterwarnings("ignore:BIC is smallest")
@pytest.mark.parametrize("penalty", ["scad", "mcp", "hard", "lasso", "alasso", "enet", "bridge"])
def test_every_penalty_selects_and_its_chosen_lam_repeats_the_fit(method, options, penalty):
    simstudy.penalty("bridge")(lambda t, lam: lam / np.sqrt(t))
    sample, name = draw(n=300, p=12), f"{method}_{penalty}"
    fit = simstudy.fit(name, sample, **options)
    assert fit.coef[:2].all()
    assert np.count_nonzero(fit.coef) < 8
    chosen = {key: fit.tuning[key] for key in ("lam", "ridge") if key in fit.tuning}
    again = simstudy.fit(name, sample, **options, **chosen)
    assert again.coef == pytest.approx(fit.coef, abs=1e-6)


@every_method
def test_a_users_copy_of_scad_gives_the_same_fit(method):
    @simstudy.penalty("copy")
    def copy(t, lam):
        return lam * ((t <= lam) + np.maximum(3.7 * lam - t, 0) / (2.7 * lam) * (t > lam))

    sample = draw(p=60)
    expected = simstudy.fit(method, sample).coef
    assert simstudy.fit(f"{method}_copy", sample).coef == pytest.approx(expected, abs=1e-7)


@both_losses
def test_bootstrap_errors_are_seeded_and_only_for_selected_variables(method):
    sample = draw(n=200)
    first, same, other = (simstudy.fit(method, sample, bootstrap=10, seed=s) for s in (1, 1, 2))
    assert np.array_equal(np.isnan(first.se), first.coef == 0)
    assert np.array_equal(first.se, same.se, equal_nan=True)
    assert first.se[0] != other.se[0]
    assert first.tuning["bootstrap_failed"] == 0


@pytest.mark.parametrize("method", ["aft_unadjusted", "cox_unadjusted"])
def test_failed_resamples_are_counted(method):
    sample = draw(n=30, p=2)
    sample = changed(sample, event=np.arange(30) < 4)
    with pytest.warns(UserWarning, match="resamples had no estimate"):
        fit = simstudy.fit(method, sample, lam=0, bootstrap=60)
    assert 0 < fit.tuning["bootstrap_failed"] < 60
    assert np.isfinite(fit.se).all()


@every_method
def test_no_events_is_named(method):
    with pytest.raises(simstudy.FitError, match="no events"):
        simstudy.fit(method, changed(draw(), event=np.zeros(120)))


@both_losses
def test_a_repeated_column_needs_a_penalty(method):
    sample = draw(n=200)
    twice = changed(sample, X=np.c_[sample.X, sample.X[:, 0]])
    with pytest.raises(simstudy.FitError, match="7 covariates have rank 6"):
        simstudy.fit(method, twice, lam=0)
    coef = simstudy.fit(method, twice).coef
    assert coef[0] + coef[6] == pytest.approx(simstudy.fit(method, sample).coef[0], abs=0.1)


@both_losses
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_more_variables_than_cases_without_a_screen(method):
    sample = draw(n=80, p=150, d=0)
    fit = simstudy.fit(method, sample, screen="none")
    assert np.count_nonzero(fit.coef) <= sample.event.sum() // 2
    with pytest.raises(simstudy.FitError, match="no unpenalised fit"):
        simstudy.fit(method, sample, screen="none", lam=0)


@every_method
def test_tiny_ragged_samples_get_a_fit_or_a_named_failure(method):
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(80):
        n, p, d = rng.integers(1, 25), rng.integers(0, 9), rng.integers(0, 3)
        X, U = rng.normal(size=(n, p)), rng.normal(size=(n, d))
        y, event = rng.normal(size=n) + X.sum(axis=1), rng.random(n) < rng.random() + 0.2
        X, U, y = (np.round(v) if rng.random() < 0.5 else v for v in (X, U, y))
        sample, lam = simstudy.Sample(X, y, event, confounders=U), rng.choice([None, 0, 0.05])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            try:
                fit = simstudy.fit(method, sample, lam=lam)
            except simstudy.FitError as error:
                assert any(cause in str(error) for cause in ("events", "monotone", "unpenalised"))
                continue
        fitted += 1
        assert np.isfinite([*fit.tuning.values(), *fit.predict(X, U)]).all()
    assert fitted > 40
