"""A study may give one note in place of a warning that its design leads to."""

import pandas as pd
import pytest
from rich.console import Console

import simstudy
from simstudy import InputError
from simstudy._config.compose import compose
from simstudy._report.pages import terminal
from studies import STUDY

WORDS = "Stute's weights miss"
SCENARIO = "{name: regression, p: 3, coef: [1, 0.5]}"


def test_the_confounder_study_gives_its_advice_once(tmp_path):
    keys = {"out": tmp_path, "reps": 4, "jobs": 1, "figures": False, "methods": ["aft_linear"]}
    keys |= {"grid": {"d": 3, "error": "normal", "n": [60, 80]}, "scenario": {"p": 10}}
    folder = simstudy.run("confounder", quiet=True, **keys).folder
    screen = Console(record=True, width=1000)
    terminal.show(folder, screen)
    assert screen.export_text().count(WORDS) == 1
    problems = pd.read_parquet(folder / "problems.parquet")
    assert set(problems.status[problems.message.str.contains(WORDS)]) == {"note"}
    stored = pd.read_parquet(folder / "replicates.parquet").warnings.explode()
    warned = stored.str.contains(WORDS, na=False).sum()
    assert warned > 1

    simstudy.run("confounder", quiet=True, expected_warnings=None, **keys)
    problems = pd.read_parquet(folder / "problems.parquet")
    assert problems["count"][problems.message.str.contains(WORDS)].sum() == warned


@pytest.mark.parametrize("value", ["{ends:null}", "{ends:''}", "{1:text}", "[ends]"])
def test_each_expected_warning_needs_words_and_a_note(value):
    with pytest.raises(InputError, match="expected_warnings"):
        compose(["study=scmr", f"++expected_warnings={value}"])


def test_a_scenarios_warning_is_shown_once(project, capfd):
    project.plugin("""
        import warnings

        @simstudy.scenario("doubtful")
        def doubtful(rng, n=30):
            warnings.warn("this design is doubtful")
            X = rng.normal(size=(n, 2))
            return simstudy.Sample(X, rng.normal(X[:, 0])), simstudy.Truth(coef=[1, 0])
    """)
    project.write("conf/study/tiny.yaml", STUDY.replace(SCENARIO, "{name: doubtful}"))
    project.run(metrics=["squared_error"])
    assert "".join(capfd.readouterr()).count("this design is doubtful") == 1
