"""All the metrics of one cell: their summaries, paired comparisons and ranking."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._contracts import Array, FitBlock, Mask, Sample, Truth
from .._errors import unknown
from .._plugins import registry
from .._plugins.registry import Entry
from .blocks import TruthBlock, as_scored
from .evaluate import evaluate
from .paired import contrast, holm, marks
from .series import Chunk, Series
from .summaries import summarise

SUMMARY = {
    **dict.fromkeys(["method", "metric", "term"], str),
    **dict.fromkeys(["value", "mcse"], float),
    **dict.fromkeys(["n_ok", "n_failed"], int),
}
COMPARISON = {
    **dict.fromkeys(["method", "baseline", "metric", "term"], str),
    **dict.fromkeys(["difference", "mcse", "lower", "upper", "p_value", "p_holm"], float),
    "n_pairs": int,
}
RANKING = dict.fromkeys(["method", "metric", "term", "mark"], str)


class CellScores:
    """The per-replicate values of a cell's metrics, gathered block by block.

    No result depends on how the replicates are cut into blocks.

    Parameters
    ----------
    reference
        The method that relative metrics divide by. Without it they have no rows.
    terms
        The terms that per-term metrics are limited to.
    seed
        Seeds the bootstrap behind the Monte Carlo errors that have no closed form.
    """

    def __init__(
        self,
        metrics: Sequence[str],
        methods: Sequence[str],
        *,
        reference: str | None,
        terms: Sequence[str] | None,
        seed: int,
    ) -> None:
        for term in terms or ():
            if not re.fullmatch(r"intercept|x[1-9]\d*", str(term)):
                raise unknown("terms: term", term, ["intercept", "x1", "x2", "..."])
        entries = [registry.get("metric", name) for name in dict.fromkeys(metrics)]
        self._metrics = [m for m in entries if reference in methods or not m.traits["relative"]]
        self._methods, self._reference, self._seed = list(methods), reference or "", seed
        self._ok: dict[str, list[Mask]] = {method: [np.empty(0, bool)] for method in methods}
        self._with_se: set[str] = set()
        self._series = {
            (method, metric.name): Series(metric, terms)
            for method in methods
            for metric in self._metrics
        }
        self.needs_samples = any("sample" in metric.traits["takes"] for metric in self._metrics)

    def add(
        self,
        fits: Mapping[str, FitBlock],
        truths: Mapping[str, Sequence[Truth]],
        samples: Sequence[Sample] | None,
    ) -> None:
        """Score the next replicates. Each method's truths are at its own quantile level."""
        if self.needs_samples and samples is None:
            raise ValueError("these metrics need the samples")
        stacked: dict[int, TruthBlock] = {}
        for method in self._methods:
            block, own = as_scored(fits[method]), truths[method]
            if not len(own):
                continue
            if id(own) not in stacked:
                stacked[id(own)] = TruthBlock(own)
            truth = stacked[id(own)]
            count, p = truth.coef.shape
            self._ok[method].append(block.ok.copy())
            if not (np.isnan(block.se).all() and np.isnan(block.intercept_se).all()):
                self._with_se.add(method)
            chunks: list[Chunk] = []
            for metric in self._metrics:
                values = evaluate(metric, block, truth, samples)
                self._series[method, metric.name].add(values, count, p, chunks)

    def summary(self) -> pd.DataFrame:
        """Each metric's value and Monte Carlo error, with the counts of good and failed fits."""
        rows = []
        for metric, term, by_method in self._groups():
            for method, values in by_method.items():
                ok = self._succeeded(method, metric)
                result = summarise(metric.traits["summary"], values, self._seed)
                rows.append((method, metric.name, term, *result, ok.sum(), (~ok).sum()))
        return self._frame(rows, SUMMARY)

    def comparison(self, baseline: str) -> pd.DataFrame:
        """Each other method less `baseline`, on the replicates where both have a value."""
        if baseline not in self._methods:
            raise unknown("baseline", baseline, self._methods)
        rows = []
        for metric, term, by_method in self._groups():
            if baseline not in by_method:
                continue
            base = by_method.pop(baseline)
            summary = metric.traits["summary"]
            results = [contrast(summary, own, base, self._seed) for own in by_method.values()]
            adjusted = holm([result.p_value for result in results])
            for method, (*result, pairs), p_holm in zip(by_method, results, adjusted, strict=True):
                rows.append((method, baseline, metric.name, term, *result, p_holm, pairs))
        return self._frame(rows, COMPARISON)

    def ranking(self, exclude: Collection[str] = ()) -> pd.DataFrame:
        """The best method and those tied with it. Methods in `exclude` do not compete."""
        rows = []
        for metric, term, by_method in self._groups():
            if metric.traits["best"] is None:
                continue
            rivals = {method: own for method, own in by_method.items() if method not in exclude}
            found = marks(metric.traits["summary"], metric.traits["best"], rivals, self._seed)
            rows += [(method, metric.name, term, found.get(method, "")) for method in by_method]
        return self._frame(rows, RANKING)

    def _succeeded(self, method: str, metric: Entry) -> Mask:
        ok = np.concatenate(self._ok[method])
        return ok & np.concatenate(self._ok[self._reference]) if metric.traits["relative"] else ok

    def _values(self, method: str, metric: Entry, term: str) -> Array:
        values = self._series[method, metric.name].values(term)
        if not metric.traits["relative"]:
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return values / self._series[self._reference, metric.name].values(term)

    def _groups(self) -> Iterator[tuple[Entry, str, dict[str, Array]]]:
        """Each metric and term, with the values of the methods to which it applies."""
        for metric in self._metrics:
            failed = {m for m in self._methods if not self._succeeded(m, metric).any()}
            terms = {
                method: self._series[method, metric.name].terms
                for method in self._methods
                if method in failed or method in self._with_se or not metric.traits["needs_se"]
            }
            for term in sorted({t for own in terms.values() for t in own}, key=_position):
                found = {m: self._values(m, metric, term) for m in terms if term in terms[m]}
                kept = {m: v for m, v in found.items() if m in failed or not np.isnan(v).all()}
                yield metric, term, kept

    def _frame(self, rows: Sequence[tuple[Any, ...]], columns: Mapping[str, Any]) -> pd.DataFrame:
        ordered = sorted(rows, key=lambda row: self._methods.index(row[0]))
        return pd.DataFrame(ordered, columns=list(columns)).astype(columns)


def _position(term: str) -> int:
    return int(term[1:]) if term.startswith("x") else -(term == "")
