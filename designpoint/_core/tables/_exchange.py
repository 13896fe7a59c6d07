"""A table of known columns, to which we add rows and in which people enter numbers.

It is never written anew, so their columns, notes, order and locale stay as they are.
"""

import errno
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import FileFormatError, InputError

from . import _append_xlsx, _sources
from ._numbers import Cell, parse
from ._sources import Calculated, Row
from ._write import as_field, replace_file, unguard, write_table


class Entry(NamedTuple):
    """A row's ``number`` in the file, and its cells by name."""

    number: int
    cells: dict[str, Cell]


class ExchangeTable:
    """The file at ``path``, when it held ``data``. A file that is missing or empty has no rows."""

    def __init__(self, path: Path, columns: Sequence[str], data: bytes) -> None:
        self.path, self._columns, self.data = path, columns, data
        self.entries: list[Entry] = []
        self._part, self._marks = "", dict[str, set[str]]()
        if not data.strip():
            return
        self._is_workbook = _sources.is_workbook(data, path.name)
        self._part, header, body = self._locate()
        self._places, self._width = self._places_in(header), len(header.cells)
        for row in body:
            self._refuse_split_number(row)
            cells = {name: _entered(row, place) for name, place in self._places.items()}
            self.entries.append(Entry(row.number, cells))
        for name in columns:
            proofs = (_readings(entry.cells[name]) for entry in self.entries)
            self._marks[name] = {mark for proof in proofs if len(proof) == 1 for mark in proof}

    def number(self, entry: Entry, name: str) -> float | None:
        """Return a cell's number, or None if it holds none. Refuse to guess at 1,234."""
        if len(values := self.readings(entry, name)) < 2:
            return next(iter(values), None)
        cell = str(entry.cells[name])
        mark = "." if "." in cell else ","
        if (self._marks[name] or self._decimal_marks()) != {mark}:
            raise self.error(
                entry, name, f"is ambiguous. Write {cell}0 or {cell.replace(mark, '')}"
            )
        return parse(cell, mark)

    def readings(self, entry: Entry, name: str) -> set[float]:
        """Return what a cell may mean, with either decimal mark."""
        return set(_readings(entry.cells[name]).values())

    def error(self, entry: Entry, name: str, cause: str) -> FileFormatError:
        place = f"{self.path.name}, row {entry.number}, column {name!r}"
        return FileFormatError(f"{place}: {entry.cells[name]!r} {cause}.")

    def append(self, records: Sequence[Mapping[str, Any]]) -> None:
        """Add rows. An `OSError` says why that cannot be done just now."""
        for lock in (f".~lock.{self.path.name}#", f"~${self.path.name}"):
            if self.path.with_name(lock).exists():
                cause = f"it is open in a spreadsheet (if it is not, delete {lock})"
                raise OSError(errno.EBUSY, cause)
        if not self.data.strip():
            self._require_unchanged()
            write_table(pd.DataFrame(records, columns=self._columns, dtype=object), self.path)
            return
        rows = [
            {self._places[k]: str(v) if isinstance(v, bool) else v for k, v in record.items()}
            for record in records
        ]
        if self._is_workbook:
            data = _append_xlsx.with_rows(self.data, self._part, rows)
            self.path.open("ab").close()  # A rename would get past the file's own protection.
            self._require_unchanged()
            replace_file(self.path.resolve(), data)
        else:
            self._require_unchanged()
            self._append_text(rows)

    def _append_text(self, rows: list[dict[int, Any]]) -> None:
        """Write in place, or a program that holds the file open would write to an old one."""
        encoding, mark = _sources.encoding_of(self.data), max(self._decimal_marks())
        mark = "." if self._part == "," else mark

        def field(value: Any) -> str:
            return repr(value).replace(".", mark) if isinstance(value, float) else as_field(value)

        old = self.data.decode(encoding, "replace")
        newline = found[0] if (found := re.search(r"\r\n|\r|\n", old)) else os.linesep
        lines = [self._part.join(field(row.get(i)) for i in range(self._width)) for row in rows]
        text = newline * (not old.endswith(("\n", "\r"))) + newline.join([*lines, ""])
        try:
            data = text.encode(encoding)
        except UnicodeError:
            raise OSError(errno.EILSEQ, "its encoding lacks a letter; save it as UTF-8") from None
        with self.path.open("ab", buffering=0) as file:
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(len(self.data))  # Half a row would look like an edited one.
                raise

    def _require_unchanged(self) -> None:
        if read_bytes(self.path) != self.data:
            raise OSError(errno.EBUSY, "another program is writing to it")

    def _decimal_marks(self) -> set[str]:
        return set().union(*self._marks.values()) or {"," if self._part == ";" else "."}

    def _parts(self) -> Iterator[tuple[str, list[Row]]]:
        """Yield the rows of each sheet, or those that each separator would give."""
        if self._is_workbook:
            for sheet, (rows, _) in _sources.sheets(
                self.data, self.path.name, formulas=True
            ).items():
                yield sheet, rows
            return
        lines, errors = _sources.decode(self.data, None, self.path.name).split("\n"), []
        for separator in ",;\t|":
            try:
                yield separator, list(_sources.split(lines, separator, self.path.name))
            except FileFormatError as error:
                if separator in lines[0]:  # Else it is not this file's separator.
                    errors.append(error)
        if errors:
            raise errors[0]

    def _locate(self) -> tuple[str, Row, list[Row]]:
        """Return the sheet or the separator, the header and the rows under it."""
        found, lacking = [], list(self._columns)
        for part, rows in self._parts():
            for i, row in enumerate(rows):
                places = self._places_in(row)
                lacking = min(
                    lacking, [name for name in self._columns if name not in places], key=len
                )
                if len(places) == len(self._columns):
                    found.append((part, row, rows[i + 1 :]))
                    break
        if not found:
            raise FileFormatError(
                f"{self.path.name} has no column {listing(lacking)}. Its header must have "
                f"{listing(self._columns, most=40)}. Mend it, or choose another path."
            )
        if len(found) > 1:
            sheets = listing(part for part, _, _ in found)
            raise FileFormatError(f"{self.path.name} has the runs' columns in {sheets}. Keep one.")
        names = [unguard(str(cell)) for cell in found[0][1].cells]
        if twice := [name for name in self._columns if names.count(name) > 1]:
            raise FileFormatError(f"{self.path.name} has two columns {listing(twice)}.")
        return found[0]

    def _places_in(self, row: Row) -> dict[str, int]:
        names = [unguard(str(cell)) for cell in row.cells]
        wanted = {name: _sources.visible(name).strip() for name in self._columns}
        return {name: names.index(text) for name, text in wanted.items() if text in names}

    def _refuse_split_number(self, row: Row) -> None:
        """Refuse 12,5 between commas, which would be read as 12."""
        if self._is_workbook or self._part != "," or len(row.cells) <= self._width:
            return
        for name, i in self._places.items():
            if i and re.fullmatch(
                r"[-+]?\d+,\d[\d.eE+-]*", text := f"{row.cell(i)},{row.cell(i + 1)}"
            ):
                raise FileFormatError(
                    f"{self.path.name}, row {row.number} has more cells than the header, and "
                    f"{text} at {name!r}. Write numbers with a decimal point and no comma."
                )


def read_bytes(path: Path) -> bytes:
    try:
        with suppress(FileNotFoundError):
            return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Close it if it is open."
        ) from error
    return b""


def _entered(row: Row, place: int) -> Cell:
    """Return a cell, or nothing for a formula that was filled down ahead of its data."""
    if isinstance(cell := row.cell(place), Calculated):
        sources = [row.cell(i) for i in cell.sources]
        blanks = [s == "" or (isinstance(s, Calculated) and not s) for s in sources]
        return "" if not cell or (blanks and all(blanks)) else float(cell)
    return cell


def _readings(cell: Cell) -> dict[str, float]:
    return {mark: value for mark in ".," if (value := parse(cell, mark)) is not None}
