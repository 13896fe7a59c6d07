"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

from designpoint._core.errors import FileFormatError, InputError, warn

from ._numbers import Cell

SPACES, WIDE_SPACES, UNSPLIT = " ", "  ", ""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WESTERN = re.compile("[\xa0°µ²³±×·Øø€–—‘’“”ÄÖÜäöüßÉéèêëàâáçíîïñóôúåæ]{1,2}")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^\s\[(]\S* [\[(][^\s\])]+[\])](?!\S)|\S+)')
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x200E: None, 0x200F: None, 0x1A: None, 0xA0: " "}
STRAY_BYTE = re.compile("[\udc80-\udcff]")
"""What decoding with "surrogateescape" leaves of a byte that is no UTF-8."""
COLOUR = re.compile(r"\x1b\[[0-9;]*m")
"""What a program prints to colour its output on a terminal."""


class Row(NamedTuple):
    """A row that is not empty. ``number`` counts from 1, as an editor or a spreadsheet does."""

    number: int
    cells: list[Cell]

    def cell(self, i: int) -> Cell:
        """Return a cell, which is empty if the row ends before it."""
        return self.cells[i] if i < len(self.cells) else ""


def is_workbook(data: bytes, title: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileFormatError(f"{title} is an old or a locked Excel file. Save it as xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def encoding_of(data: bytes) -> str:
    """Return the encoding in which to add to a text."""
    is_utf8 = data.decode(errors="ignore").encode() == data
    return _evident_encoding(data, None) or ("utf-8" if is_utf8 else "cp1252")


def _evident_encoding(data: bytes, stated: str | None) -> str | None:
    known = next((name for mark, name in _MARKS.items() if data.startswith(mark)), stated)
    if not known and data[:400].count(0) > len(data[:400]) / 4:
        return "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    return known


def decode(data: bytes, encoding: str | None, title: str) -> str:
    """Return a file's text, with plain line ends and no invisible marks."""
    known = _evident_encoding(data, encoding)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}; try one like 'cp1250'.") from None
    except UnicodeError as error:
        if known:
            raise FileFormatError(f"{title} is not {known} text: {error}.") from None
        text = western(data)
        odd = (m for m in re.finditer(r"[^\0-\x7f]+", text) if not _WESTERN.fullmatch(m[0]))
        if "\0" not in text and (match := next(odd, None)):
            row = text.count("\n", 0, match.start()) + 1
            warn(
                f"{title} does not say its encoding, and as Western text row {row} has "
                f"{match[0]!r}. The numbers are right; if the text is not, give encoding=."
            )
    if (nul := (text := text.rstrip("\0")).find("\0")) >= 0:
        row = text.count("\n", 0, nul) + 1
        raise FileFormatError(
            f"{title}, row {row} holds a zero byte: the file is damaged, or is not a text table "
            "or an xlsx workbook."
        )
    return visible(text).replace("\r\n", "\n").replace("\r", "\n")


def visible(text: str) -> str:
    """Make text that looks alike compare equal, as a column's name must."""
    return unicodedata.normalize("NFC", COLOUR.sub("", text).translate(_INVISIBLE))


def western(data: bytes) -> str:
    """Decode as Windows does, unless this is UTF-8 that an old editor has added to."""
    text = data.decode("utf-8", "surrogateescape")
    if 2 * len(STRAY_BYTE.findall(text)) > len(re.findall(r"[^\0-\x7f]", text)):
        return data.decode("cp1252", "replace")
    return STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


def split(lines: list[str], separator: str, title: str) -> Iterator[Row]:
    """Yield the rows of a text."""
    if separator in (SPACES, WIDE_SPACES, UNSPLIT):
        rows: Iterator[Any] = enumerate((_words(line.strip(), separator) for line in lines), 1)
    else:
        rows = _delimited(lines, separator, title)
    return (Row(number, cells) for number, cells in rows if any(cells))


def _words(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line)]
    cells = re.split(r"\s{2,}|\t", line) if separator == WIDE_SPACES else [line]
    quoted = (re.fullmatch(r'"((?:[^"]|"")*)"', cell) for cell in cells)
    return [q[1].replace('""', '"').strip() if q else c for q, c in zip(quoted, cells, strict=True)]


def _delimited(lines: list[str], separator: str, title: str) -> Iterator[tuple[int, list[str]]]:
    ended = (line + "\n" for line in [*lines, ""])
    reader, number = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # The empty line that was added is a row of its own, unless a quote swallowed it.
            if cells and reader.line_num > len(lines):
                raise csv.Error("a quote is opened and never closed")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(f"{title}, row {number}: {error}.") from None


def sheets(data: bytes, title: str, *, formulas: bool = False) -> dict[str, tuple[list[Row], bool]]:
    """Return each sheet's rows and its visibility. With ``formulas``, cells may be `Calculated`."""
    import openpyxl

    def load(*, values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values))

    try:
        with load(values=True) as values, load(values=False) as sources:
            return {
                sheet.title: (
                    _sheet_rows(sheet, sources[sheet.title], formulas),
                    sheet.sheet_state == "visible",
                )
                for sheet in values.worksheets
            }
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise FileFormatError(f"{title} is damaged or not an xlsx workbook: {error}.") from error


class Uncalculated(str):
    """A formula whose value the workbook does not hold."""


class Calculated(float):
    """A formula's number. ``sources`` are the places of the cells in its own row that it names."""

    sources: list[int]


def _sheet_rows(values: Any, formulas: Any, marked: bool) -> list[Row]:
    # Some programs state a wrong size, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    pairs = enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1)
    rows = [
        Row(number, [_cell(*both, marked) for both in zip(*pair, strict=False)])
        for number, pair in pairs
    ]
    rows = [row for row in rows if any(cell != "" for cell in row.cells)]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _cell(cell: Any, formula: Any, marked: bool) -> Cell:
    if cell.value is None:
        lacking = formula.data_type == "f" and cell.data_type == "n"
        return Uncalculated(formula.value) if lacking else ""
    if type(cell.value) in (int, float):
        number: float = cell.value
        if marked and formula.data_type == "f":
            from openpyxl.utils import column_index_from_string

            number = Calculated(number)
            own_row = rf"(?<![\w!:$])\$?([A-Z]{{1,3}})\$?{cell.row}(?![\w(:])"
            letters = re.findall(own_row, str(formula.value))
            number.sources = [column_index_from_string(letter) - 1 for letter in letters]
        return number
    return visible(str(cell.value)).strip()
