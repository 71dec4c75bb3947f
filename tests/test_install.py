"""The package as users get it: from a wheel or a git URL, used in an empty folder."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pandas as pd
import pytest
from numba.core.caching import UserProvidedCacheLocator

from simstudy._core.cache import cache_folder

ROOT = Path(__file__).parents[1]
FIRST_STEPS = """
simstudy compare atan.py reps=3 grid.setting=strong
simstudy run -m study=compare_ls plugins=atan.py penalties=atan reps=3 grid.setting=strong \
    name=gamma options.atan.gamma=0.05,0.2 figures=false
simstudy run study=scmr plugins=atan.py penalties=atan reps=3 bootstrap=0 figures=false
simstudy new mine
cd mine
simstudy run study=mine reps=3 figures=false
"""


def call(*command, **where):
    done = subprocess.run(command, capture_output=True, text=True, **where)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_source(folder):
    for name in ("simstudy", "examples", "methods", "scenarios", "conf"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def compiled_kernels(package, cache):
    """A cache for `package` with this checkout's kernels, which take minutes to compile."""
    ours = cache_folder("numba", "NUMBA_CACHE_DIR")
    name = UserProvidedCacheLocator.get_suitable_cache_subpath
    for file in ROOT.glob("methods/**/__init__.py"):
        old, new = name(file), name(package / file.relative_to(ROOT))
        for found in ours.glob(f"*/{old}"):
            shutil.copytree(found, cache / found.parent.name / new)
    return cache


def install(requirement, folder):
    """The variables for a new environment with simstudy of its own and our other packages."""
    venv.create(folder, symlinks=True)
    site = next(folder.glob("lib/*/site-packages"))
    (site / "others.pth").write_text(sysconfig.get_path("purelib"))
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    call(folder / "bin/python", "-m", "pip", "install", *flags, requirement)
    return os.environ | {
        "PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "NUMBA_CACHE_DIR": str(compiled_kernels(site / "simstudy", folder / "kernels")),
    }


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    source = copy_of_source(folder / "source")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    return install(next(folder.glob("*.whl")), folder / "env")


def test_a_new_users_first_steps_run_on_the_wheel(wheel, tmp_path):
    probe = "import simstudy.methods as m; print(m.__file__)"
    assert "env/lib" in call("python", "-c", probe, env=wheel, cwd=tmp_path)
    assert "env/lib" in call("python", "-c", probe, env=wheel, cwd=ROOT)
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    (tmp_path / "atan.py").write_text(re.search(r"```python\n(.*?)```", text, re.S)[1])
    call("sh", "-ec", FIRST_STEPS, env=wheel, cwd=tmp_path)
    results = tmp_path / "results"
    assert "atan" in (results / "scmr/tables/table1.tex").read_text().lower()
    promised = ["report.html", "report.tex", "references.bib", "tables/design.tex"]
    assert all((results / "compare/atan" / name).exists() for name in promised)
    assert list(results.glob("compare/atan/figures/*.pdf"))
    # The comparison has fitted the baselines and the first value of γ.
    assert json.loads((results / "gamma/run.json").read_text())["fits_computed"] == 3
    for folder in ("results/gamma", "results/compare_cox", "mine/results/mine"):
        summary = pd.read_parquet(tmp_path / folder / "summary.parquet")
        assert summary.method.str.endswith("_atan").any()
        assert not summary.n_failed.any()


@pytest.mark.needs("git")
def test_a_git_url_rebuilds_the_first_papers_tables(tmp_path):
    source = copy_of_source(tmp_path / "source")
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "-c",
        "commit.gpgsign=0",
    ]
    for step in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        call(*git, *step, cwd=source)
    env = install(f"git+{source.as_uri()}", tmp_path / "env")
    empty = tmp_path / "empty"
    empty.mkdir()
    call(
        "simstudy",
        "reproduce",
        "scmr",
        "reps=3",
        "bootstrap=5",
        "figures=false",
        env=env,
        cwd=empty,
    )
    tables = sorted(file.name for file in empty.glob("results/*/tables/table?.tex"))
    assert tables == [f"table{number}.tex" for number in range(1, 7)]
