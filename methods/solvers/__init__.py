"""Compiled kernels.

``from .solvers import simplex`` gives a stand-in that imports the module at its first use, so
that listing the methods does not import numba. Modules in this folder import names from each
other directly.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy import _clock


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        with _clock.paused():
            value = getattr(importlib.import_module(self._module), name)
        setattr(self, name, value)
        return value


if not TYPE_CHECKING:

    def __getattr__(name: str) -> _Deferred:
        if not Path(__file__).with_name(f"{name}.py").is_file():
            raise AttributeError(name)
        return _Deferred(f"{__name__}.{name}")
