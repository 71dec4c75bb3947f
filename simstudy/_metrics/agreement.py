"""How far our summaries are from a paper's published values."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd

from .._plugins import registry

_NOT_FACTORS = {"study", "table", "method", "metric", "term", "value", "step", "reps"}
COLUMNS = {
    **dict.fromkeys(["method", "metric", "term"], str),
    "table": int,
    **dict.fromkeys(["published", "step", "value", "mcse", "z"], float),
}


def _published(paper: str, study: str) -> list[dict[str, str]]:
    source = files("simstudy.conf") / "published" / f"{paper}.csv"
    if not source.is_file():
        return []
    rows = csv.DictReader(source.read_text(encoding="utf-8").splitlines())
    return [row for row in rows if row["study"] == study]


def _level(value: Any) -> float | str:
    """A factor's value in a form under which 1, 1.0 and "1" are equal."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _cell(row: Mapping[Any, Any], factors: Sequence[str]) -> frozenset[tuple[str, float | str]]:
    """The factors that have a value, with that value."""
    levels = {name: _level(row[name]) for name in factors if row[name] is not None}
    return frozenset((name, v) for name, v in levels.items() if v == v and v not in ("", "<NA>"))


def z_score(value: float, spread: float, count: int, published: Mapping[str, str]) -> float:
    """max(|ours − published| − step/2, 0) / (s·√(1/R + 1/reps)), with R `count`, s `spread`."""
    step = float(published["step"])
    gap = abs(value - float(published["value"])) - step / 2
    if math.isnan(gap + spread):
        return math.nan
    if gap <= step * 1e-9:
        return 0.0
    error = spread * math.sqrt(1 / count + 1 / int(published["reps"]))
    return gap / error if error else math.inf


def _spread(row: Mapping[Any, Any], tp: Mapping[Any, Any] | None) -> float:
    """Our standard deviation per replicate, kept above 0 for proportions and counts."""
    count, summary = row["n_ok"], registry.get("metric", row["metric"]).traits["summary"]
    if summary == "proportion":
        share = (row["value"] * count + 1) / (count + 2)
        return math.sqrt(share * (1 - share))
    if row["mcse"] == 0 and summary == "count":
        return 1 / math.sqrt(count + 2)
    if row["metric"] == "incorrect_zero_rate" and row["value"] == 0 and tp is not None:
        # A count that never varied, divided by the number of true variables, which here is tp.
        return 1 / math.sqrt(count + 2) / tp["value"]
    return row["mcse"] * math.sqrt(count)


def agreement(
    summary: pd.DataFrame, factors: Sequence[str], paper: str, study: str
) -> pd.DataFrame:
    """A row for each published value that `summary` has too, with the unsigned z between them.

    A cell matches only if it has exactly the published cell's factors: with one more, or one
    fewer, it is a different experiment.
    """
    records = summary.to_dict("records")
    ours = {
        (_cell(row, factors), row["method"], row["metric"], row["term"]): position
        for position, row in enumerate(records)
    }
    positions, rows = [], []
    for published in _published(paper, study):
        cell = _cell(published, [name for name in published if name not in _NOT_FACTORS])
        method, metric, term = published["method"], published["metric"], published["term"]
        position = ours.get((cell, method, metric, term))
        if position is None:
            continue
        row, tp = records[position], ours.get((cell, method, "tp", ""))
        spread = _spread(row, None if tp is None else records[tp])
        z = z_score(row["value"], spread, row["n_ok"], published)
        given = int(published["table"]), float(published["value"]), float(published["step"])
        positions.append(position)
        rows.append((method, metric, term, *given, row["value"], row["mcse"], z))
    cells = summary.iloc[positions][list(factors)].reset_index(drop=True)
    return pd.concat([cells, pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)], axis=1)
