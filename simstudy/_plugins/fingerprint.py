"""Which code a plugin's results depend on, as hashes by file.

Of the plugin's own file only the statements that it uses count, so adding or editing one method
leaves its neighbours' fits valid. A local module that it imports counts as a whole.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError
from .._estimator import Parts
from . import loading, usage
from .registry import Entry
from .sources import digest, import_closure, imported_files, source_digest, syntax


def importable(entry: Entry) -> bool:
    """Whether importing its module registers the entry. Otherwise it must be pickled."""
    module = sys.modules.get(entry.module)
    if entry.module in loading.loaded() or entry.built_in:
        return "regressor" not in entry.traits
    return (
        entry.module != "__main__"
        and getattr(module, "__file__", None) == entry.file
        and getattr(module, getattr(entry.function, "__qualname__", ""), None) is entry.function
    )


def named_methods(strings: Iterable[object]) -> list[Entry]:
    """The parts of the methods that `strings` name, as in ``simstudy.fit("other", sample)``."""
    entries = []
    for text in sorted(text for text in strings if isinstance(text, str) and text.isidentifier()):
        try:
            entries += Parts.find(text, {}).entries
        except InputError:
            continue
    return entries


class Fingerprint:
    """The code behind some entries: `code` has its hashes, `sources` the files that it needs.

    `unrepeatable` lists the entries that draw from a generator of their own.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.code: dict[str, str] = {}
        self.sources: dict[Path, bytes] = {}
        self.entries: list[Entry] = []
        self.unrepeatable: list[Entry] = []
        self._roots = loading.local_roots()
        self._loaded = dict(loading.loaded().values())
        for entry in entries:
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        if entry in self.entries:
            return
        self.entries.append(entry)
        file = Path(entry.file).resolve() if importable(entry) else None
        if file is not None:
            self.sources |= self._closure([file])
        used = (
            usage.in_source(syntax(self.sources[file]), entry) if file else usage.in_object(entry)
        )
        self.code[f"{entry.kind} {entry.name}"] = digest("\n".join(used.text))
        self.unrepeatable += [entry] * used.has_generator
        imported = self._closure(list(imported_files(file, used.imports, self._roots)))
        self.sources |= imported
        local = loading.snapshot(imported, self._roots) if not entry.built_in else {}
        live = {
            path: vars(sys.modules[name])
            for name, (path, _) in local.items()
            if name in sys.modules
        }
        for path, source in sorted(imported.items()):
            name = f"{path.parent.name}/{path.name}" if path.name == "__init__.py" else path.name
            data = usage.computed_data(syntax(source).body, live[path]) if path in live else []
            hashed = digest("".join([source_digest(source), *data]))
            while self.code.setdefault(name, hashed) != hashed:
                name += "'"
        if not entry.built_in:
            for other in named_methods(used.strings - {entry.name}):
                self._add(other)

    def _closure(self, files: list[Path]) -> dict[Path, bytes]:
        found = import_closure(files, self._roots)
        return {path: self._loaded.get(path, source) for path, source in found.items()}
