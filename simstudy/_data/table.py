"""A table of named columns, found among the rows of a file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

from .._contracts import Array
from .._errors import InputError
from .cells import Cell, Mark, is_missing, is_number, plain_numbers, show, tidy

# A row's number as an editor or a spreadsheet shows it, and its cells.
Row = tuple[int, list[Cell]]

HEADER_WITHIN = 100
_SUMMARY_LABELS = {"total", "totals", "grand total", "sum", "mean", "average"}


def listing(items: Iterable[object], limit: int = 12) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


@dataclass(eq=False)
class Table:
    """Cells by column. A column without a header has the name "".

    `rows` holds each row's number in the file. `mark` is the decimal mark, or None if the file
    does not show which it uses. `notes` tells the user what the reader decided.
    """

    source: str
    names: list[str]
    columns: list[Sequence[Cell]]
    rows: list[int]
    mark: Mark | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            if name:
                positions.setdefault(name.casefold(), []).append(j)
        return positions

    @cached_property
    def plain(self) -> list[Array | None]:
        """The values of each column that holds simple numbers only, which spares a closer look."""
        return [plain_numbers(column, self.mark) for column in self.columns]

    def find(self, name: str) -> int:
        """The position of a column. Letter case matters only where it tells columns apart."""
        name = tidy(name)
        alike = self._positions.get(name.casefold(), [])
        found = [j for j in alike if self.names[j] == name] or alike
        if len(found) > 1:
            raise InputError(
                f"{self.source}: columns {listing(j + 1 for j in found)} are all called "
                f"{name!r}; give each its own name"
            )
        if not found:
            near = get_close_matches(name.casefold(), self._positions, n=1)
            hint = f" (did you mean {self.names[self._positions[near[0]][0]]}?)" if near else ""
            raise InputError(
                f"{self.source} has no column {name!r}{hint}; "
                f"its columns are {listing(filter(None, self.names), 30)}"
            )
        return found[0]

    def fault(self, i: int, j: int, problem: str) -> InputError:
        """The error for the cell in row `i` of column `j`."""
        return InputError(
            f"{self.source}, row {self.rows[i]}, column {self.names[j]}: "
            f"{show(self.columns[j][i])!r} {problem}"
        )


def header_score(cells: Sequence[Cell], expected: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the expected names in it, then its distinct words."""
    texts = {show(cell).casefold() for cell in cells}
    words = {cell for cell in cells if not is_number(cell) and not is_missing(cell)}
    return sum(tidy(name).casefold() in texts for name in expected), len(words)


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _header_position(source: str, rows: Sequence[Row], expected: Sequence[str]) -> int:
    scores = [header_score(cells, expected) for _, cells in rows[:HEADER_WITHIN]]
    at = scores.index(max(scores))
    names_found, words = scores[at]
    if not names_found and 2 * words < len(_filled(rows[at][1])):
        raise InputError(f"{source} has no row of column names above its data")
    return at


def _is_remark(cells: Sequence[Cell]) -> bool:
    """Whether a row below the data is a footnote or a row of totals."""
    first, *others = _filled(cells)
    if is_number(first):
        return False
    return not others or show(first).casefold().rstrip(":") in _SUMMARY_LABELS


def _data_rows(body: list[Row], width: int, notes: list[str]) -> list[Row]:
    """`body` without a row of units at its top or remarks at its foot."""
    numbers = [sum(map(is_number, cells)) for _, cells in body[:2]]
    if len(body) > 1 and numbers[0] == 0 and numbers[1] > 1:
        notes.append(f"Skipped row {body[0][0]}, below the header: it holds no number.")
        body = body[1:]
    end = len(body)
    while end and width > 1 and _is_remark(body[end - 1][1]):
        end -= 1
    for row, cells in body[end:]:
        notes.append(f"Skipped row {row}, below the data: {show(_filled(cells)[0])!r}.")
    return body[:end]


def _has_row_names(header: Sequence[Cell], body: Sequence[Row]) -> bool:
    """Whether the rows start with a field that has no header, as R's write.table leaves it."""
    return (
        all(len(cells) == len(header) + 1 for _, cells in body)
        and any(cells[-1] != "" for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )


def from_rows(source: str, rows: Iterable[Row], expected: Sequence[str] = ()) -> Table:
    """The table within `rows`. The `expected` column names help to find its header."""
    used = [(row, cells) for row, cells in rows if any(cell != "" for cell in cells)]
    if not used:
        raise InputError(f"{source} is empty")
    at = _header_position(source, used, expected)
    header_row, header = used[at]
    notes = [f"The header is row {header_row}; skipped the rows above it."] if at else []
    body = _data_rows(used[at + 1 :], len(_filled(header)), notes)
    if not body:
        raise InputError(f"{source} has no data below its header in row {header_row}")
    if _has_row_names(header, body):
        header = ["", *header]
    width = len(header)
    for row, cells in body:
        if _filled(cells[width:]):
            raise InputError(
                f"{source}, row {row} has {len(cells)} fields, but the header in row {header_row} "
                f"has {width}; look for a stray separator or an unquoted decimal comma"
            )
    named = max(j for j, cell in enumerate(header) if cell != "") + 1
    if short := [row for row, cells in body if len(cells) < named]:
        notes.append(
            f"Rows with fewer fields than the header, whose last cells count as missing: "
            f"{listing(short)}."
        )
    padded = (cells[:width] + [""] * (width - len(cells)) for _, cells in body)
    return Table(
        source,
        [show(cell) for cell in header],
        list(zip(*padded, strict=True)),
        [row for row, _ in body],
        notes=notes,
    )
