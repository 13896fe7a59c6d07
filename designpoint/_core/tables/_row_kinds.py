"""Telling a row of data from a comment or a row of units."""

import re
from collections import Counter
from collections.abc import Sequence

from ._numbers import Cell, is_missing, is_number, says_failed, says_pending
from ._sources import Row

_UNIT = (
    r"(?:[kMGmcµμ]?(?:Pa|N|m|g|s|Hz|J|W|Nm)|Nmm"
    r"|[kM]?[pk]si|lb[fs]?|kips?|in|inch|mils?|ft|deg ?[CF]?|rad|°[CF]?|K|sec|%|-)"
)
_UNITS = re.compile(
    rf"[\[(].*[\])]|(?:{_UNIT}|1(?=/))(?:\^?[23²³])?(?:[/*· ]{_UNIT}(?:\^?[23²³])?)*"
)
_ERROR_VALUE = re.compile(r"#[A-Z/0]+[!?]|[*?]+|##+")


def used_width(cells: Sequence[Cell]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i] != ""), 0)


def is_marked(row: Row) -> bool:
    return isinstance(first := row.cells[0], str) and first[:1] == "#" and not is_missing(first)


def numeric_columns(rows: list[Row]) -> list[int]:
    """Find the columns that hold mostly numbers, judging by the rows that hold any."""
    numbers: Counter[int] = Counter()
    filled: Counter[int] = Counter()
    rows = [row for row in rows if any(map(is_number, row.cells))]
    rows = [row for row in rows if not is_marked(row)] or rows
    # The lower half is clear of titles, which may hold numbers too.
    lower = rows[len(rows) // 2 :]
    usual = Counter(len(row.cells) for row in reversed(lower)).most_common(1)
    for row in lower:
        for i, cell in enumerate(row.cells[: usual[0][0]]):
            numbers[i] += is_number(cell)
            filled[i] += not is_missing(cell)
    return [i for i in sorted(numbers) if 2 * numbers[i] >= filled[i] > 0]


def is_data(row: Row, numeric: list[int]) -> bool:
    if not numeric or len(row.cells) <= numeric[-1] or is_comment(row, numeric):
        return False
    cells = [row.cells[i] for i in numeric if not is_missing(row.cells[i])]
    return bool(cells) and all(map(is_number, cells))


def is_comment(row: Row, numeric: list[int]) -> bool:
    """A leading # marks a comment, unless it begins a label such as #12 or a cell's error."""
    if not is_marked(row):
        return False
    first = str(row.cells[0])
    if re.fullmatch(r"#[A-Z/0]+[!?]", first) or (
        re.fullmatch("##+", first) and used_width(row.cells) > 1
    ):
        return not any(map(is_number, row.cells)) and first.startswith("##")
    return 0 in numeric or first[:2] in ("#", "# ") or not any(map(is_number, row.cells))


def is_no_result(cell: Cell) -> bool:
    """Whether a cell stands in for a run's number, as "failed" does."""
    return says_failed(cell) or says_pending(cell) or bool(_ERROR_VALUE.fullmatch(str(cell)))


def known_units(row: Row) -> list[str]:
    """Return the cells that are units that we know, or stand in brackets as units do."""
    cells = map(str, row.cells)
    return [c for c in cells if _UNITS.fullmatch(c) and not re.match(r"\([\d.,]+\)", c)]


def may_be_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row has only short words over the numbers, and nothing that a run would have."""
    words = [str(cell) for cell in map(row.cell, numeric) if not is_missing(cell)]
    return (
        bool(words)
        and not any(map(is_number, row.cells))
        and all(re.fullmatch(r"(1/)?[^\d\s<>~]\S*( \D\S*)?", word) for word in words)
        and not any(map(is_no_result, words))
        # A label beside one odd cell is more likely a run.
        and (len(words) > 1 or all(is_missing(cell) or cell in words for cell in row.cells))
    )


def is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row gives the units of the numbers. Some of them may be unknown to us."""
    allowed = {1, "1", *known_units(row)} - {"-"}
    if all(row.cell(i) in allowed for i in numeric):
        # A 1 among units is that of a ratio.
        row = Row(row.number, ["" if cell in (1, "1") else cell for cell in row.cells])
    cells, units = [str(cell) for cell in row.cells if cell != ""], known_units(row)
    if any(map(is_number, cells)) or not any(c in units for c in map(row.cell, numeric)):
        return False
    # Single letters, such as m and s, are as likely to be names.
    if telling := [unit for unit in units if len(unit) > 1 or unit in "%°"]:
        most = len(units) == len(cells) or (len(telling) > 1 and 2 * len(units) > len(cells))
        return most or may_be_units(row, numeric)
    return set(cells) == {"-"}
