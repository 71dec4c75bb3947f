"""Whether a challenger is better than a baseline, worse, tied or unclear, from paired scores.

Paired differences of an error are so skewed that the far tail of a t-test cannot be trusted. So
the tests are made on a bounded difference, and the plain means can only veto their result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtr, stdtrit

from .._core.arrays import Array, Mask

#: The chance that a whole comparison holds any false "better" or "worse".
ALPHA = 0.05
#: A challenger that fails on more than this share of the samples gets no other verdict.
MOST_FAILURES = 0.1

# The following are multiples of the margin.
#: A plain difference is cut off here before it is tested.
BOUND = 8
#: The variance counts one unseen difference of this size in each direction, so that a few
#: replicates that happen to agree prove nothing. The test for a difference relies on the far tail
#: of t, and needs the larger size to keep its level on skewed scores.
UNSEEN, UNSEEN_IN_TAIL = 4, 8
#: Mean errors that are further apart than this are no tie.
FAR = 2
#: A finer grid of λ can gain this much at the best point of one and the same path.
GRID_GAIN = 0.4

Word = Literal["better", "tied", "worse", "unclear", "failed", "untested"]


@dataclass(frozen=True)
class Scale:
    """How two scores are compared. Within the `margin` they are as good as each other.

    A `relative` margin is a share of the smaller score, and any other is in the score's units.
    """

    margin: float
    relative: bool
    high_is_best: bool = False

    @property
    def edge(self) -> float:
        """The margin as a bounded difference."""
        return 2 * self.margin / (2 + self.margin) if self.relative else self.margin

    @property
    def bound(self) -> float:
        """The largest bounded difference."""
        return 2.0 if self.relative else BOUND * self.margin

    def gap(self, own: Array, rival: Array) -> Array:
        """The bounded difference, above 0 where the challenger does worse.

        A missing score is that of a failed fit, which loses by as much as is possible.
        """
        with np.errstate(all="ignore"):
            gap = (rival - own) if self.high_is_best else (own - rival)
            if self.relative:
                gap = np.where(gap == 0, 0.0, 2 * gap / (np.abs(own) + np.abs(rival)))
        lost = (~np.isfinite(own)).astype(float) - ~np.isfinite(rival)
        scored = np.isfinite(own) & np.isfinite(rival)
        return np.where(scored, gap.clip(-self.bound, self.bound), lost * self.bound)


@dataclass(frozen=True)
class Pairs:
    """Two methods' scores, with a row for each design and a column for each replicate.

    `overlap` is the ratio of test rows to training rows if the replicates are splits of one data
    set, and so not independent (Nadeau and Bengio 2003).
    """

    own: Array
    rival: Array
    overlap: float = 0.0

    @classmethod
    def pooled(cls, designs: Sequence[Pairs]) -> Pairs:
        """Several designs, on the replicates that they all have."""
        reps = min(design.reps for design in designs)
        return cls(
            np.vstack([design.own[:, :reps] for design in designs]),
            np.vstack([design.rival[:, :reps] for design in designs]),
            max(design.overlap for design in designs),
        )

    @property
    def reps(self) -> int:
        """The number of replicates of each design."""
        return self.own.shape[1]

    @property
    def scored(self) -> Mask:
        """Where both methods have a score."""
        return np.isfinite(self.own) & np.isfinite(self.rival)

    def means(self) -> tuple[Array, Array]:
        """Each method's mean in each design, over the replicates where both have a score."""
        scored = self.scored
        with np.errstate(all="ignore"):
            own, rival = (
                np.where(scored, scores, 0).sum(axis=1) / scored.sum(axis=1)
                for scores in (self.own, self.rival)
            )
        return own, rival

    def difference(self) -> Mean:
        """The mean of own − rival, over the replicates where both have a score in every design."""
        whole = self.scored.all(axis=0)
        return Mean.of((self.own[:, whole] - self.rival[:, whole]).mean(axis=0), self.overlap)


@dataclass(frozen=True)
class Mean:
    """The mean of paired differences, with what a t-test needs."""

    value: float
    error: float
    reps: int

    @classmethod
    def of(cls, differences: Array, overlap: float = 0.0, unseen: float = 0.0) -> Mean:
        """From one difference per replicate."""
        reps = len(differences)
        if reps < 2:
            return cls(float(differences[0]) if reps else math.nan, math.nan, reps)
        variance = differences.var(ddof=1) + 2 * unseen**2 / (reps - 1)
        return cls(float(differences.mean()), math.sqrt(variance * (1 / reps + overlap)), reps)

    @property
    def p_value(self) -> float:
        """The two-sided test of a mean of 0."""
        return 2 * float(stdtr(self.reps - 1, -abs(self.value) / self.error))

    def interval(self, alpha: float = ALPHA) -> tuple[float, float]:
        """The two-sided confidence interval of level 1 − `alpha`."""
        half = self.error * float(stdtrit(self.reps - 1, 1 - alpha / 2))
        return self.value - half, self.value + half


@dataclass(frozen=True)
class Levels:
    """A comparison asks so many `questions`, and may look at one after each of its `stages`.

    The level that has been spent grows with the square of the number of replicates (Kim and DeMets
    1987), so the last stage, which can decide most, gets most.
    """

    questions: int
    stages: Sequence[int]

    def share(self, reps: int) -> float:
        """The share of the level for the stage that has so many replicates."""
        before = max((stage for stage in self.stages if stage < reps), default=0)
        return (reps**2 - before**2) / self.stages[-1] ** 2


@dataclass(frozen=True)
class Test:
    """What some `pairs` show. `gap` is their mean bounded difference.

    The `p_value` of its test allows for the stages, but not for the other questions.
    """

    word: Word
    gap: Mean
    p_value: float
    pairs: Pairs
    scale: Scale

    def effect(self) -> tuple[float, float, float]:
        """The size of the difference as it is reported, with the limits of its 95% interval.

        On a relative scale it is own/rival − 1 for the ratio that has the mean bounded difference.
        On any other it is the mean of own − rival.
        """
        if not self.scale.relative:
            plain = self.pairs.difference()
            return plain.value, *plain.interval()
        gaps = np.clip([self.gap.value, *self.gap.interval()], -2, 2)
        with np.errstate(divide="ignore"):
            value, lower, upper = (2 * gaps / (2 - gaps)).tolist()
        return value, lower, upper


def _is_tied(gap: Mean, pairs: Pairs, scale: Scale, levels: Levels) -> bool:
    """Whether the methods are shown to be within the margin, and their plain means allow it."""
    limits = gap.interval(2 * ALPHA * levels.share(pairs.reps))
    if scale.relative:
        means_allow = abs(scale.gap(*pairs.means()).mean()) < FAR * scale.edge
    else:
        means_allow = all(abs(end) < scale.edge for end in pairs.difference().interval())
    return means_allow and all(abs(limit) < scale.edge for limit in limits)


def _word(
    gap: Mean, differs: bool, pairs: Pairs, scale: Scale, levels: Levels, at_best: bool
) -> Word:
    failures = np.mean(~np.isfinite(pairs.own))
    if failures > MOST_FAILURES:
        return "failed"
    if pairs.reps < 2:
        return "untested"
    gap_of_means = scale.gap(*pairs.means()).mean()
    better = differs and gap.value < -at_best * GRID_GAIN * scale.edge and gap_of_means < 0
    # A path only has to confirm a gain as tuned, so there a gain within the margin counts too.
    if _is_tied(gap, pairs, scale, levels) and not (better and at_best):
        return "tied"
    if differs and gap.value > 0 and (gap_of_means > 0 or failures):
        return "worse"
    return "better" if better else "unclear"


def paired_test(pairs: Pairs, scale: Scale, levels: Levels, *, at_best: bool = False) -> Test:
    """Test the scores of the tuned fits, or with `at_best` those of the paths' best points."""
    gaps, margin = scale.gap(pairs.own, pairs.rival).mean(axis=0), scale.edge / len(pairs.own)
    gap = Mean.of(gaps, pairs.overlap, UNSEEN * margin)
    p_value = Mean.of(gaps, pairs.overlap, UNSEEN_IN_TAIL * margin).p_value
    p_value = min(p_value / levels.share(pairs.reps), 1.0)
    word = _word(gap, p_value < ALPHA / levels.questions, pairs, scale, levels, at_best)
    return Test(word, gap, p_value, pairs, scale)


@dataclass(frozen=True)
class Decision:
    """One question, judged as `tuned` and, if both methods have a path, at its `best` point."""

    tuned: Test
    best: Test | None

    @classmethod
    def of(cls, tuned: Pairs, best: Pairs | None, scale: Scale, levels: Levels) -> Decision:
        """From the scores of the tuned fits and of the best points."""
        at_best = None if best is None else paired_test(best, scale, levels, at_best=True)
        return cls(paired_test(tuned, scale, levels), at_best)

    @property
    def tuning_only(self) -> bool:
        """Whether the challenger is better as tuned, but its path is not shown to be better."""
        return self.tuned.word == "better" and self.best is not None and self.best.word != "better"

    @property
    def word(self) -> Word:
        """The verdict. It is that of the tuned fits, but "better" needs a better path too."""
        return "unclear" if self.tuning_only else self.tuned.word

    @property
    def is_open(self) -> bool:
        """Whether more replicates could change an unclear verdict."""
        if self.best is not None and self.tuning_only:
            return self.best.word == "unclear"
        return self.word == "unclear"
