"""The table reader."""

import itertools
import os
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import FileFormatError, InputError

from . import _sources
from ._columns import build_frame
from ._layout import SAMPLE, Layout, find_layout, refuse_summaries
from ._numbers import is_missing, is_number
from ._sources import SPACES, UNSPLIT, WIDE_SPACES, Row
from ._write import unguard

Arrange = Callable[[list[Row], str | None], Layout]

COUNTER = re.compile(
    r"(?i)%?(run|case|test|specimen|point|row|eval|std)?[ _]?(id|no\.?|nr\.?|number|index|#)?"
    r"|(run|std|standard)[ _]?order"
)
"""Names of a column that only numbers the rows."""
_QUOTED = re.compile(r'(?<![^,;|\s])"(?:[^"]|"")*+"(?![^,;|\s])')


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    names: Sequence[str] | None = None,
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace or xlsx table, as people and programs save them.

    The encoding, the separator (``" "`` for any whitespace), the decimal mark and the header's
    row (counted from 1) are found from the file; give one where the file is ambiguous. ``names``
    are the columns of a file that has no header. A column of mostly numbers must hold only
    numbers and blanks, unless it is listed in ``text``.

    What cannot be read for certain raises `FileFormatError`, with the cause, row and column.
    """
    checks.one_of("decimal", decimal, (None, ".", ","))
    if separator is not None and not re.fullmatch(r'[^\w"\r\n]', str(separator)):
        raise InputError(f"separator must be one character such as ';', not {separator!r}.")
    header_row = None if header_row is None else checks.count("header_row", header_row)
    names = None if names is None else _column_names("names", names)
    as_text = set(_column_names("text", text))
    data, title = read_file(path)

    def arrange(rows: list[Row], separator: str | None) -> Layout:
        return find_layout(rows, title, header_row, names, separator == SPACES)

    layout, separator = split_file(data, title, arrange, sheet, encoding, separator)
    layout = layout._replace(names={i: unguard(name) for i, name in layout.names.items()})
    if unknown := sorted(as_text - set(layout.names.values())):
        raise InputError(
            f"{title} has no column {checks.listing(unknown)} to read as text; it has "
            f"{checks.listing(layout.names.values(), most=40)}."
        )
    refuse_summaries(layout, title, as_text)
    return build_frame(layout, title, separator, decimal, as_text)


def read_file(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    """Return a table's bytes, and its name for messages."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Reading a table takes a path, not {type(path).__name__}.")
    try:
        return Path(path).expanduser().read_bytes(), Path(path).name
    except OSError as error:
        raise InputError(f"Cannot read the table {os.fspath(path)}: {error.strerror}.") from error


def split_file(
    data: bytes,
    title: str,
    arrange: Arrange,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> tuple[Layout, str | None]:
    """Return the arranged cells of a workbook or a text, and the text's separator."""
    if _sources.is_workbook(data, title):
        return _from_workbook(data, title, sheet, arrange), None
    return _from_text(data, title, encoding, separator, arrange)


def _column_names(option: str, value: Any) -> list[str]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must be a list of column names, not {value!r}.")
    return names


def _from_workbook(data: bytes, title: str, sheet: str | None, arrange: Arrange) -> Layout:
    sheets = _sources.sheets(data, title)
    if sheet is not None:
        checks.one_of("sheet", sheet, sheets)
        return arrange(sheets[sheet][0], None)
    filled = {name: rows for name, (rows, visible) in sheets.items() if rows and visible}
    tables = [name for name, rows in filled.items() if _numeric_fraction(rows)] or list(filled)
    if len(tables) > 1:
        raise FileFormatError(
            f"{title} has tables in {checks.listing(tables)}. Choose with sheet=."
        )
    return arrange(filled[tables[0]] if tables else [], None)


def _from_text(
    data: bytes, title: str, encoding: str | None, separator: str | None, arrange: Arrange
) -> tuple[Layout, str]:
    lines = _sources.decode(data, encoding, title).split("\n")
    if stated := re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0]):  # Excel's own hint.
        separator, lines[0] = separator or stated[1], ""
    _mark_percent_comments(lines)
    if separator is None:
        separator = max(_separators(lines), key=lambda mark: _merit(lines, mark, title, arrange))
    rows = list(_rows(lines, separator, title))
    return arrange(_with_row_names(rows, lines, separator), separator), separator


def _mark_percent_comments(lines: list[str]) -> None:
    """Give COMSOL's opening lines the usual mark. A lone "% elongation" is a column's name."""
    opening = list(itertools.takewhile(lambda line: line.startswith("% "), lines))
    if len(opening) > 1 or (
        opening and not re.match(r"% (of |[^\W\d]{4}[^,;\t]*[,;\t])", lines[0])
    ):
        lines[: len(opening)] = [f"# {line[1:].lstrip()}" for line in opening]


def _with_row_names(rows: list[Row], lines: list[str], separator: str) -> list[Row]:
    """Complete the header of R's write.table, which has no cell over the rows' names.

    A name that is missing elsewhere would shift the columns, so the first cells must be R's: quoted
    or, where no decimal comma can be the cause, a count that the header does not name.
    """
    if len(rows) < 2 or any(len(row.cells) != len(rows[0].cells) + 1 for row in rows[1:]):
        return rows
    (number, header), labels = rows[0], [row.cells[0] for row in rows[1:]]
    unnamed = not (COUNTER.fullmatch(str(header[0])) or header[0] in ("i", "n", "step", "mode"))
    quoted = all(lines[row.number - 1].startswith('"') for row in rows)
    counted = len(labels) > 2 and labels == [str(i + 1) for i in range(len(labels))]
    if len(set(labels)) == len(labels) and (quoted or (counted and unnamed and separator != ",")):
        return [Row(number, ["", *header]), *rows[1:]]
    return rows


def _separators(lines: list[str]) -> list[str]:
    """List what may part the cells. A mark inside a quoted cell does not."""
    start = "\n".join(itertools.islice(filter(None, lines), SAMPLE))
    bare = _QUOTED.sub("", start)
    marks = [mark for mark in ";\t|," if mark in bare]
    # Only the reader of delimited text lets a cell run over several lines.
    if any("\n" in cell for cell in _QUOTED.findall(start)):
        return marks or [","]
    return [*marks, SPACES, WIDE_SPACES, UNSPLIT]


def _rows(lines: list[str], separator: str, title: str) -> Iterator[Row]:
    for row in _sources.split(lines, separator, title):
        if separator in (SPACES, WIDE_SPACES):
            if row.cells[0] == "#" and len(row.cells) > 1:
                row.cells[:2] = [f"# {row.cells[1]}"]
            elif re.match("#[a-zA-Z][^/!?]*$", first := str(row.cells[0])):  # As for gnuplot.
                row.cells[0] = f"# {first[1:]}"
        # Printed tables have a rule of dashes under the header.
        if not all(isinstance(c, str) and re.fullmatch(r"[-=_:+` ]{3,}|", c) for c in row.cells):
            yield row


def _merit(lines: list[str], separator: str, title: str, arrange: Arrange) -> tuple[float, ...]:
    """Rank a separator: it should free the numbers, fit the header and give several columns."""
    rows: list[Row] = []
    fits = named = True
    try:
        rows.extend(itertools.islice(_rows(lines, separator, title), SAMPLE))
        names = arrange(_with_row_names(rows, lines, separator), separator).names
        # "a,b" over "1,5" is two columns with a faulty row somewhere, not one of decimal commas.
        whole = not any(re.search(r"[,;\t]", name) for name in names.values())
        fits, named = len(names) > 1 or whole, whole or separator not in (SPACES, WIDE_SPACES)
    except FileFormatError:
        fits = False
    several = 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)
    if numeric := _numeric_fraction(rows):
        # A decimal comma frees more numbers than the separator, but does not part the header.
        return fits and named and several, numeric, fits, several
    return False, numeric, several and len(separator.strip(" ")), fits


def _numeric_fraction(rows: list[Row]) -> float:
    fractions = []
    for row in rows[:SAMPLE]:
        cells = [cell for cell in row.cells if not is_missing(cell)]
        if re.search(r"\d", text := "".join(map(str, cells))) and not text.startswith("# "):
            fractions.append(sum(map(is_number, cells)) / len(cells))
    # The lower half is clear of the title and the header.
    return statistics.median(fractions[len(fractions) // 2 :] or [0.0])
