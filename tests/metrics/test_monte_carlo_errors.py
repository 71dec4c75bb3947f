"""Monte Carlo errors and paired tests, against formulas and against repeated studies."""

import numpy as np
import pytest
from scipy import stats

from peers import run_r
from simstudy import Truth
from simstudy._metrics import summaries
from simstudy._metrics.paired import contrast, holm, marks
from simstudy._metrics.summaries import summarise

SUMMARIES = ["mean", "proportion", "median", "sd", "mad", "robust_sd"]


def replicates(summary, noise):
    return (noise > 0.5) * 1.0 if summary == "proportion" else noise


def test_closed_forms():
    x = np.random.default_rng(0).normal(size=40)
    assert summarise("mean", x, 0) == pytest.approx((x.mean(), stats.sem(x)))
    share = np.mean(x > 0)
    binomial = np.sqrt(share * (1 - share) / 40)
    assert summarise("proportion", (x > 0) * 1.0, 0) == pytest.approx((share, binomial))
    left_out = [np.delete(x, i).std(ddof=1) for i in range(40)]
    assert summarise("sd", x, 0) == pytest.approx((x.std(ddof=1), np.sqrt(39) * np.std(left_out)))


@pytest.mark.parametrize("summary", SUMMARIES)
def test_too_few_or_constant_values(summary):
    assert np.isnan(summarise(summary, np.array([np.nan]), 0)).all()
    assert np.isnan(summarise(summary, np.array([1.0]), 0)[1])
    assert summarise(summary, np.array([0.0, 1.0]), 0)[1] > 0
    assert summarise(summary, np.full(30, 0.1), 0)[1] == 0


@pytest.mark.parametrize("summary", SUMMARIES)
def test_the_error_matches_the_spread_over_repeated_studies(summary):
    studies = replicates(summary, np.random.default_rng(1).laplace(size=(500, 150)))
    if summary == "median":
        studies = np.abs(studies)
    value, mcse = np.transpose([summarise(summary, study, 0) for study in studies])
    assert np.sqrt(np.mean(mcse**2)) == pytest.approx(value.std(), rel=0.12)


@pytest.mark.parametrize(("summary", "constant"), [("median", 1.2533), ("robust_sd", 1.1664)])
def test_short_resamples_give_the_asymptotic_error_of_a_million_replicates(summary, constant):
    x = np.random.default_rng(2).normal(size=1_000_000)
    assert summarise(summary, x, 0)[1] == pytest.approx(constant / 1000, rel=0.12)
    assert summaries._resamples(len(x), 0).nbytes <= 16e6


def test_a_difference_of_means_is_the_paired_t_test(block, score):
    a, b, c = np.random.default_rng(3).normal(size=(3, 30, 1))
    a[0] = b[1] = np.nan
    fits = {"a": block(a), "b": block(b), "c": block(c)}
    table = score(["bias"], fits, Truth(coef=[0]), terms=["x1"]).comparison("b")
    assert table[["method", "n_pairs"]].to_numpy().tolist() == [["a", 28], ["c", 29]]
    test = stats.ttest_rel(a[2:, 0], b[2:, 0])
    row = table.iloc[0]
    assert (row.difference / row.mcse, row.p_value) == pytest.approx((test.statistic, test.pvalue))
    assert (row.lower, row.upper) == pytest.approx(test.confidence_interval())
    assert table.p_holm.min() == pytest.approx(min(1, 2 * table.p_value.min()))


@pytest.mark.parametrize("summary", SUMMARIES)
def test_paired_intervals_cover_for_methods_equal_in_distribution(summary):
    rng, covered = np.random.default_rng(4), []
    for _ in range(600):
        pair = replicates(summary, rng.normal(size=100) + 0.7 * rng.normal(size=(2, 100)))
        result = contrast(summary, *pair, 0)
        covered.append(result.lower <= 0 <= result.upper)
    # The bootstrap of a difference of medians errs on the safe side at 100 replicates.
    highest = 0.975 if summary in ("mean", "proportion", "sd") else 0.99
    assert 0.925 <= np.mean(covered) <= highest


def test_a_difference_that_never_varies_gets_the_sign_test():
    x = np.arange(4.0)
    assert contrast("mean", x, x, 0).p_value == 1
    assert contrast("mean", x + 0.1, x, 0).p_value == stats.binomtest(4, 4).pvalue


@pytest.mark.needs("R:stats")
def test_holm_equals_rs():
    p = [0.04, 0.001, 0.6, 0.012, 0.012, 0.9]
    adjusted = holm([np.nan, *p])
    np.testing.assert_allclose(adjusted[1:], run_r("list(p = p.adjust(p, 'holm'))", p=p)["p"])
    assert np.isnan(adjusted[0])


def test_the_ranking_follows_the_direction_and_skips_oracles(block, score):
    noise = np.random.default_rng(5).normal(size=(200, 2)) * [0.1, 0]
    fits = {
        "oracle": block(np.tile([1, 0], (200, 1))),
        "good": block(np.add([1, 0], noise)),
        "close": block(np.add([1, 0], 1.001 * noise[::-1])),
        "poor": block(np.zeros((200, 2))),
    }
    scores = score(["squared_error", "tp", "selected"], fits, Truth(coef=[1, 0]))
    found = scores.ranking(exclude=["oracle"]).groupby("metric").mark.agg(list).to_dict()
    assert found == {"squared_error": ["", "best", "tied", ""], "tp": ["", "best", "best", ""]}


def test_closeness_to_a_target_is_not_judged_by_a_shift_within_the_noise():
    rng = np.random.default_rng(6)
    x = rng.normal(size=100)
    x -= x.mean()
    shifted = {"a": 0.01, "b": 0.03, "c": -0.02, "d": -1}
    values = {method: x + shift + 0.001 * rng.normal(size=100) for method, shift in shifted.items()}
    assert marks("mean", 0, values, 0) == {"a": "best", "b": "tied", "c": "tied", "d": ""}
