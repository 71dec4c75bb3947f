"""From Hydra's composition to a request: a checked config and what the user set by hand."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from .._errors import InputError, unknown
from .config import validated

PACKAGE = "simstudy.conf"
BUILT_IN = Path(str(files(PACKAGE)))


@dataclass(frozen=True)
class Request:
    """A config to run. `explicit` holds the dotted keys that were set on top of the study."""

    config: dict[str, Any]
    explicit: frozenset[str] = frozenset()
    home: Path = field(default_factory=Path.cwd)
    folders: tuple[Path, ...] = ()
    command: str = ""

    def find(self, path: str) -> Path:
        """A user's file: relative to where the run began, or else to a config folder."""
        given = Path(path).expanduser()
        places = [self.home, *(f.parent for f in self.folders), *self.folders]
        return next(
            (p / given for p in places if (p / given).exists()), self.home / given
        ).resolve()

    @property
    def out(self) -> Path:
        """The folder that holds the store and the results."""
        return self.home / Path(self.config["out"]).expanduser()


def config_folders(given: str | Path | None) -> tuple[Path, ...]:
    """The user's config folder: the one given, or ``conf`` here if that holds studies."""
    if given is not None:
        if not Path(given).is_dir():
            raise InputError(f"there is no config folder {given}")
        return (Path(given).resolve(),)
    here = Path("conf").resolve()
    return (here,) if (here / "study").is_dir() and not (here / "published").is_dir() else ()


def studies(folders: Sequence[Path] = ()) -> dict[str, dict[str, Any]]:
    """Each study's own YAML, by name."""
    found = {}
    for folder in (*folders, BUILT_IN):
        for file in sorted(folder.glob("study/*.yaml")):
            with readable_errors(folders):
                found[file.stem] = yaml.safe_load(file.read_bytes()) or {}
    return found


def key_of(override: str) -> str:
    """The key of ``+key=value``."""
    return override.partition("=")[0].lstrip("+~")


def opened(override: str, folders: Sequence[Path]) -> str:
    """The override, allowed to add its key: `validated` and the plan check keys instead."""
    key = key_of(override)
    value = override.partition("=")[2]
    if key == "method" and not any(
        (f / key / f"{value.split(',')[0]}.yaml").is_file() for f in (BUILT_IN, *folders)
    ):
        raise InputError(f"{override} names no file of the config group method; use methods=[...]")
    # Paths and titles are text, whatever Hydra's grammar would make of them.
    if (
        key in ("out", "name", "title")
        and value not in ("", "null")
        and not set(value) & set("'\",\\")
    ):
        return f"++{key}='{value}'"
    group = key != "scenario" and any((folder / key).is_dir() for folder in (BUILT_IN, *folders))
    if group or override[0] in "+~" or "=" not in override or re.match(r"hydra\b|.*[/@]", key):
        return override
    return f"++{override}"


@contextmanager
def readable_errors(folders: Sequence[Path] = ()) -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into one line."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise InputError(str(error).split("\n")[0]) from None
        raise unknown(group, name, error.options) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = " ".join(str(error).split("\nSee https")[0].split())
        if "You must specify 'study'" in text:
            text = f"name a study, as in study=scmr; choices: {', '.join(studies(folders))}"
        elif error.__cause__ is not None and str(error.__cause__).split("\n")[0] not in text:
            text += ": " + str(error.__cause__).split("\n")[0]
        elif "parse" in type(error).__name__.lower():
            text = f"cannot read the override {getattr(error, 'override', '')}: {text}"
        raise InputError(text) from None


def request_from(
    composed: DictConfig, about: DictConfig, home: Path, command: str = "", **extra: Any
) -> Request:
    """The request for a composed config. `about` is Hydra's own node; `extra` goes on top."""
    sources = about.runtime.config_sources
    folders = tuple(Path(source.path) for source in sources if source.schema == "file")
    keys = [key_of(override) for override in about.overrides.task]
    explicit = {*keys, *_dotted(extra)}
    name = about.runtime.choices.get("study")
    explicit |= _set_by_own_study(name, folders, explicit)
    with readable_errors(folders):
        merged: Any = OmegaConf.to_container(composed)
        merged.pop("hydra", None)
        if isinstance(merged.get("study"), dict):
            raise InputError(
                f"the file of study {name} must begin with the line: # @package _global_"
            )
        # Hydra puts a study's own keys after its groups; a part chosen by hand must come last.
        for group in (key for key in keys if key.startswith("scenario/")):
            for key, value in _part(group, about.runtime.choices.get(group), folders).items():
                if f"scenario.{key}" not in explicit:
                    merged["scenario"][key] = value
                    explicit.add(f"scenario.{key}")
        _overlay(merged, extra)
        merged["study_name"] = name
        raw: Any = OmegaConf.to_container(
            OmegaConf.create(merged), resolve=True, throw_on_missing=True
        )
    config = validated(raw)
    chosen = about.runtime.choices.get("method")
    if chosen in config["define"] and chosen not in config["methods"]:
        config["methods"].append(chosen)
    return Request(config, frozenset(explicit), home, folders, command)


def _set_by_own_study(name: str, folders: Sequence[Path], given: set[str]) -> set[str]:
    """The keys of a user's study that count as set by hand, beside those `given` on top of it."""
    files = [
        file for f in folders if (file := f / "study" / f"{name}.yaml").is_file() and f != BUILT_IN
    ]
    if not files:
        return set()
    if (BUILT_IN / "study" / files[0].name).exists():
        raise InputError(f"{files[0]} has the name of a built-in study; rename it")
    own = yaml.safe_load(files[0].read_bytes()) or {}
    grid, scenario = (list(own.get(part) or ()) for part in ("grid", "scenario"))
    keys = set()
    if "scenario.name" not in given:
        # Its scenario key fixes a factor that it inherits, but not one that it varies or levels.
        levelled = {part.rpartition(".")[2] for part in _dotted(own.get("levels") or {})}
        varied = {*grid, *levelled, *(key.removeprefix("grid.") for key in given)}
        keys |= {f"scenario.{key}" for key in scenario if key not in varied}
        if not {"methods", "penalties"} & given:
            keys |= {f"grid.{key}" for key in grid if f"scenario.{key}" not in given}
    if "methods" not in given:
        keys |= {"reference", "terms"} & own.keys()
    return keys


def _part(group: str, choice: str | None, folders: Sequence[Path]) -> dict[str, Any]:
    for folder in (BUILT_IN, *folders):
        if (file := folder / group / f"{choice}.yaml").is_file():
            content: Any = OmegaConf.to_container(OmegaConf.load(file))
            return {key: value for key, value in content.items() if key != "defaults"}
    return {}


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")


def _overlay(target: dict[str, Any], values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if isinstance(value, Mapping) and isinstance(target.get(key), dict):
            _overlay(target[key], value)
        else:
            target[key] = value


def compose(
    overrides: Sequence[str], folders: Sequence[Path] = (), command: str = "", /, **extra: Any
) -> Request:
    """Compose a request outside a Hydra app, or beside one that is running."""
    search = ",".join(f"'file://{folder}'" for folder in folders)
    arguments = [*(opened(text, folders) for text in overrides), f"hydra.searchpath=[{search}]"]
    running = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with readable_errors(folders), hydra.initialize_config_module(PACKAGE, version_base="1.3"):
            composed = hydra.compose("config", arguments, return_hydra_config=True)
    finally:
        GlobalHydra.instance().hydra = running
    return request_from(composed, composed.hydra, Path.cwd(), command, **extra)
