"""Designs, errors, confounders, missingness and true quantiles, against their definitions."""

import numpy as np
import pytest
from scipy import special, stats

from simstudy import InputError
from simstudy.scenarios.errors import error_law
from simstudy.scenarios.regression import regression

LAWS = {
    "normal": stats.norm(),
    "t5": stats.t(5),
    "t1": stats.cauchy(),
    "t2.5": stats.t(2.5),
    "laplace": stats.laplace(),
    "logistic": stats.logistic(),
    "extreme_value": stats.gumbel_l(loc=-np.log(np.log(2))),
}


def draw(seed=0, **parameters):
    return regression(np.random.default_rng(seed), **parameters)


@pytest.mark.parametrize("name", LAWS)
def test_errors_follow_scipys_distributions(name):
    levels = np.array([0.001, 0.25, 0.5, 0.9])
    np.testing.assert_allclose(error_law(name).quantile(levels), LAWS[name].ppf(levels), atol=1e-9)
    sample, _ = draw(n=20_000, p=1, coef=[0], intercept=3, sigma=2, error=name)
    assert stats.kstest((sample.y - 3) / 2, LAWS[name].cdf).pvalue > 0.001


@pytest.mark.parametrize("rho", [0, 0.6, -0.5])
@pytest.mark.parametrize(
    ("design", "law"), [("normal", stats.norm()), ("uniform", stats.uniform(-1, 2))]
)
def test_designs_have_their_marginals_and_second_moments(design, law, rho):
    sample, truth = draw(n=40_000, p=130, design=design, rho=rho)
    moment = truth.second_moment()
    np.testing.assert_allclose(sample.X.T @ sample.X / sample.n, moment, atol=0.03 * law.var())
    np.testing.assert_allclose(np.diag(moment), law.var())
    np.testing.assert_allclose(np.diag(moment, 1), rho * law.var())
    for column in (0, 128, 129):
        assert stats.kstest(sample.X[:, column], law.cdf).pvalue > 0.001


def test_normal_correlations_fall_geometrically():
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(draw(p=6, rho=0.5)[1].second_moment(), 0.5**lags)


@pytest.mark.parametrize(("n", "p"), [(1, 2), (5, 3), (3, 500)])
def test_coefficients_are_filled_with_zeros(n, p):
    sample, truth = draw(n=n, p=p, coef=[2, -1, 0], rho=0.3, censoring=0.2)
    assert sample.X.shape == (n, p)
    assert truth.coef.tolist() == [2, -1] + [0] * (p - 2)


@pytest.mark.parametrize("error", ["normal", "t5", "extreme_value"])
@pytest.mark.parametrize("tau", [0.1, 0.5, 0.75])
def test_true_quantiles_hold_at_every_value_of_the_covariate(error, tau):
    sample, truth = draw(
        n=60_000, p=2, coef=[1, -0.5], design="uniform", hetero=[0, -0.7], sigma=2, error=error
    )
    intercept, coef = truth.quantile(tau)
    below = sample.y <= intercept + sample.X @ coef
    for part in np.array_split(below[np.argsort(sample.X[:, 1])], 3):
        assert part.mean() == pytest.approx(tau, abs=0.012)


def test_a_tiny_quantile_slope_can_count_as_zero():
    example = {"p": 2, "coef": [1, -0.5], "intercept": 1, "design": "uniform"}
    intercept, coef = draw(**example, hetero=[0, -0.742])[1].quantile(0.25)
    assert (intercept, coef[1]) == pytest.approx((0.3255, 0.00047), abs=2e-5)
    truth = draw(**example, hetero=[0, -0.742], zero_below=0.001)[1]
    assert truth.quantile(0.25)[1].tolist() == [1, 0]
    assert truth.quantile(0.5)[1].tolist() == [1, -0.5]


def test_a_scale_that_changes_sign_leaves_only_the_median_linear():
    sample, truth = draw(n=40_000, hetero=[1], error="extreme_value")
    intercept, coef = truth.quantile(0.5)
    assert np.mean(sample.y <= intercept + sample.X @ coef) == pytest.approx(0.5, abs=0.01)
    with pytest.raises(InputError, match=r"hetero=.*tau=0\.25.*15\.8"):
        truth.quantile(0.25)


@pytest.mark.parametrize("exponent", [4, -4])
def test_confounder_effects_add_to_the_response(exponent):
    effects = ["cosine", "reciprocal", "exponential", "linear"]
    sample, _ = draw(confounders=effects, confounder_exponent=exponent, sigma=1e-12)
    a, b, c, d = sample.confounders.T
    expected = sample.X[:, 0] + np.cos(2 * np.pi * a) + 1 / (1 - b) - np.exp(exponent * c) + d
    np.testing.assert_allclose(sample.y, expected, atol=1e-9)


def test_missingness_is_monotone_with_the_given_hazards():
    logits = [[-1, 0.5, 1], [-0.5, -0.5, 0.7, 0, -1]]
    setting = {"n": 60_000, "p": 4, "coef": [1, 1], "rho": 0.5}
    sample, full = draw(**setting, missing_logits=logits)[0], draw(**setting)[0]
    lacks = np.isnan(sample.X)
    assert {tuple(row) for row in lacks} == {(0, 0, 0, 0), (1, 0, 0, 0), (1, 1, 0, 0)}
    np.testing.assert_array_equal(sample.X[~lacks], full.X[~lacks])
    y, (_, x2, x3, x4) = full.y, full.X.T
    first = special.expit(-1 + 0.5 * y + x3)
    second = special.expit(-0.5 - 0.5 * y + 0.7 * x2 - x4)
    # At the true hazards, each stage's logistic score equations have mean zero.
    columns = np.c_[np.ones(len(y)), y, full.X]
    for residual in (lacks[:, 1] - first, ~lacks[:, 1] * (lacks[:, 0] - second)):
        assert stats.ttest_1samp(columns * residual[:, None], 0).pvalue.min() > 0.001


@pytest.mark.parametrize(("missing", "censoring"), [(0, 0), (0.1, 0), (0.6, 0.4)])
def test_the_share_of_incomplete_cases_is_calibrated(missing, censoring):
    logits = [[-2, 1, 1], [0, 0.5, -1]]
    sample, _ = draw(
        n=200_000, p=3, rho=0.5, missing_logits=logits, missing=missing, censoring=censoring
    )
    assert np.isnan(sample.X).any(axis=1).mean() == pytest.approx(missing, abs=0.004)


def test_no_caller_can_alter_the_next_replicates_truth():
    truth = draw()[1]
    for shared in (truth.coef, truth.quantile(0.3)[1], truth.second_moment()):
        with pytest.raises(ValueError, match="read-only"):
            shared[0] = 7


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"error": "gauss"}, "error 'gauss' is unknown.*laplace"),
        ({"error": "t0"}, "error 't0' is unknown"),
        ({"p": 2, "coef": [1, 2, 3]}, "coef needs 3 covariates"),
        ({"p": 2, "hetero": [0, 0, 1]}, "hetero needs 3 covariates"),
        ({"coef": [np.inf]}, "coef=.*finite"),
        ({"sigma": 1, "intercept": np.inf}, "intercept=inf.*finite"),
        ({"xi": -np.inf}, "xi=-inf.*finite"),
        ({"confounders": ["exponential"], "confounder_exponent": 1000}, "confounder_exponent"),
        ({"missing": 0.3}, "missing=0.3 needs missing_logits"),
        ({"p": 1, "missing_logits": [[0], [0]]}, "missing_logits has 2 stages"),
        ({"p": 2, "missing_logits": [[0, 0, 1, 1]]}, "missing_logits needs 3 covariates"),
        ({"censoring": 0.6, "censoring_scale": "model"}, r"censoring=0.6 cannot be reached.*0\.5"),
        ({"censoring": 0.3, "censoring_min": -2}, "censoring_min=-2"),
        ({"censoring": 0.3, "censoring_min": 2, "censoring_max": 1}, "censoring_max=1"),
    ],
)
def test_bad_parameters_get_one_line_that_names_the_key(parameters, message):
    with pytest.raises(InputError, match=message) as caught:
        draw(**parameters)
    assert "\n" not in str(caught.value)
