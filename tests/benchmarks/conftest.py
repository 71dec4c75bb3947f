"""Benchmarks record ratios to a peer. They assert that answers are right, never fast.

A case is skipped if its peer is missing. R packages are taken from the ``Rscript`` on the PATH,
and these variables name peers that are installed elsewhere. An R that is named needs jsonlite too.

    GLMNET_RSCRIPT           an Rscript with glmnet, such as conda-forge's r-glmnet 5
    GRPREG_RSCRIPT           an Rscript with grpreg
    SIMDESIGN_RSCRIPT        an Rscript with SimDesign
    ADELIE_PYTHON            a Python with adelie
    SIMSTUDY_PYTHON_<commit> a Python with that release, which spares compiling it
    SIMSTUDY_PEER            the command of another version, for the rebuild of all papers
"""

import csv
from pathlib import Path

import pytest

RATIOS = Path("results/benchmarks.csv")
_rows = []


@pytest.fixture
def record():
    """Record ``peer_value / ours``: seconds, unless `unit` says otherwise. Higher is better."""

    def add(case, *, ours, peer, peer_value, target=None, unit="s"):
        ratio = peer_value / ours
        _rows.append(
            {
                "case": case,
                "ours": f"{ours:.3g}",
                "peer": peer,
                "peer_value": f"{peer_value:.3g}",
                "unit": unit,
                "ratio": f"{ratio:.2f}",
                "target": "" if target is None else f"{target:.3g}",
                "met": "" if target is None else "yes" if ratio >= target else "no",
            }
        )

    return add


def pytest_terminal_summary(terminalreporter):
    if not _rows:
        return
    RATIOS.parent.mkdir(exist_ok=True)
    with RATIOS.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, _rows[0])
        writer.writeheader()
        writer.writerows(_rows)
    terminalreporter.section(f"ratios to peers, also in {RATIOS}")
    for row in _rows:
        goal = f" (target {row['target']}, met: {row['met']})" if row["target"] else ""
        terminalreporter.line(f"{row['case']}: {row['ratio']} against {row['peer']}{goal}")
