"""Source files, and the local files that they import."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path


def digest(content: str | bytes) -> str:
    """A short, stable hash."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


@lru_cache(maxsize=512)
def _parse(source: bytes) -> tuple[str, tuple[tuple[int, str], ...]]:
    """A hash that ignores comments, docstrings and layout, and the imports as (level, name)."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest(source), ()
    imports = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            stem = f"{node.module}." if node.module else ""
            imports += [(node.level, stem + alias.name) for alias in node.names]
        elif isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:] or [ast.Pass()]
    return digest(ast.unparse(tree)), tuple(imports)


def source_digest(source: bytes) -> str:
    """A hash of what the source does: comments, docstrings and layout do not count."""
    return _parse(source)[0]


def module_files(root: Path, name: str) -> Iterator[Path]:
    """The files below `root` that importing the dotted `name` runs."""
    for part in name.split("."):
        root = root / part
        for file in (root / "__init__.py", root.with_name(f"{part}.py")):
            if file.is_file():
                yield file
                break


def import_closure(file: Path, roots: Sequence[Path] = ()) -> dict[Path, bytes]:
    """`file` and all that it imports relatively or from `roots`, at any depth, with the source."""
    found: dict[Path, bytes] = {}
    pending = [file]
    while pending:
        current = pending.pop()
        if current in found:
            continue
        found[current] = current.read_bytes()
        for level, name in _parse(found[current])[1]:
            for root in current.parents[level - 1 : level] if level else roots:
                pending += module_files(root, name)
    return found
