"""Finding the header and the data among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from designpoint._core.errors import FileFormatError

from ._numbers import Cell, is_missing, is_number
from ._sources import Row

SAMPLE = 400
_UNIT = (
    r"(?:[kMGmcµμ]?(?:Pa|N|m|g|s|Hz|J|W|Nm)|Nmm"
    r"|[kM]?[pk]si|lb[fs]?|kips?|in|inch|mils?|ft|deg ?[CF]?|rad|°[CF]?|K|sec|%|-)"
)
_UNITS = re.compile(
    rf"[\[(].*[\])]|(?:{_UNIT}|1(?=/))(?:\^?[23²³])?(?:[/*· ]{_UNIT}(?:\^?[23²³])?)*"
)
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|average|avg|mean|median|mittelwert"
    r"|st(andar)?d?\.? ?dev(iation)?|std)\.?:?"
)
_NO_RESULT = re.compile(
    r"(?i)failed|crash(ed)?|aborted|diverged|timed? ?out|not? conv\w*|pending|tbd"
    r"|#[A-Z/0]+[!?]|[*?]+|##+"
)


class Layout(NamedTuple):
    """``names`` has the name of each column in use, by position; the first may be unnamed."""

    names: dict[int, str]
    body: list[Row]


def find_layout(
    rows: list[Row], title: str, header_row: int | None, names: Sequence[str] | None
) -> Layout:
    """Separate titles, the header, units and comments from the data, and check the data's shape."""
    if not rows:
        raise FileFormatError(f"{title} is empty.")
    numeric = _numeric_columns(rows[:SAMPLE])
    if header_row is not None:
        start = next((i for i, row in enumerate(rows) if row.number == header_row), None)
        if start is None:
            raise FileFormatError(f"{title}, row {header_row}: there is no header in an empty row.")
    elif names is not None:
        start = next((i for i, row in enumerate(rows) if _is_data(row, numeric)), 0) - 1
    else:
        start = _find_header(rows[:SAMPLE], numeric, title)
    header = list(names) if names is not None else _header_cells(rows[start])
    body = [
        row
        for row in rows[start + 1 :]
        if not _is_comment(row, numeric) and not (numeric and row.cells == header)
    ]
    if body and _is_units(body[0], numeric):
        del body[0]
    if not body:
        raise FileFormatError(f"{title} has no rows of data below its header.")
    return Layout(_check_shape(header, body, title), body)


def _width(cells: Sequence[Cell]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i] != ""), 0)


def _is_marked(row: Row) -> bool:
    return isinstance(first := row.cells[0], str) and first[:1] == "#" and not is_missing(first)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Find the columns that hold mostly numbers, judging by the rows that hold any."""
    numbers: Counter[int] = Counter()
    filled: Counter[int] = Counter()
    rows = [row for row in rows if any(map(is_number, row.cells))]
    rows = [row for row in rows if not _is_marked(row)] or rows
    # The lower half is clear of titles, which may hold numbers too.
    lower = rows[len(rows) // 2 :]
    usual = Counter(len(row.cells) for row in reversed(lower)).most_common(1)
    for row in lower:
        for i, cell in enumerate(row.cells[: usual[0][0]]):
            numbers[i] += is_number(cell)
            filled[i] += not is_missing(cell)
    return [i for i in sorted(numbers) if 2 * numbers[i] >= filled[i] > 0]


def _is_data(row: Row, numeric: list[int]) -> bool:
    if not numeric or len(row.cells) <= numeric[-1] or _is_comment(row, numeric):
        return False
    cells = [row.cells[i] for i in numeric if not is_missing(row.cells[i])]
    return bool(cells) and all(map(is_number, cells))


def _is_comment(row: Row, numeric: list[int]) -> bool:
    """A leading # marks a comment, unless it begins a label such as #12 or a cell's error."""
    if not _is_marked(row):
        return False
    first = str(row.cells[0])
    if re.fullmatch(r"#[A-Z/0]+[!?]", first) or (
        re.fullmatch("##+", first) and _width(row.cells) > 1
    ):
        return not any(map(is_number, row.cells)) and first.startswith("##")
    return 0 in numeric or first[:2] in ("#", "# ") or not any(map(is_number, row.cells))


def _is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row gives the units of the numbers. A few of them may be unknown to us."""
    cells = [str(cell) for cell in row.cells if cell != ""]
    units = [c for c in cells if _UNITS.fullmatch(c) and not re.match(r"\([\d.,]+\)", c)]
    if any(map(is_number, cells)) or not any(c in units for c in map(row.cell, numeric)):
        return False
    # Single letters, such as m and s, are as likely to be names.
    if telling := [unit for unit in units if len(unit) > 1]:
        return len(units) == len(cells) or (len(telling) > 1 and 2 * len(units) > len(cells))
    return set(cells) == {"-"}


def _header_cells(row: Row) -> list[str]:
    cells = [str(cell) for cell in row.cells]
    # NumPy's savetxt puts "# " before the header.
    return [re.sub("^# (?!of )", "", cells[0]), *cells[1:]]


def _find_header(rows: list[Row], numeric: list[int], title: str) -> int:
    if not numeric:
        usual = Counter(_width(row.cells) for row in reversed(rows)).most_common(1)[0][0]
        wide = [i for i, row in enumerate(rows) if _width(row.cells) >= usual]
        return next((i for i in wide if not _is_marked(rows[i])), wide[0])

    found: list[int] = []

    def names_columns(row: Row) -> bool:
        if len(row.cells) <= numeric[-1]:
            return False
        # A table of pandas or R has no name over its row labels.
        cells = [row.cells[i] for i in numeric if i or row.cells[0] != "" or len(row.cells) == 1]
        if not cells and found and _width(rows[found[-1]].cells) >= _width(row.cells):
            return False  # Under a full header, this is a run whose only number is missing.
        named = all(cell != "" and not is_number(cell) for cell in cells)
        # A first run that says "failed" in place of its numbers is not the header.
        blank = (
            is_missing(c) or (found and _NO_RESULT.fullmatch(str(c))) for c in cells or row.cells
        )
        return named and not all(blank)

    for i, row in enumerate(rows):
        if _is_data(row, numeric):
            if found or (all(map(is_number, row.cells)) and len(row.cells) > 1):
                break
        elif names_columns(row) and not (found and found[-1] == i - 1 and _is_units(row, numeric)):
            found.append(i)
    if found:
        width = len(next((row for row in rows[found[-1] :] if _is_data(row, numeric)), row).cells)
        # A header fits the data, and is no comment unless there is nothing else.
        return max(
            found, key=lambda i: (_width(rows[i].cells) <= width, not _is_marked(rows[i]), i)
        )
    first = next((row for row in rows if _is_data(row, numeric)), rows[0])
    raise FileFormatError(
        f"{title}, row {first.number}: the data have {_width(first.cells)} columns, but no row "
        "above has a name for each. Add or mend the header, or give names= or header_row=."
    )


def _check_shape(header: list[str], body: list[Row], title: str) -> dict[int, str]:
    names = {i: name for i, name in enumerate(header) if name}
    width = _width(header)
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
