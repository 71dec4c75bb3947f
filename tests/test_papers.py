"""The committed rebuild is what the code computes, and the docs are what the rebuild says."""

import json
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy._config.compose import compose
from simstudy._config.config import Config

ROOT = Path(__file__).parents[1]
PAPERS = ROOT / "results/papers"

SLICES = {
    "scmr": {"grid": {"error": "t5", "censoring": 0.3, "n": 100}},
    "prom_example1": {
        "grid": {"n": 200, "censoring": 0.3, "tau": 0.5},
        "methods": ["pipw", "prom_sir"],
    },
    "pee_censored": {"grid": {"n": 50, "sigma": 3}, "methods": ["bj_full", "bj_scad"]},
    "pee_missing": {"grid": {"model": 1, "sigma": 1}, "methods": ["aipw_full", "aipw_alasso"]},
    "confounder": {"grid": {"d": 1, "error": "normal", "n": 200}, "methods": ["aft_spline"]},
}


@pytest.mark.parametrize("study", SLICES)
def test_a_slice_gives_the_committed_summary(tmp_path, study):
    fresh = simstudy.run(study, out=tmp_path, figures=False, quiet=True, **SLICES[study]).summary
    keys = list(fresh.columns[: fresh.columns.get_loc("value")])
    kept = pd.read_parquet(PAPERS / study / "summary.parquet")
    both = fresh[fresh.metric != "seconds"].merge(kept, "left", on=keys, suffixes=("", "_kept"))
    # Another processor may round differently, and so choose another model in a rare replicate.
    close = (both.value - both.value_kept).abs() <= 0.1 * both.mcse_kept + 1e-9
    assert close.all(), f"run `make papers`:\n{both[~close]}"


def test_all_sixteen_tables_come_from_the_studies_as_they_are():
    assert len(list(PAPERS.glob("*/tables/table?.tex"))) == 16
    for file in PAPERS.glob("*/run.json"):
        for reading in (None, *json.loads(file.read_text())["config"]["readings"]):
            config = compose(
                [f"study={file.parent.name}", "out=results/papers"], reading=reading
            ).config
            record = json.loads((PAPERS / config.name / "run.json").read_text())
            assert (
                json.loads(json.dumps(config.as_dict()))
                == Config.from_dict(record["config"]).as_dict()
            ), "run `make papers`"


def test_the_generated_docs_are_current():
    generator = runpy.run_path(str(ROOT / "docs/agreement.py"))
    for page in generator["PAGES"]:
        assert "<!-- end -->" in page.read_text(encoding="utf-8")
        assert generator["filled"](page) == page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for path, _, anchor in (
        link.partition("#")
        for link in re.findall(r"\]\(([^):]+)\)", page.read_text(encoding="utf-8"))
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        text = target.read_text(encoding="utf-8") if anchor else ""
        # The build checks the links to headings that it generates itself.
        if text and not re.search(r"^(:::|<!-- listing: commands)", text, re.M):
            headings = re.findall(r"^#+ (.*)", text, re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
