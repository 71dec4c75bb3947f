"""Which code a plugin's results depend on, as hashes by file.

Of the plugin's own file only the statements that it uses count, so adding or editing one method
leaves its neighbours' fits valid. A local module that it imports counts as a whole.
"""

from __future__ import annotations

import ast
import dis
import functools
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np

from .._errors import InputError
from .._estimator import Parts
from . import loading
from .registry import Entry
from .sources import (
    Import,
    digest,
    import_closure,
    imported_files,
    imports_in,
    source_digest,
    syntax,
)


def importable(entry: Entry) -> bool:
    """Whether importing its module registers the entry. Otherwise it must be pickled."""
    module = sys.modules.get(entry.module)
    if entry.module in loading.loaded() or entry.module.startswith("simstudy."):
        return "regressor" not in entry.traits
    return (
        entry.module != "__main__"
        and getattr(module, "__file__", None) == entry.file
        and getattr(module, getattr(entry.function, "__qualname__", ""), None) is entry.function
    )


class Fingerprint:
    """The code behind some entries: `code` has its hashes, `sources` the files that it needs."""

    def __init__(self, entries: list[Entry]) -> None:
        self.code: dict[str, str] = {}
        self.sources: dict[Path, bytes] = {}
        self.entries: list[Entry] = []
        self._roots = loading.local_roots()
        self._loaded = dict(loading.loaded().values())
        for entry in entries:
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        if entry in self.entries:
            return
        self.entries.append(entry)
        reading = _Reading()
        file = Path(entry.file).resolve() if importable(entry) else None
        if file is not None:
            self.sources |= self._closure([file])
            reading.read_source(syntax(self.sources[file]), entry)
        else:
            reading.read_value(entry.function, entry.module)
            reading.read_value(
                {k: v for k, v in entry.traits.items() if k != "takes"}, entry.module
            )
        self.code[f"{entry.kind} {entry.name}"] = digest("\n".join(reading.text))
        imported = self._closure(list(imported_files(file, reading.imports, self._roots)))
        self.sources |= imported
        for path, source in sorted(imported.items()):
            name = f"{path.parent.name}/{path.name}" if path.name == "__init__.py" else path.name
            hashed = source_digest(source)
            while self.code.setdefault(name, hashed) != hashed:
                name += "'"
        if not entry.module.startswith("simstudy."):
            self._add_named(reading.strings - {entry.name})

    def _closure(self, files: list[Path]) -> dict[Path, bytes]:
        found = import_closure(files, self._roots)
        return {path: self._loaded.get(path, source) for path, source in found.items()}

    def _add_named(self, strings: set[str]) -> None:
        """Follow methods that the code names, as in ``simstudy.fit("other", sample)``."""
        for text in sorted(strings):
            if text.isidentifier():
                try:
                    parts = Parts.find(text, {})
                except InputError:
                    continue
                for entry in parts.entries:
                    self._add(entry)


def _names(node: ast.AST) -> set[str]:
    return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def _pieces(tree: ast.Module) -> Iterator[tuple[ast.stmt, set[str] | None]]:
    """Top-level statements with the names that they bind; None if they may affect anything."""
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node, {node.name}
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


class _Reading:
    """What one function uses: text to hash, imports, and string constants."""

    def __init__(self) -> None:
        self.text: list[str] = []
        self.imports: list[Import] = []
        self.strings: set[str] = set()
        self._seen: list[Any] = []

    def read_source(self, tree: ast.Module, entry: Entry) -> None:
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
            more = {node for node, bound in pieces if bound and bound & names} - used
            if not more:
                break
            used |= more
        for node, _ in pieces:
            if node in used:
                self.text.append(ast.unparse(node))
                self.imports += imports_in(node)
                constants = (n.value for n in ast.walk(node) if isinstance(n, ast.Constant))
                self.strings.update(value for value in constants if isinstance(value, str))
        if not entry.module.startswith("simstudy."):
            values = vars(sys.modules[entry.module])  # arrays may have been read from files
            arrays = [values[n] for n in sorted(names) if isinstance(values.get(n), np.ndarray)]
            self.text += map(joblib.hash, arrays)

    def read_value(self, value: Any, home: str) -> None:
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
            self.read_value(part, home)

    def _parts(self, value: Any, home: str) -> list[Any]:
        if isinstance(value, ModuleType):
            return self._reference(value.__name__, "")
        if isinstance(value, CodeType):
            self.imports += _code_imports(value)
            return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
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
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, outer]
        if hasattr(value, "__wrapped__"):  # numba's and functools' wrappers
            return [value.__wrapped__]
        if type(value).__module__ in (home, "__main__"):
            return [type(value), getattr(value, "__dict__", None)]
        try:
            return [type(value), joblib.hash(value)]
        except Exception:  # it cannot be pickled, which shipping it to a worker will report
            return [type(value)]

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
