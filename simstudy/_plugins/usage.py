"""What a function uses, found in its file's source or in the live object."""

from __future__ import annotations

import ast
import dis
import functools
import inspect
import random
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np

from .registry import Entry
from .sources import Import, imports_in

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

# Decorators known to do nothing to the rest of a file. Any other may file its function away.
_INERT = {
    *("method", "penalty", "scenario", "metric", "screen", "shared", "kernel"),
    *("cache", "lru_cache", "dataclass", "jit", "njit", "vectorize", "contextmanager"),
}


class Usage:
    """Text to hash, imports, string constants, and whether a global generator is used."""

    def __init__(self) -> None:
        self.text: list[str] = []
        self.imports: list[Import] = []
        self.strings: set[str] = set()
        self.has_generator = False


def value_digest(value: Any) -> str:
    """A hash of data; empty if it cannot be pickled."""
    try:
        return joblib.hash(value)
    except Exception:
        return ""


def _names(node: ast.AST) -> set[str]:
    return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def computed_data(statements: list[ast.stmt], values: Mapping[str, Any]) -> list[str]:
    """Hashes of the data that `statements` compute on import, perhaps from a file."""
    names: set[str] = set()
    for node in statements:
        inner = list(ast.walk(node))
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) and any(
            isinstance(n, ast.Call | ast.Subscript) for n in inner
        ):
            names |= {
                n.id for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
            }
    data = (str, bytes, int, float, list, tuple, dict, np.ndarray, np.generic)
    found = (values.get(name) for name in sorted(names))
    return [value_digest(v) for v in found if isinstance(v, data) or hasattr(type(v), "to_numpy")]


def _pieces(tree: ast.Module) -> Iterator[tuple[ast.stmt, set[str] | None]]:
    """Top-level statements with the names that they bind; None if they may affect anything."""
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            marks = (ast.unparse(mark).partition("(")[0] for mark in node.decorator_list)
            yield node, {node.name} if all(m.rpartition(".")[2] in _INERT for m in marks) else None
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                single: ast.stmt = ast.Import([alias])
                if isinstance(node, ast.ImportFrom):
                    single = ast.ImportFrom(node.module, [alias], node.level)
                bound = (alias.asname or alias.name).partition(".")[0]
                yield single, None if bound == "*" else {bound}
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            plain = all(isinstance(target, ast.Name | ast.Tuple) for target in targets)
            yield node, set().union(*map(_names, targets)) if plain else None
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            yield from ((inner, None) for inner in node.orelse)
        elif not isinstance(node, ast.Pass):
            yield node, None


def in_source(tree: ast.Module, entry: Entry) -> Usage:
    """The statements of its file that the entry depends on."""
    pieces = list(_pieces(tree))

    def registers(node: ast.stmt) -> bool:
        first = min(n.lineno for n in ast.walk(node) if hasattr(n, "lineno"))
        return first <= entry.line <= (node.end_lineno or first)

    used = {node for node, _ in pieces if hasattr(node, "lineno") and registers(node)}
    # A module edited since its import has other line numbers: then all of it counts.
    own = getattr(entry.function, "__name__", "")
    if not any(getattr(node, "name", own) == own for node in used):
        used = {node for node, _ in pieces}
    used |= {node for node, bound in pieces if bound is None}
    while True:
        names = set().union(*map(_names, used))
        if not (more := {node for node, bound in pieces if bound and bound & names} - used):
            break
        used |= more
    usage, statements = Usage(), [node for node, _ in pieces if node in used]
    for node in statements:
        usage.text.append(ast.unparse(node))
        usage.imports += imports_in(node)
        constants = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
        usage.strings.update(value for value in constants if isinstance(value, str))
    if not entry.built_in:
        values = vars(sys.modules[entry.module])
        usage.text += computed_data(statements, values)
        code = getattr(entry.function, "__code__", None)
        outer = _global_names(code) if code else ()
        usage.has_generator = any(isinstance(values.get(name), GENERATORS) for name in outer)
    return usage


def in_object(entry: Entry) -> Usage:
    """The code and values that an entry from a script or notebook depends on."""
    usage = _Walk()
    traits = {key: value for key, value in entry.traits.items() if key != "takes"}
    usage.read([entry.function, traits], entry.module)
    return usage


class _Walk(Usage):
    def __init__(self) -> None:
        super().__init__()
        self._seen: list[Any] = []
        self._docstrings: set[object] = set()

    def read(self, value: Any, home: str) -> None:
        """Walk a live object from a script or notebook, whose module is `home`."""
        if isinstance(value, str):
            self.strings.add(value)
        if isinstance(value, str | bytes | int | float | complex | None):
            self.text.append(repr(value))
            return
        if any(value is other for other in self._seen):
            return
        self._seen.append(value)
        for part in self._parts(value, home):
            self.read(part, home)

    def _parts(self, value: Any, home: str) -> list[Any]:
        if isinstance(value, ModuleType):
            return self._reference(value.__name__, "")
        if isinstance(value, CodeType):
            self.imports += _code_imports(value)
            constants = [
                c for c in value.co_consts if not (isinstance(c, str) and c in self._docstrings)
            ]
            return [value.co_code, value.co_names, value.co_varnames, constants]
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, set | frozenset):
            return [len(value), *sorted(value, key=repr)]
        if isinstance(value, dict):
            return [len(value), *value.items()]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType | type):
            local = value.__module__ in (home, "__main__") or "<locals>" in value.__qualname__
            if not local:
                return self._reference(value.__module__, value.__qualname__)
            if isinstance(value, type):
                members = {k: v for k, v in vars(value).items() if k not in _CLASS_NOISE}
                return [value.__bases__, members]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            names = sorted(_global_names(value.__code__) & value.__globals__.keys())
            outer = {name: value.__globals__[name] for name in names}
            self._docstrings.add(value.__code__.co_consts[0] if value.__doc__ else None)
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, outer]
        if hasattr(value, "__wrapped__"):  # numba's and functools' wrappers
            return [value.__wrapped__]
        if type(value).__module__ in (home, "__main__"):
            return [type(value), getattr(value, "__dict__", None)]
        self.has_generator |= isinstance(value, GENERATORS)
        return [type(value), value_digest(value)]

    def _reference(self, module: str, name: str) -> list[Any]:
        self.imports.append((0, module))
        self.text.append(f"{module}:{name}")
        return []


_CLASS_NOISE = {"__dict__", "__doc__", "__firstlineno__", "__slotnames__", "__weakref__"}


def _global_names(code: CodeType) -> set[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    names = {step.argval for step in dis.get_instructions(code) if step.opname in loads}
    return names.union(*(_global_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def _code_imports(code: CodeType) -> Iterator[Import]:
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            module = step.argval
            yield 0, module
        elif step.opname == "IMPORT_FROM":
            yield 0, f"{module}.{step.argval}"
