"""The words of a verdict, on scores whose truth is known."""

import numpy as np
import pytest
from real_pairs import false_share
from scipy import stats

from simstudy._compare.decision import Decision, Levels, Mean, Pairs, Scale, paired_test

ERROR, COUNT = Scale(0.1, relative=True), Scale(0.25, relative=False)
LEVELS = Levels(questions=300, stages=(3, 50, 200, 600, 2000))


def errors(ratio, reps=200, noise=0.1):
    """Pairs of skewed errors, of which the first is typically `ratio` times the second."""
    rng = np.random.default_rng(0)
    rival = rng.chisquare(3, (1, reps))
    return Pairs(ratio * rival * np.exp(noise * rng.standard_normal(reps)), rival)


def word(pairs, scale=ERROR):
    return paired_test(pairs, scale, LEVELS).word


@pytest.mark.parametrize(
    ("pairs", "wanted"),
    [
        (errors(0.7), "better"),
        (errors(1.4), "worse"),
        (errors(1.05), "tied"),
        (errors(1, noise=1.5, reps=50), "unclear"),
        (errors(1, noise=0, reps=3), "unclear"),
        (errors(1, reps=1), "untested"),
    ],
)
def test_each_word_needs_its_evidence(pairs, wanted):
    assert word(pairs) == wanted


def test_the_effect_is_the_typical_ratio():
    value, lower, upper = paired_test(errors(0.7, noise=0), ERROR, LEVELS).effect()
    assert lower < value < upper
    assert value == pytest.approx(-0.3)


@pytest.mark.parametrize("ratio", [0.7, 1])
def test_rare_disasters_veto_better_and_tied(ratio):
    pairs = errors(ratio)
    pairs.own[0, :2] *= 300
    assert word(pairs) == "unclear"


@pytest.mark.parametrize(("share", "wanted"), [(0.01, "tied"), (0.09, "worse"), (0.2, "failed")])
def test_a_failed_fit_counts_against_its_method(share, wanted):
    pairs = errors(1, reps=600)
    pairs.own[0, : round(600 * share)] = np.nan
    assert word(pairs) == wanted


def test_counts_tie_only_within_a_fraction_of_a_variable():
    rival = np.ones((1, 2000))
    own = rival + (np.arange(2000) % 25 == 0)
    assert word(Pairs(own, rival), COUNT) == "tied"
    assert word(Pairs(rival + 20 * (own - rival), rival), COUNT) == "worse"


def test_a_higher_score_can_be_the_better_one():
    rival = np.random.default_rng(0).normal(0.7, 0.03, (1, 100))
    assert word(Pairs(rival + 0.05, rival), Scale(0.02, False, high_is_best=True)) == "better"


@pytest.mark.parametrize(
    ("best", "wanted", "is_open"),
    [(errors(0.8), "better", False), (errors(0.98), "unclear", False), (None, "better", False)],
)
def test_better_needs_a_better_path_too(best, wanted, is_open):
    decision = Decision.of(errors(0.7), best, ERROR, LEVELS)
    assert (decision.word, decision.is_open) == (wanted, is_open)
    assert decision.tuning_only == (wanted == "unclear")


def test_the_mean_is_students_and_widens_for_overlapping_splits():
    values = np.random.default_rng(0).normal(0.3, 1, 40)
    plain, peer = Mean.of(values), stats.ttest_1samp(values, 0)
    assert plain.p_value == pytest.approx(peer.pvalue)
    assert plain.interval() == pytest.approx(tuple(peer.confidence_interval()))
    assert Mean.of(values, overlap=0.5).error == pytest.approx(plain.error * np.sqrt(21))


def test_real_pairs_that_do_not_differ_seldom_give_any_verdict():
    assert 0 < false_share(commands=1500, copies=1) <= 0.05


def test_the_stages_share_the_whole_level_and_the_last_gets_most():
    shares = [Levels(1, (50, 150, 400)).share(reps) for reps in (50, 150, 400)]
    assert shares == pytest.approx([1 / 64, 8 / 64, 55 / 64])
    assert Levels(1, (30,)).share(30) == 1


def test_a_difference_at_the_margin_is_seldom_a_tie_at_any_stage():
    rng, levels, ties = np.random.default_rng(0), Levels(300, (50, 150, 400)), 0
    for _ in range(500):
        gaps = rng.normal(ERROR.edge, 0.2, (1, 400))
        looks = (Pairs(2 + gaps[:, :reps], 2 - gaps[:, :reps]) for reps in levels.stages)
        ties += any(paired_test(pairs, ERROR, levels).word == "tied" for pairs in looks)
    assert 0 < ties / 500 <= 0.06
