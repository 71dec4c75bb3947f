"""One column of a table as numbers, as labels or as event indicators."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._contracts import Array
from .._errors import InputError
from .cells import Cell, has_unit, is_date, is_missing, is_number, number, show
from .table import Table, listing

_YES = {"1", "true", "t", "yes", "y"}
_NO = {"0", "false", "f", "no", "n"}
_IDENTIFIER = re.compile(
    r"(.*[ ._-])?id|(p|pat|patient|subj|subject|usubj|sample|case)(id)?"
    r"|row[ ._]?names?|index|obs|unnamed: \d+|\.\.\.\d+",
    re.IGNORECASE,
)


def _present(table: Table, j: int) -> list[Cell]:
    if table.plain[j] is not None:
        return list(table.columns[j])
    return [cell for cell in table.columns[j] if not is_missing(cell)]


def is_numeric(table: Table, j: int) -> bool:
    """Whether a column is meant to hold numbers, even if some of its cells do not."""
    if table.plain[j] is not None:
        return True
    cells = _present(table, j)
    words = [cell for cell in cells if not is_number(cell)]
    kinds = set(words)
    if 2 * len(words) <= len(cells) or 2 * len(kinds) < len(set(cells)):
        return True
    return len(kinds) > 5 and all(map(has_unit, kinds))


def numbers(table: Table, j: int, advice: str = "") -> Array:
    """The column's values, NaN where missing. The first cell that is neither is an error."""
    if (plain := table.plain[j]) is not None:
        return plain
    values = np.full(len(table.rows), np.nan)
    for i, cell in enumerate(table.columns[j]):
        value = number(cell, table.mark or "point")
        if table.mark is None and value != number(cell, "comma"):
            raise table.fault(i, j, "depends on the decimal mark; set --decimal to point or comma")
        if value is not None and math.isfinite(value):
            values[i] = value
        elif value is None and is_number(cell):
            raise table.fault(i, j, f"is not a number in a file with decimal {table.mark}s")
        # Python writes None for a missing number. Among words it is a level, as in "None, Mild".
        elif not is_missing(cell) and cell != "None":
            raise table.fault(i, j, f"is not a finite number; correct or empty the cell{advice}")
    return values


def labels(table: Table, j: int) -> list[str | None]:
    """The column's levels, None where missing.

    Labels that differ in letter case or a final full stop take their most frequent spelling.
    """
    cells = table.columns[j]
    signs = "+" in cells or "++" in cells  # then "-" is a test's result, not a gap
    texts = []
    for cell in cells:
        value = number(cell, table.mark or "point")
        missing = is_missing(cell) and not (signs and cell == "-")
        texts.append(None if missing else show(cell if value is None else value))
    spelling: dict[str, str] = {}
    for text, _ in Counter(filter(None, texts)).most_common():
        spelling.setdefault(text.casefold().rstrip("."), text)
    return [text and spelling[text.casefold().rstrip(".")] for text in texts]


def levels(values: Sequence[str | None]) -> list[str]:
    """The distinct labels: numbers by value, then words in alphabetical order."""

    def order(text: str) -> tuple[float, str]:
        value = number(text, "point")
        return math.inf if value is None else value, text.casefold()

    return sorted(set(filter(None, values)), key=order)


def events(table: Table, j: int, event_values: Sequence[str], notes: list[str]) -> Array:
    """1 for an event, 0 for censoring and NaN where missing. An unusual coding is not guessed."""
    values = labels(table, j)
    counts, found = Counter(values), levels(values)
    where = f"{table.source}, column {table.names[j]}"
    codes = [level for level in found if is_number(level)]
    if 2 * sum(counts[code] for code in codes) > len(_present(table, j)):
        for i, value in enumerate(values):
            if value is not None and value not in codes and value.casefold() not in _YES | _NO:
                raise table.fault(i, j, "is not a number, as the column's other values are")

    def tally(some: Sequence[str]) -> str:
        return listing(f"{level} ({counts[level]} rows)" for level in some)

    if not found:
        raise InputError(f"{where} is empty")
    if event_values:
        wanted = set()
        for given in event_values:
            code = number(given, "point")
            wanted.add(key := show(given if code is None else code).casefold())
            if key not in map(str.casefold, found):
                raise InputError(f"{where} has no value {given!r}; it holds {tally(found)}")
    elif all(level.casefold() in _YES | _NO for level in found):
        wanted = _YES
    else:
        raise InputError(
            f"{where} holds {tally(found)}; say which of them is the event with --event-value"
        )
    happened = [level for level in found if level.casefold() in wanted]
    censored = [level for level in found if level not in happened]
    if event_values:
        notes.append(f"Event: {tally(happened)}. Censored: {tally(censored) or 'none'}.")
    elif table.names[j].casefold().startswith(("cens", "cnsr")) and happened:
        notes.append(
            f"Took {table.names[j]} = {happened[0]} as the event. "
            "If it marks censoring, give the other value as --event-value."
        )
    return np.array([np.nan if value is None else value in happened for value in values], float)


def unusable(table: Table, j: int) -> str | None:
    """Why a column cannot be a covariate, if it cannot."""
    cells = _present(table, j)
    if not cells:
        return "it is empty"
    if table.plain[j] is None and 2 * sum(map(is_date, cells)) > len(cells):
        return "it holds dates"
    return None


def bookkeeping(table: Table, j: int, numeric: bool) -> str | None:
    """Why a column that nobody asked for is not meant as a covariate, if it is not."""
    name, cells = table.names[j], _present(table, j)
    if not name:
        return "it has no name"
    distinct = len(set(cells))
    if distinct == len(cells) and _IDENTIFIER.fullmatch(name):
        return "it identifies the rows"
    if distinct == len(table.rows) > 5 and number(cells[0], "point") in (0, 1):
        values = np.array([number(cell, table.mark or "point") for cell in cells], dtype=float)
        if (np.diff(values) == 1).all():
            return "it numbers the rows"
    if not numeric and len(levels(labels(table, j))) > max(len(cells) / 2, 5):
        return "it is text that differs in most rows"
    if not numeric and 2 * len(cells) < len(table.rows) and "+" not in cells:
        return "it is text that most rows lack"
    return None
