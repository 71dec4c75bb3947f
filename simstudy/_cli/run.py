"""``simstudy run``: the Hydra app."""

from __future__ import annotations

import os
import shlex
import sys
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from .._plugins.sources import pin
from .._study.compose import PACKAGE, config_folders, opened, readable_errors, request_from
from .._study.plan import make_plan
from . import guarded, multirun
from .present import run_and_show

_FOLDER_FLAGS = ("--config-dir", "-cd")
_OTHER_FLAGS_WITH_VALUE = ("--cfg", "-c", "--package", "-p", "--config-name", "-cn")
_SWEEP_FLAGS = {"-m", "--multirun"}


def _split(argv: list[str]) -> tuple[list[str], list[str], str | None]:
    """Hydra's flags, the overrides and the config folder. They may come in any order."""
    flags, overrides, folder = [], [], None
    words = iter(argv)
    for word in words:
        name, equals, value = word.partition("=")
        if name in _FOLDER_FLAGS:
            folder = value if equals else next(words, "")
        elif word in _OTHER_FLAGS_WITH_VALUE:
            flags += [word, next(words, "")]
        elif not word.startswith("-") and (equals or word.startswith("~") or not flags):
            overrides.append(word)
        else:
            flags.append(word)
    return flags, overrides, folder


def main(argv: list[str]) -> int:
    flags, overrides, folder = _split(argv)
    if {"-h", "--help", "--hydra-help"} & set(flags):
        overrides = ["study=scmr"]  # Hydra composes a config before it shows its help
    folders = config_folders(folder)
    command = shlex.join(["simstudy", "run", *argv])
    code: dict[Path, bytes] = {}
    pin(code)
    if flags and set(flags) <= _SWEEP_FLAGS:
        multirun.check(overrides, folders)

    statuses = [0]

    def job(composed: DictConfig) -> None:
        about: Any = HydraConfig.get()
        pin(code)  # a launcher may have carried this function to another process

        def single() -> int:
            request = request_from(composed, about, Path(about.runtime.cwd), command)
            return run_and_show(make_plan(request))

        if OmegaConf.is_missing(about.job, "num"):
            statuses.append(guarded(single))
        else:
            multirun.run_job(composed, about, command)

    search = [f"--config-dir={folder}" for folder in folders]
    sys.argv[1:] = [*(opened(override, folders) for override in overrides), *flags, *search]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, to be shown on one line
    with readable_errors(folders):
        hydra.main(f"pkg://{PACKAGE}", "config", version_base="1.3")(job)()
    return max(*statuses, multirun.finish(command))
