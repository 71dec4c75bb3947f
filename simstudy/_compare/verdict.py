"""The rows of ``verdict.parquet``: each question's verdict, with the numbers behind it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from .._metrics.paired import holm
from .._report.labels import Labels
from .._report.text import plain
from .decision import Decision, Word
from .stages import Answer, FinishedStudy

OVERALL = "overall"


@dataclass(frozen=True)
class Finding:
    """A challenger against a rival, in one aspect of one design. Names are as they are printed.

    The columns are described in the manual, under the verdict's files.
    """

    penalty: str
    loss: str
    design: str
    aspect: str
    metric: str
    rival: str
    rival_value: float = math.nan
    difference: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    n_pairs: int = 0
    verdict: Word = "untested"
    p_holm: float = math.nan
    reps: int = 0
    failures: int = 0
    relative: bool = False
    high_is_best: bool = False
    margin: float = math.nan
    ratio_of_means: float = math.nan
    tuned_verdict: Word = "untested"
    effect: float = math.nan
    effect_lower: float = math.nan
    effect_upper: float = math.nan
    best_verdict: Word = "untested"
    best_effect: float = math.nan
    best_effect_lower: float = math.nan
    best_effect_upper: float = math.nan
    tuning_only: bool = False


def design_names(finished: FinishedStudy) -> list[str]:
    """Each cell's name: its value of the first factor and of any other that varies."""
    run, labels = finished.run, Labels(finished.run)
    shown = [f for f in run.factors if f in run.varying(run.cells) or f == run.factors[0]]
    return [labels.settings({f: run.at(cell)[f] for f in shown}) or "All" for cell in run.cells]


def _numbers(decision: Decision) -> dict[str, Any]:
    tuned, pairs = decision.tuned, decision.tuned.pairs
    own, rival = pairs.means()
    difference = pairs.difference()
    with np.errstate(all="ignore"):
        ratio = float(np.exp(np.log(np.where(own == rival, 1, own / rival)).mean()))
    numbers = {
        "rival_value": float(rival.mean()),
        "difference": difference.value,
        **dict(zip(("lower", "upper"), difference.interval(), strict=True)),
        "p_value": tuned.p_value,
        "n_pairs": difference.reps,
        "verdict": decision.word,
        "reps": pairs.reps,
        "failures": int(np.sum(~np.isfinite(pairs.own))),
        "ratio_of_means": ratio,
        "tuned_verdict": tuned.word,
        "tuning_only": decision.tuning_only,
    }
    ends = ("effect", "effect_lower", "effect_upper")
    numbers |= dict(zip(ends, tuned.effect(), strict=True))
    if best := decision.best:
        numbers["best_verdict"] = best.word
        numbers |= {f"best_{end}": value for end, value in zip(ends, best.effect(), strict=True)}
    return numbers


def _finding(answer: Answer, finished: FinishedStudy, labels: Labels, design: str) -> Finding:
    question, study = answer.question, finished.study
    return Finding(
        penalty=question.challenger,
        loss=study.settings.loss,
        design=design,
        aspect=question.aspect,
        metric=labels(answer.measure.metric),
        rival=labels(question.rival),
        relative=answer.measure.scale.relative,
        high_is_best=answer.measure.scale.high_is_best,
        margin=answer.measure.scale.margin,
        **(_numbers(answer.decision) if answer.decision else {}),
    )


def findings(studies: Sequence[FinishedStudy]) -> list[Finding]:
    """Every question's row: for each loss and challenger, the overall ones and then each design."""
    found = []
    for finished in studies:
        labels, names = Labels(finished.run), [OVERALL, *design_names(finished)]
        order = list(finished.study.challengers)
        rows = [
            (0 if a.question.cell is None else a.question.cell + 1, a) for a in finished.answers
        ]
        rows.sort(key=lambda row: (order.index(row[1].question.challenger), row[0]))
        found += [_finding(answer, finished, labels, names[place]) for place, answer in rows]
    adjusted = holm([finding.p_value for finding in found]).tolist()
    return [replace(finding, p_holm=p) for finding, p in zip(found, adjusted, strict=True)]


def as_arrow(found: Sequence[Finding]) -> pa.Table:
    """The rows, with their names in plain Unicode."""
    return pa.Table.from_pylist(
        [{k: plain(v) if isinstance(v, str) else v for k, v in asdict(f).items()} for f in found]
    )
