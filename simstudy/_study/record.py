"""``run.json``: what a run was, in enough detail to find its fits and its data again."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._errors import InputError, describe
from .._options import resolve
from .._plugins import loading, registry
from .._plugins.fingerprint import Fingerprint
from .._plugins.sources import digest
from .._runner.work import Task
from .._setting import Setting, changed_keys
from .._store.files import read_json
from .._store.store import FORMAT, check_format
from .compose import Request
from .config import PRACTICAL
from .plan import FIRST_SAMPLE, Cell, Plan, setting_folder

LIBRARIES = ("simstudy", "numpy", "scipy", "numba", "pandas", "pyarrow", "hydra-core", "joblib")


def to_record(plan: Plan, folder: Path, counts: Mapping[str, int]) -> dict[str, Any]:
    """The content of ``run.json``. Paths are relative to `folder`, so that results can move."""

    def relative(path: str | Path) -> str:
        return os.path.relpath(Path(path).resolve(), folder.resolve())

    def cell_record(cell: Cell) -> dict[str, Any]:
        parameters = dict(cell.setting.parameters)
        if cell.setting.file_digest:
            parameters["file"] = relative(parameters["file"])
        return {
            "factors": cell.factors,
            "parameters": parameters,
            "file_digest": cell.setting.file_digest,
            **{key: getattr(cell, key) for key in ("reps", "p", "size", "as_published")},
            "fits": {label: vars(task) for label, task in cell.tasks.items()},
        }

    return {
        "format": FORMAT,
        "study": plan.config["study_name"],
        "name": plan.config["name"],
        "command": plan.request.command,
        **counts,
        "versions": {"python": platform.python_version()} | {n: version(n) for n in LIBRARIES},
        "factors": plan.factors,
        "methods": plan.methods,
        "added_methods": plan.added,
        "oracles": plan.oracles,
        "config": plan.config,
        "store": relative(plan.request.out / "store"),
        "plugins": [relative(plan.request.find(path)) for path in plan.config["plugins"]],
        "cells": [cell_record(cell) for cell in plan.cells],
    }


def read_record(folder: Path) -> dict[str, Any]:
    """The record in a run's folder."""
    record = read_json(folder / "run.json")
    if record is None:
        below = sorted(str(file.parent) for file in folder.glob("*/run.json"))
        hint = f"; runs below it: {', '.join(below)}" if below else ""
        raise InputError(f"{folder} is not a run's folder: it has no readable run.json{hint}")
    check_format(folder / "run.json", record.get("format"))
    return record


def from_record(record: Mapping[str, Any], folder: Path) -> Plan:
    """The plan of a finished run, if its scenario still draws the same data."""
    config = record["config"]
    loading.load_files(folder / path for path in record["plugins"])
    scenario = registry.get("scenario", config["scenario"]["name"])
    code = Fingerprint([scenario]).code
    names = (record[key] for key in ("factors", "methods", "added_methods", "oracles"))
    plan = Plan(Request(config, command=record["command"]), *names)
    for kept in record["cells"]:
        parameters, file_digest = dict(kept["parameters"]), None
        if kept["file_digest"] and (file := folder / parameters["file"]).is_file():
            parameters["file"], file_digest = str(file.resolve()), digest(file.read_bytes())
        values = resolve("scenario", scenario.options, parameters)
        setting = Setting(
            scenario.name, {k: values[k] for k in parameters}, config["seed"], file_digest
        )
        tasks = {label: Task(**task) for label, task in kept["fits"].items()}
        sizes = (kept[key] for key in ("reps", "p", "size", "as_published"))
        plan.cells.append(Cell(kept["factors"], setting, tasks, *sizes))
        if plan.cells[-1].folder != setting_folder(
            setting, code | {FIRST_SAMPLE: _witness(setting)}
        ):
            raise InputError(f"the scenario {scenario.name} has changed since the run in {folder}")
    return plan


def _witness(setting: Setting) -> str:
    try:
        return setting.witness()
    except Exception as error:
        raise InputError(f"the scenario {setting.scenario} fails: {describe(error)}") from error


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The keys in which two configs differ, leaving aside how they were run."""
    changed = changed_keys(old, new)
    return [key for key in new if key in changed and key not in PRACTICAL]
