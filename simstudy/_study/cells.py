"""What a grid cell means: its scenario's parameters and its quantile level."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from .._errors import InputError, unknown
from .._options import Level, checked, resolve
from .._plugins import registry
from .._plugins.sources import digest
from .._setting import Setting, canonical
from .compose import Request
from .lineup import Lineup

#: Columns of the result files, which a factor cannot be named after.
RESERVED = {
    *("method", "metric", "term", "value", "mcse", "n_ok", "n_failed", "reps", "count", "mark"),
    *("replicate", "status", "message", "seconds", "warnings", "tuning"),
    *("table", "published", "step", "z", "baseline", "difference", "lower", "upper"),
}


def grid_points(request: Request) -> tuple[list[str], list[dict[str, Any]]]:
    """The factors and the cells. A scenario key set by hand fixes the factor of its name."""
    grid = dict(request.config["grid"])
    for factor, levels in request.config["levels"].items():
        for level in levels:
            if any(key.startswith(f"levels.{factor}.{level}.") for key in request.explicit):
                if factor not in grid:
                    raise unknown("levels: the factor", factor, grid)
                if str(level) not in map(str, grid[factor]):
                    raise unknown(f"levels.{factor}: the value", level, grid[factor])
    for factor in grid:
        if factor in RESERVED:
            raise InputError(f"grid.{factor}: a factor cannot have the name of a result column")
        if f"scenario.{factor}" in request.explicit:
            if f"grid.{factor}" in request.explicit:
                raise InputError(f"grid.{factor} and scenario.{factor} are both set; drop one")
            grid[factor] = [request.config["scenario"][factor]]
    return list(grid), [dict(zip(grid, v, strict=True)) for v in itertools.product(*grid.values())]


def setting_of(request: Request, point: Mapping[str, Any]) -> Setting:
    """The cell's data. Later wins: the scenario, `levels`, keys set by hand, the factors."""
    config = request.config
    given = dict(config["scenario"])
    entry = registry.get("scenario", given.pop("name", None))
    by_hand = {key: value for key, value in given.items() if f"scenario.{key}" in request.explicit}
    for factor, value in point.items():
        levels = config["levels"].get(factor, {})
        matches = [
            keys for level, keys in levels.items() if str(level) == str(value) or level == value
        ]
        if matches:
            given |= matches[0]
        elif levels and factor not in entry.options:
            raise unknown(f"grid.{factor}: the value", value, levels)
    given |= by_hand
    for factor in point.keys() & entry.options.keys():
        given[factor] = checked(f"grid.{factor}", point[factor], entry.options[factor].hint)
    values = resolve("scenario", entry.options, given)
    parameters = {
        key: value
        for key, value in values.items()
        if key in given and canonical(value) != canonical(entry.options[key].default)
    }
    file_digest = None
    if isinstance(values.get("file"), str):
        file = request.find(values["file"])
        if not file.is_file():
            raise InputError(f"scenario.file: there is no file {file}")
        parameters["file"], file_digest = str(file), digest(file.read_bytes())
    return Setting(entry.name, parameters, config["seed"], file_digest)


def drop_foreign_keys(request: Request, lineup: Lineup) -> None:
    """For a scenario put into another's study: drop the study's keys that it has no use for."""
    config = request.config
    own = registry.get("scenario", config["scenario"]["name"]).options
    for levels in config["levels"].values():
        for level, keys in levels.items():
            levels[level] = {key: value for key, value in keys.items() if key in own}
    levelled = {factor for factor, levels in config["levels"].items() if any(levels.values())}
    usable = {"scenario": {"name", *own}, "grid": {*own, *levelled, *lineup.option_names()}}
    if config["grid"].keys() - usable["grid"]:
        config["tables"] = {}  # the layouts are built on the factors
    for part, names in usable.items():
        config[part] = {
            key: value
            for key, value in config[part].items()
            if key in names or f"{part}.{key}" in request.explicit
        }


def truth_level(options: Mapping[str, Any], point: Mapping[str, Any]) -> float | None:
    """The quantile level at which a method is scored: its own `tau`, or else the cell's."""
    own = options.get("tau")
    if isinstance(own, float) and 0 < own < 1:
        return own
    return checked("grid.tau", point.get("tau"), Level | None)
