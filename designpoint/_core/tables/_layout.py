"""Parting a file's rows into the header and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from designpoint._core.errors import FileFormatError

from ._header import find_header
from ._row_kinds import is_comment, is_data, is_units, may_be_units, numeric_columns, used_width
from ._sources import Row

SAMPLE = 400
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|average|avg|mean|median|mittelwert"
    r"|st(andar)?d?\.? ?dev(iation)?|std)\.?:?"
)


class Layout(NamedTuple):
    """``names`` has the name of each column in use, by position; the first may be unnamed."""

    names: dict[int, str]
    body: list[Row]


def find_layout(
    rows: list[Row], title: str, header_row: int | None, names: Sequence[str] | None, spaced: bool
) -> Layout:
    """Separate titles, the header, units and comments from the data, and check the data's shape.

    ``spaced`` says that spaces part the cells, so that any sentence looks like a row.
    """
    if not rows:
        raise FileFormatError(f"{title} is empty.")
    numeric = numeric_columns(rows[:SAMPLE])
    if header_row is not None:
        start = next((i for i, row in enumerate(rows) if row.number == header_row), None)
        if start is None:
            raise FileFormatError(f"{title}, row {header_row}: there is no header in an empty row.")
    elif names is not None:
        start = next((i for i, row in enumerate(rows) if is_data(row, numeric)), 0) - 1
    else:
        start = find_header(rows[:SAMPLE], numeric, title, spaced)
    header = list(names) if names is not None else _header_cells(rows[start])
    body = [
        row
        for row in rows[start + 1 :]
        if not is_comment(row, numeric) and not (numeric and row.cells == header)
    ]
    if body and (is_units(body[0], numeric) or (header_row and may_be_units(body[0], numeric))):
        del body[0]
    if not body:
        raise FileFormatError(f"{title} has no rows of data below its header.")
    return Layout(check_shape(header, body, title), body)


def _header_cells(row: Row) -> list[str]:
    cells = [str(cell) for cell in row.cells]
    # NumPy's savetxt puts "# " before the header.
    return [re.sub("^# (?!of )", "", cells[0]), *cells[1:]]


def check_shape(header: list[str], body: list[Row], title: str) -> dict[int, str]:
    """Return the names by column, or refuse a row that does not fit them."""
    names = {i: name for i, name in enumerate(header) if name}
    width = used_width(header)
    unnamed = [i for i in range(1, width) if i not in names]
    for name, count in Counter(names.values()).items():
        if count > 1:
            places = " and ".join(str(i + 1) for i in names if names[i] == name)
            raise FileFormatError(f"{title}: columns {places} are both named {name!r}.")
    for number, cells in body:
        if len(cells) < width:
            lacking = next(name for i, name in names.items() if i >= len(cells))
            raise FileFormatError(
                f"{title}, row {number}, column {lacking!r}: the row ends after {len(cells)} of "
                f"{width} cells. Complete the row, or remove it."
            )
        for i in (*unnamed, *range(width, len(cells))):
            if cells[i] != "":
                raise FileFormatError(
                    f"{title}, row {number}, column {i + 1}: {cells[i]!r} has no name in the "
                    "header. Name the column, or look for a stray separator or decimal comma."
                )
    if 0 not in names and any(row.cells[0] != "" for row in body):
        names = {0: ""} | names
    return names


def refuse_summaries(layout: Layout, title: str, text: set[str]) -> None:
    """Refuse a total or a mean under the data, which would pass for one more run."""
    for number, cells in layout.body[2:][-6:]:
        i, label = next((i, cell) for i, cell in enumerate(cells) if cell != "")
        if _SUMMARY.fullmatch(str(label)) and layout.names[i] not in text:
            raise FileFormatError(
                f"{title}, row {number}: {label!r} looks like a summary of the rows above. Remove "
                f"the row or, if it is data, give text={layout.names[i]!r}."
            )
