"""Carrying users' plugins to a worker process, which may be on another machine."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from .._errors import InputError
from . import loading, registry
from .fingerprint import Fingerprint, importable
from .registry import Entry, Kind


@dataclass(frozen=True)
class Shipment:
    """All that a fresh process needs to register the same plugins as this one."""

    modules: loading.Snapshot
    roots: list[Path]
    imports: list[str]
    pickled: list[bytes]
    installed: dict[tuple[Kind, str], dict[str, str]]

    @classmethod
    def pack(cls, fingerprints: Iterable[Fingerprint]) -> Shipment:
        """The shipment for the entries behind `fingerprints`."""
        roots = loading.local_roots()
        modules = loading.loaded()
        needed: list[Entry] = []
        for fingerprint in fingerprints:
            modules = loading.snapshot(fingerprint.sources, roots) | modules
            needed += [e for e in fingerprint.entries if "regressor" not in e.traits]
        needed = list(dict.fromkeys(needed))
        # Any plugin file may hold a method that another calls by a computed name.
        in_files = [entry.module for entry in registry.everything() if entry.module in modules]
        by_import = [entry for entry in needed if importable(entry)]
        return cls(
            modules,
            roots,
            list(dict.fromkeys([*in_files, *(entry.module for entry in by_import)])),
            [_pickled(entry) for entry in needed if not importable(entry)],
            {
                (entry.kind, entry.name): Fingerprint([entry]).code
                for entry in by_import
                if entry.built_in
            },
        )

    def unpack(self) -> None:
        """Register the plugins in this process."""
        registry.everything()
        loading.install(self.modules, self.roots)
        for module in self.imports:
            importlib.import_module(module)
        for entry in map(cloudpickle.loads, self.pickled):
            registry.add(entry, replace=True)
        for (kind, name), code in self.installed.items():
            if Fingerprint([registry.get(kind, name)]).code != code:
                raise InputError(
                    f"a worker has other code for the {kind} {name} than the run began with; "
                    "install the same simstudy everywhere, and run the command again"
                )


def _pickled(entry: Entry) -> bytes:
    try:
        return cloudpickle.dumps(entry)
    except Exception as error:
        raise InputError(
            f"{entry.where}: the {entry.kind} {entry.name} uses an object that cannot be sent to "
            f"a worker ({error}); put it in a file, and name that in plugins="
        ) from error
