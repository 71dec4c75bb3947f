"""Writing a report's files into a folder that the user may keep files in too."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

MANIFEST = ".report-files.json"
_FOLDERS = ("tables", "figures")


def write_atomically(path: Path, data: bytes) -> None:
    """Write `path` so that a reader sees the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _written_before(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files`, and delete those of an earlier report that nobody has edited since."""
    before = _written_before(folder)
    for place in (folder / name for name in _FOLDERS):
        for path in place.glob("*"):
            name = path.relative_to(folder).as_posix()
            stale = name in before and name not in files
            if stale and path.is_file() and _digest(path.read_bytes()) == before[name]:
                path.unlink()
        with suppress(OSError):
            place.rmdir()
    digests = {name: _digest(data) for name, data in files.items()}
    write_atomically(folder / MANIFEST, json.dumps(digests, indent=1).encode() + b"\n")
    for name, data in files.items():
        write_atomically(folder / name, data)
