"""Choosing the row that names the columns."""

import itertools
import re
import statistics

from designpoint._core.checks import listing
from designpoint._core.errors import FileFormatError

from ._numbers import Cell, is_missing, is_number
from ._row_kinds import is_data, is_marked, is_no_result, is_units, used_width
from ._sources import Row

_SENTENCE = re.compile(r"[A-Z][a-z]{2,},?( [a-z\d]\S*)+|.*:")


def find_header(rows: list[Row], numeric: list[int], title: str, spaced: bool) -> int:
    """Return the header's place among the rows. If two rows could be it, refuse and name both."""
    if not numeric:
        widths = [used_width(row.cells) for row in rows]
        usual = statistics.mode(reversed(widths))
        wide = [i for i, n in enumerate(widths) if n >= usual]
        return next((i for i in wide if not is_marked(rows[i])), wide[0])
    if not (found := _candidates(rows, numeric)):
        first = next((row for row in rows if is_data(row, numeric)), rows[0])
        raise FileFormatError(
            f"{title}, row {first.number}: the data have {used_width(first.cells)} columns, but no "
            "row above has a name for each. Add or mend the header, or give names= or header_row=."
        )
    data = [row for row in rows[found[-1] :] if is_data(row, numeric)] or rows[-1:]
    # A header fits the data, and is no comment unless there is nothing else.
    found = [i for i in found if used_width(rows[i].cells) <= len(data[0].cells)] or found
    *above, chosen = [i for i in found if not is_marked(rows[i])] or found[-1:]
    others = set(range(len(data[0].cells))) - set(numeric)
    for i in reversed(above):
        upper, lower = rows[i], rows[chosen]
        if any(_filled(row) < _filled(lower) for row in rows[i:chosen] if not is_marked(row)):
            break
        if not _resembles_data(lower, upper, data[0], others):
            if _is_title(rows[i : chosen + 1], data, spaced):
                break
            raise FileFormatError(
                f"{title}: row {upper.number} ({listing(upper.cells)}) or row {lower.number} "
                f"({listing(lower.cells)}) could be the header. Remove or mend the other, or "
                "choose with header_row=."
            )
        chosen = i
    return chosen


def _candidates(rows: list[Row], numeric: list[int]) -> list[int]:
    """List the rows above the data that have a word over every column of numbers."""
    found: list[int] = []

    def names_columns(row: Row) -> bool:
        if len(row.cells) <= numeric[-1]:
            return False
        # A table of pandas or R has no name over its row labels.
        cells = [row.cells[i] for i in numeric if i or row.cells[0] != "" or len(row.cells) == 1]
        if not cells and found and used_width(rows[found[-1]].cells) >= used_width(row.cells):
            return False  # Under a full header, this is a run whose only number is missing.
        named = all(cell != "" and not is_number(cell) for cell in cells)
        # A first run that says "failed" in place of its numbers is not the header.
        blank = (is_missing(c) or (found and is_no_result(c)) for c in cells or row.cells)
        return named and not all(blank)

    for i, row in enumerate(rows):
        if is_data(row, numeric):
            if found or (all(map(is_number, row.cells)) and len(row.cells) > 1):
                break
        elif names_columns(row):
            bare = Row(row.number, [str(row.cells[0]).removeprefix("# "), *row.cells[1:]])
            if not (found and found[-1] == i - 1 and is_units(bare, numeric)):
                found.append(i)
    return found


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _resembles_data(row: Row, upper: Row, below: Row, text_columns: set[int]) -> bool:
    """Whether a row is a run with a bad cell: its labels or dates have the form of those below."""

    def form(cell: Cell) -> str:
        return re.sub(r"\d+", "0", str(cell))

    return any(
        "0" in form(cell) != form(upper.cell(i)) and form(cell) == form(below.cell(i))
        for i, cell in enumerate(row.cells)
        if i in text_columns
    )


def _is_title(rows: list[Row], data: list[Row], spaced: bool) -> bool:
    """Whether the first of these rows belongs to what stands above a header such as the last."""

    def gaps(some: list[Row]) -> list[int]:
        return [b.number - a.number for a, b in itertools.pairwise(some)]

    gap, cells = max(gaps(rows)), [str(cell) for cell in rows[0].cells if cell != ""]
    if gap > min(gaps([rows[-1], *data]), default=1) or cells[0].endswith(":"):
        return True
    # Headings of groups repeat, and a list of settings has numbers.
    if len(set(cells)) < len(cells) or any(is_number(c) for row in rows[1:-1] for c in row.cells):
        return True
    if len(cells) == 1:
        return " " in cells[0] and " " not in str(rows[-1].cells[0])
    return (spaced or gap > 1) and bool(_SENTENCE.fullmatch(" ".join(cells)))
