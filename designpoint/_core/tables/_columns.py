"""From cells to typed columns."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.errors import FileFormatError

from ._layout import Layout
from ._numbers import Cell, is_missing, is_number, parse
from ._sources import Uncalculated
from ._write import unguard

_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_MARK_NAMES = {".": "point", ",": "comma"}


def build_frame(
    layout: Layout, title: str, separator: str | None, decimal: str | None, text: set[str]
) -> pd.DataFrame:
    """Convert each column. One that is mostly numbers must be all numbers."""
    columns = {name: [row.cells[i] for row in layout.body] for i, name in layout.names.items()}
    table = _Table(columns, [row.number for row in layout.body], title)
    table.refuse_formulas()
    plain = {name: _plain(cells) for name, cells in columns.items() if name not in text}
    numeric = [name for name in plain if plain[name] is not None or _mostly_numbers(columns[name])]
    if decimal or (separator != ";" and all(plain[name] is not None for name in numeric)):
        marks = dict.fromkeys(numeric, decimal or ".")
    else:
        marks = table.decimal_marks(numeric, separator)
    data = {}
    for name, cells in columns.items():
        if name not in marks:
            data[name] = _text(cells, convert=name not in text)
        elif marks[name] == "." and plain[name] is not None:
            data[name] = plain[name]
        else:
            data[name] = table.numbers(name, marks[name])
    index = data.pop("", None)
    return pd.DataFrame(data, index=index)


def _plain(cells: list[Any]) -> Any:
    """Convert a column of ordinary numerals in one step, or return None."""
    try:
        if _PLAIN.fullmatch(joined := "\n".join(cells)):
            return np.array(cells, dtype=float if re.search("[.eE]", joined) else np.int64)
    except (TypeError, ValueError, OverflowError):
        pass
    return None


def _mostly_numbers(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) >= len(filled)


def _text(cells: list[Cell], *, convert: bool) -> list[Any]:
    if convert and all(str(cell).lower() in ("true", "false") for cell in cells):
        return [str(cell).lower() == "true" for cell in cells]
    return [None if cell == "" else unguard(str(cell)) for cell in cells]


class _Table:
    def __init__(self, columns: dict[str, list[Cell]], rows: list[int], title: str) -> None:
        self._columns, self._rows, self._title = columns, rows, title

    def _place(self, name: str, i: int) -> str:
        return f"row {self._rows[i]}, column {name!r}: {self._columns[name][i]!r}"

    def _error(self, name: str, i: int, cause: str) -> FileFormatError:
        return FileFormatError(f"{self._title}, {self._place(name, i)} {cause}.")

    def refuse_formulas(self) -> None:
        for name, cells in self._columns.items():
            if Uncalculated in (kinds := list(map(type, cells))):
                cause = "has no saved value. Open the workbook in a spreadsheet and save it"
                raise self._error(name, kinds.index(Uncalculated), cause)

    def numbers(self, name: str, decimal: str) -> Any:
        values = [math.nan if is_missing(c) else parse(c, decimal) for c in self._columns[name]]
        if None in values:
            i = values.index(None)
            if is_number(self._columns[name][i]):
                raise self._error(name, i, f"is no number with a decimal {_MARK_NAMES[decimal]}")
            cause = f"is not a number. Mend or empty the cell, or give text={name!r}"
            raise self._error(name, i, cause)
        whole = all(isinstance(value, int) and -(2**63) <= value < 2**63 for value in values)
        return np.array(values, dtype=np.int64 if whole else float)

    def decimal_marks(
        self, numeric: list[str], separator: str | None, *, mixed: bool = False
    ) -> dict[str, str]:
        """Decide from the cells that can be read only one way; refuse to guess at 1,234."""
        proofs: dict[str, tuple[str, int]] = {}
        ambiguous: dict[str, tuple[str, int]] = {}
        grouping = False
        for name in numeric:
            for i, cell in enumerate(self._columns[name]):
                if not isinstance(cell, str) or not (marks := cell.count(".") + cell.count(",")):
                    continue
                readings = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(readings) == 2:
                    ambiguous.setdefault("." if "." in cell else ",", (name, i))
                elif readings:
                    proofs.setdefault(readings[0], (name, i))
                    grouping |= marks > 1
        if len(proofs) == 2 and len(numeric) > 1:
            # Columns were pasted together from different programs, so each must speak for itself.
            return {n: self.decimal_marks([n], separator, mixed=True)[n] for n in numeric}
        if len(proofs) == 2:
            cause = f"has a decimal comma, but {self._place(*proofs['.'])} a decimal point"
            raise self._error(*proofs[","], cause + ". Use one mark throughout")
        usual = "," if separator == ";" else "."
        mark = next(iter(proofs), usual)
        other = "," if mark == "." else "."
        if mixed and not proofs:
            other = next(iter(ambiguous), other)
        # Quotes around "1,234" in a comma-separated file of decimal points mark thousands.
        if other in ambiguous and not (grouping or (separator == other and "." in proofs)):
            cause = (
                f"is ambiguous: the {_MARK_NAMES[other]} may mark decimals or thousands. "
                "Say which is the decimal mark: decimal='.' or decimal=','"
            )
            raise self._error(*ambiguous[other], cause)
        return dict.fromkeys(numeric, mark)
