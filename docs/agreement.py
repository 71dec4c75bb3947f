"""Fill the generated parts of docs/agreement.md and the README from results/papers.

A part stands between ``<!-- NAME -->`` and ``<!-- end -->``. The text around it is left alone.
"""

from __future__ import annotations

import json
import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "docs/agreement.md", ROOT / "README.md")
PAPERS = {"scmr": "SCMR", "prom": "PROM", "pee": "PEE", "confounder": "Confounder"}


def _runs() -> dict[Path, dict]:
    found = {
        f.parent: json.loads(f.read_text()) for f in sorted(ROOT.glob("results/papers/*/run.json"))
    }
    return {folder: record for folder, record in found.items() if record["config"]["paper"]}


def _values() -> pd.DataFrame:
    files = {folder / "agreement.parquet": record for folder, record in _runs().items()}
    frames = [
        pd.read_parquet(f).assign(paper=r["config"]["paper"])
        for f, r in files.items()
        if f.exists()
    ]
    return pd.concat(frames, ignore_index=True).assign(agrees=lambda frame: frame.z <= 3)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _share(values: pd.DataFrame) -> str:
    return f"{values.agrees.sum():,} of {len(values):,} ({values.agrees.mean():.1%})"


def _misses(values: pd.DataFrame) -> str:
    """The methods and metrics that disagree, with how many of ours are higher and lower."""
    parts = []
    for method, own in values[~values.agrees].groupby("method"):
        metrics = []
        for metric, rows in own.groupby("metric"):
            higher = int((rows.value > rows.published).sum())
            counts = {"↑": higher, "↓": len(rows) - higher}
            metrics.append(" ".join([str(metric), *(f"{n}{s}" for s, n in counts.items() if n)]))
        parts.append(f"`{method}`: {', '.join(metrics)}")
    return "<br>".join(parts) or "none"


def _readme_table(summary: pd.DataFrame, values: pd.DataFrame) -> str:
    cell = "error == 't5' and censoring == 0.3 and n == 200"
    ours = summary.query(cell).set_index(["method", "metric", "term"]).sort_index()
    theirs = values.query(cell).set_index(["method", "metric", "term"]).sort_index().published
    metrics = {
        "mad": "MAD",
        "oracle_proportion": "true model found",
        "correct_zeros": "correct zeros",
    }

    def entry(key: tuple[str, str, str]) -> str:
        return f"{ours.value[key]:.2f} ± {ours.mcse[key]:.2f} [{theirs[key]:.2f}]"

    methods = ("scmr_alasso", "scmr_lasso", "scmr_scad", "scmr_naive")
    rows = [
        [f"`{method}`", *(entry((method, metric, "")) for metric in metrics)] for method in methods
    ]
    return _table(["method", *metrics.values()], rows)


def _claim() -> str:
    summary = pd.read_parquet(ROOT / "results/papers/confounder/summary.parquet")
    rows = []
    for metric in ("squared_error", "mme", "ree"):
        errors = summary[summary.metric == metric].pivot_table(
            "value", ["d", "error", "n"], "method"
        )
        lead = errors.drop(columns="aft_spline").min(axis=1) / errors.aft_spline
        rows.append(
            [f"`{metric}`", f"{(lead > 1).sum()} of {len(lead)}", f"{lead.min():.1f} times"]
        )
    return _table(["error", "cells where it is smallest", "the next method's is at least"], rows)


def parts() -> dict[str, str]:
    """Every generated part, by name."""
    values, found, overview = _values(), {}, []
    for paper, title in PAPERS.items():
        own = values[values.paper == paper]
        runs = {folder: r for folder, r in _runs().items() if r["config"]["paper"] == paper}
        fits = sum(r["fits_computed"] + r["fits_reused"] for r in runs.values())
        failed = sum(r["fits_failed"] for r in runs.values())
        reps = next(iter(runs.values()))["config"]["reps"]
        overview.append([title, f"{reps:,}", _share(own), f"{failed:,} of {fits:,}"])
        numbers = sorted(
            int(f.stem[5:]) for folder in runs for f in folder.glob("tables/table?.tex")
        )
        tables = {number: own[own.table == number] for number in numbers}
        rows = [
            [str(number), _share(part), _misses(part)]
            if len(part)
            else [str(number), "none published", ""]
            for number, part in tables.items()
        ]
        found[paper] = _table(["table", "agree", "do not agree"], rows)
        methods = [[f"`{method}`", _share(part)] for method, part in own.groupby("method")]
        found[f"{paper} methods"] = _table(["method", "agree"], methods)
    found["overview"] = _table(
        ["paper", "replicates", "published values that agree", "failed fits"], overview
    )
    summary = pd.read_parquet(ROOT / "results/papers/scmr/summary.parquet")
    scmr = values[values.paper == "scmr"]
    errors = scmr[scmr.metric == "se_mean"]
    rows = [["need no bootstrap", _share(scmr[scmr.metric != "se_mean"]), ""]]
    for title, part in [
        ("all", errors),
        *((f"{k:.0%}", v) for k, v in errors.groupby("censoring")),
    ]:
        ratio = (part.published / part.value).mean()
        rows.append(
            [
                f"bootstrap errors, {title} censoring".replace("all censoring", "all"),
                _share(part),
                f"{ratio:.2f}",
            ]
        )
    found["scmr bootstrap"] = _table(["values", "agree", "published / ours, on average"], rows)
    found["confounder claim"] = _claim()
    found["example"] = _readme_table(summary, scmr)
    return found


def filled(page: Path) -> str:
    """The page's text with its generated parts up to date."""
    current = parts()
    return re.sub(
        r"<!-- ([\w ]+) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n{current[match[1]]}\n<!-- end -->",
        page.read_text(encoding="utf-8"),
        flags=re.S,
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(filled(page), encoding="utf-8")
