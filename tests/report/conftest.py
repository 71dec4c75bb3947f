"""Made-up run folders, in which every summary's value can be told from its keys."""

import itertools
import json
import re
import subprocess
import zlib
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

CONF = files("simstudy.conf")
BY_TERM = {"selected", "bias", "sd", "se_mean", "mse", "coverage", "sd_robust", "se_median"}
PROBLEM = ["method", "status", "message", "count", "replicate"]


def made_up(*keys):
    return 0.1 + zlib.crc32(repr(keys).encode()) % 8000 / 10000


def study_config(name, **changes):
    config = {"study_name": name}
    for group in ("study", "table"):
        config |= OmegaConf.to_container(OmegaConf.load(str(CONF / group / f"{name}.yaml")))
    return config | {"figures": False} | changes


def _agreement(config, summary):
    path = CONF / "published" / f"{config['paper']}.csv"
    published = pd.read_csv(path, dtype={"term": str}).fillna({"term": ""})
    published = published[published.study == config["study_name"]]
    keys = [key for key in [*config["grid"], "method", "metric", "term"] if key in published]
    published = published[[*keys, "table", "value", "step"]].rename(columns={"value": "published"})
    both = summary.merge(published, on=keys)
    return both.assign(z=np.where(np.arange(len(both)) % 10 == 0, 4.5, 1.0))


def _replicates(cells, methods):
    rng, truth = np.random.default_rng(0), np.array([0.5, 1, 1.5, 2])
    return pd.DataFrame(
        cell
        | {"replicate": r, "method": method, "status": "ok", "scale": "response"}
        | {"intercept": 1.0, "intercept_se": None, "true_intercept": 1.0, "true_coef": truth}
        | {"coef": truth + rng.normal(0, 0.1, 4), "se": np.full(4, 0.1)}
        for cell, method, r in itertools.product(cells, methods, range(20))
    )


def write_folder(folder, config, *, added=(), problems=(), value=made_up):
    """`problems` holds a method, status, message and count, which apply to every cell."""
    folder.mkdir(parents=True, exist_ok=True)
    grid, methods, reps = config["grid"], [*config["methods"], *added], config.get("reps", 100)
    cells = [dict(zip(grid, levels, strict=True)) for levels in itertools.product(*grid.values())]
    terms = config.get("terms") or [f"x{j}" for j in range(1, 9)]
    summary = pd.DataFrame(
        cell
        | {"method": method, "metric": metric, "term": term, "mcse": 0.012, "n_ok": reps}
        | {"value": value(*cell.values(), method, metric, term), "n_failed": 0}
        for cell, method, metric in itertools.product(cells, methods, config["metrics"])
        for term in (terms if metric in BY_TERM else [""])
    )
    frames = {
        "summary": summary,
        "cells": pd.DataFrame(
            cell | {"reps": reps, "censoring_achieved": 0.287, "missing_achieved": 0.0}
            for cell in cells
        ),
        "problems": pd.DataFrame(
            [[*cell.values(), *problem, 7] for cell in cells for problem in problems],
            columns=[*grid, *PROBLEM],
        ),
        "replicates": _replicates(cells, methods),
    }
    if config.get("paper") and len(agreement := _agreement(config, summary)):
        frames["agreement"] = agreement
    if baseline := config.get("baseline"):
        others = summary[summary.method != baseline]
        frames["comparison"] = others.assign(
            baseline=baseline,
            difference=others.value - 0.5,
            lower=others.value - 0.52,
            upper=others.value - 0.48,
            p_value=0.001,
            p_holm=np.where(others.value > 0.7, 0.004, 0.4),
            n_pairs=reps,
        ).drop(columns="value")
        marks = dict(zip(methods, ["best", "tied"], strict=False))
        frames["ranking"] = summary.assign(mark=summary.method.map(marks).fillna(""))
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet")
    info = {
        "name": folder.name,
        "command": "simstudy run study=made_up 'methods=[a,b]'",
        "config": config,
        "factors": list(grid),
        "methods": methods,
        "added_methods": list(added),
        "versions": {"simstudy": "0.1.0"},
    }
    (folder / "run.json").write_text(json.dumps(info))
    return folder


def hostile_config():
    return {
        "title": r"50% of <b>A & B</b> \input{x} $5 [bold]",
        "grid": {"a_b%": ["[x]", "<i>&#", "$y$"], "n": [10, 20]},
        "methods": [
            "my_lasso 100%",
            r"\bad{ ~^ $x^$",
            "[red]λ̂₁ Ångström[/red]",
            "<script>alert(1)</script>",
            "_hidden* 中文 Ж",
            "a_very_long_name_" * 5,
        ],
        "metrics": ["m_1 & <2>", "Wide" * 12, "bias", "sd", "se_mean", "selected"],
        "terms": ["x1", "x2"],
        "baseline": "my_lasso 100%",
        "figures": False,
    }


def typeset(tables, folder, preamble=""):
    """Compile the files in the plain article class, and return the log's complaints."""
    body = "".join(f"\\input{{{path}}}\\clearpage\n" for path in tables)
    (folder / "all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}{preamble}\n"
        f"\\begin{{document}}\n{body}\\end{{document}}\n"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    log = (folder / "all.log").read_text(errors="replace")
    return re.findall(r"Overfull.*|.*Float too large.*|Missing character.*", log)


@pytest.fixture(name="study_config", scope="session")
def study_config_fixture():
    return study_config


@pytest.fixture(name="made_up", scope="session")
def made_up_fixture():
    return made_up


@pytest.fixture(name="typeset", scope="session")
def typeset_fixture():
    return typeset


@pytest.fixture
def hostile():
    return hostile_config()


@pytest.fixture
def make_folder(tmp_path):
    return lambda config, name="run", **more: write_folder(tmp_path / name, config, **more)
