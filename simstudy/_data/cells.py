"""What a cell says: a number, a missing value, a date or a word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from .._contracts import Array

# Spreadsheets and Parquet hold numbers as such; text files hold only text.
Cell = str | float
Mark = Literal["point", "comma"]

_MISSING = frozenset(
    [
        "",
        ".",
        "?",
        "-",
        "--",
        "–",
        "—",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "missing",
    ]
)


def _number_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d+)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_PLAIN = {
    mark: re.compile(rf"(?:-?[0-9]++{decimals}(?:[eE][+-]?[0-9]++)?;)++")
    for mark, decimals in {None: "", "point": r"(?:\.[0-9]++)?", "comma": "(?:,[0-9]++)?"}.items()
}
_TO_PYTHON = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}
# Not NFKC, which would turn 10² into 102.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_PLAIN = {**_FULL_WIDTH, **str.maketrans("\u2212", "-", "\u00ad\u200b\u200e\u200f\ufeff")}
_DATE = re.compile(r"\d{1,4}([-/.])(?:\d{1,2}|[A-Za-z]{3})\1\d{2,4}(?:[ T]\d\d?:.*)?")
_WITH_UNIT = re.compile(r"[$€£]?\s?[+-]?\d[\d.,]*\s?[^\d]*")


def tidy(text: str) -> str:
    """`text` without stray spaces, invisible characters or typographic forms of ASCII."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TO_PLAIN)
    return " ".join(text.split())


def show(cell: Cell) -> str:
    """A cell as its owner would type it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty or one of the usual spellings of NA."""
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return True
    return bool(_NUMBER["point"].fullmatch(cell) or _NUMBER["comma"].fullmatch(cell))


def is_date(cell: Cell) -> bool:
    """Whether the cell is a calendar date."""
    return isinstance(cell, str) and _DATE.fullmatch(cell) is not None


def has_unit(cell: Cell) -> bool:
    """Whether the cell is one number with a unit, such as ``12%`` or ``5 mg``."""
    return isinstance(cell, str) and _WITH_UNIT.fullmatch(cell) is not None


def number(cell: Cell, mark: Mark) -> float | None:
    """The cell's value under that decimal mark, or None if it has none."""
    if not isinstance(cell, str):
        return cell
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else None


def plain_numbers(column: Sequence[Cell], mark: Mark | None) -> Array | None:
    """The values of a column of finite numbers with no gaps and no thousands marks, else None."""
    kinds = set(map(type, column))
    if kinds == {float}:
        return np.array(column, dtype=np.float64)
    if kinds != {str} or not _PLAIN[mark].fullmatch(text := ";".join(map(str, column)) + ";"):
        return None
    values = np.array(text.replace(",", ".").split(";")[:-1], dtype=np.float64)
    return values if len(values) == len(column) and np.isfinite(values).all() else None


def decimal_mark(columns: Iterable[Sequence[Cell]], enough: int = 1000) -> Mark | None:
    """The mark that most cells require, or None if all of them allow both, as 1,234 does."""
    points = commas = 0
    for column in columns:
        for cell in column:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                point, comma = _NUMBER["point"].fullmatch(cell), _NUMBER["comma"].fullmatch(cell)
                points += bool(point and not comma)
                commas += bool(comma and not point)
        if abs(points - commas) > enough:
            break
    return None if points == commas else "point" if points > commas else "comma"
