"""The table writer."""

import io
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@]")
_GUARDED = re.compile(r"'+\s*[=+\-@#]")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]')
_XLSX_ROWS, _XLSX_COLUMNS = 1_048_576, 16_384


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as xlsx, TSV or (for any other suffix) CSV, replacing the file in one step.

    Numbers read back exactly, and no text becomes a spreadsheet formula. The index is written
    if it has a name or holds text.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"write_table takes a DataFrame and a path, not {type(table).__name__}.")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"write_table takes a path, not {type(path).__name__}.")
    target = Path(path).expanduser().resolve()
    suffix = target.suffix.lower()
    if suffix in (".xls", ".ods"):
        raise InputError(f"Cannot write {suffix} files. Use .xlsx, .csv or .tsv.")
    if suffix == ".xlsx":
        data = _workbook(table)
    else:
        text = csv_text(table, "\t" if suffix == ".tsv" else ",")
        # Without the mark, Excel takes UTF-8 for the local code page.
        data = text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")
    try:
        if target.exists() and not target.is_file():  # A pipe or a device must not be replaced.
            target.write_bytes(data)
        else:
            replace_file(target, data)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror}.") from error


def replace_file(target: Path, data: bytes) -> None:
    """Write in one step, so that a crash leaves the old file or the new one."""
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(data)
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError:
        if draft.exists():
            draft.unlink()
        raise


def csv_text(table: pd.DataFrame, separator: str = ",") -> str:
    """Return a table as delimited text."""
    return "".join(separator.join([as_field(cell) for cell in row]) + "\n" for row in _rows(table))


def as_field(cell: float | str | None) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell)
    text = f"'{cell}" if _FORMULA.match(cell) else cell
    # The csv module quotes for its own separator only. A spreadsheet in another locale would
    # split at a semicolon, and could find a formula behind it.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguard(text: str) -> str:
    """Remove the apostrophe that keeps text from being taken as a formula or a comment."""
    return text[1:] if _GUARDED.match(text) else text


def _guarded(row: list[Any]) -> list[Any]:
    """Shield the cells that the reader would change: by `unguard`, or by dropping a comment."""
    cells = [f"'{c}" if isinstance(c, str) and _GUARDED.match(c) else c for c in row]
    if row and isinstance(first := row[0], str) and first.startswith("#"):
        label = re.match(r"#\d", first) and any(type(cell) in (int, float) for cell in row)
        cells[0] = first if label else f"'{first}"
    return cells


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    labelled = any(table.index.names) or (len(table) > 0 and table.index.dtype.kind not in "iu")
    if labelled:
        table = table.reset_index(allow_duplicates=True)
    yield _guarded([str(name) for name in table.columns])
    for row in table.to_numpy(dtype=object):
        cells = [_value(cell) for cell in row]
        # An empty row would be skipped on reading.
        yield ["nan"] * len(cells) if cells.count(None) == len(cells) else _guarded(cells)


def _value(cell: Any) -> float | str | None:
    if isinstance(cell, float | np.floating):
        return None if math.isnan(cell) else float(cell)
    if isinstance(cell, bool | np.bool_):
        return str(cell)
    if isinstance(cell, int | np.integer):
        return int(cell)
    return None if cell is None or cell is pd.NA or cell is pd.NaT else str(cell) or None


def _workbook(table: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(table) >= _XLSX_ROWS:
        raise InputError(f"A worksheet cannot hold {len(table)} rows. Write a CSV file.")
    if (width := len(next(_rows(table)))) > _XLSX_COLUMNS:
        raise InputError(f"A worksheet cannot hold {width} columns. Write a CSV file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def as_cell(value: float | str | None) -> Any:
        if value is None:
            return None
        # Given a float, openpyxl writes 16 digits, one too few to read it back exactly.
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
        return cell

    for row in _rows(table):
        sheet.append([as_cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
