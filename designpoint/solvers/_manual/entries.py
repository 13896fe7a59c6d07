"""What the rows of a manual solver's table say: their runs, whether inputs were edited, results."""

import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from designpoint._core.errors import FileFormatError
from designpoint._core.tables._exchange import Entry, ExchangeTable
from designpoint._core.tables._numbers import is_missing, parse, says_failed, says_pending
from designpoint._core.tables._sources import Uncalculated, visible
from designpoint._core.tables._write import unguard
from designpoint.solvers._outcome import FAILED, OK, Outcome, Point

RUN = "run"
_ROUND_OFF, _COARSEST = 1e-6, 5e-3
"""A number that is off by the first fraction is the same. One off by over the second, which three
significant digits never are, has been changed, though it may look rounded."""
_SAME_POINT = 1e-9
"""How near a row's inputs must be to identify it without its number: ten digits."""


def rows_by_run(table: ExchangeTable) -> dict[int, list[Entry]]:
    """Group the rows by their run numbers. A row without one is the user's own."""
    found: dict[int, list[Entry]] = {}
    for entry in table.entries:
        if whole := [n for n in table.readings(entry, RUN) if 0 < n < 2**53 and n == int(n)]:
            found.setdefault(int(min(whole)), []).append(entry)
    return found


def changed(pairs: Sequence[tuple[float, float]]) -> list[bool]:
    """Say which of a column's numbers, each shown and exact, are not just rounded.

    A fixed count of decimals leaves few digits of a value near zero. That is believed only if the
    column's other values show that it was rounded.
    """
    rounded = any(_is_rounding(a, b, 0) and abs(a - b) > _ROUND_OFF * abs(b) for a, b in pairs)
    typical = statistics.median(abs(exact) for _, exact in pairs) if rounded else 0
    return [not _is_rounding(shown, exact, typical) for shown, exact in pairs]


def _is_rounding(shown: float, exact: float, typical: float) -> bool:
    if not (error := abs(shown - exact)) <= _COARSEST * max(abs(exact), typical):
        return False
    last_place = 10.0 ** int(Decimal(repr(shown)).normalize().as_tuple().exponent)
    # Rounding twice can pass half a unit.
    return error <= max(0.56 * last_place, _ROUND_OFF * abs(exact))


def require_inputs(table: ExchangeTable, name: str, rows: Sequence[tuple[int, Entry, Any]]) -> None:
    """Refuse a row whose input is not the value which was asked for under its run number."""
    pairs = [_compared(table, entry, name, value) for _, entry, value in rows]
    for run, entry, value in itertools.compress(rows, changed(pairs)):
        raise table.error(
            entry,
            name,
            f"was edited: run {run} is at {name} = {value!r}. Put that back, and empty the "
            "row's results if they are for another value. `import_runs` takes runs of your own",
        )


def run_at(point: Point, table: ExchangeTable, rows: Mapping[int, Entry]) -> int | None:
    """Return the run of the first of these rows whose inputs are the point's."""
    for run, entry in rows.items():
        pairs = (_compared(table, entry, name, value) for name, value in point.items())
        if all(math.isclose(*pair, rel_tol=_SAME_POINT) for pair in pairs):
            return run
    return None


def _compared(table: ExchangeTable, entry: Entry, name: str, value: Any) -> tuple[float, float]:
    """Return the number that a cell shows, and the one that it should. Text is 1 if it agrees."""
    text, readings = unguard(str(entry.cells[name])), table.readings(entry, name)
    if isinstance(value, bool):
        return int(text.lower() in (str(value).lower(), str(int(value)))), 1
    if isinstance(value, str):
        # A spreadsheet turns the label "007" into 7.
        return int(text == visible(value).strip() or parse(value, ".") in readings), 1
    return min(readings, key=lambda shown: abs(shown - value), default=math.inf), value


def result_of(
    table: ExchangeTable, entries: Sequence[Entry], outputs: Sequence[str]
) -> Outcome | None:
    """Return the outcome that a run's rows give, or None while it is pending."""
    filled = [(e, found) for e in entries if (found := _result(table, e, outputs))]
    for entry, outcome in filled[1:]:
        if outcome[:2] != filled[0][1][:2]:
            raise FileFormatError(
                f"{table.path.name}: rows {filled[0][0].number} and {entry.number} are the same "
                "run, with different results. Remove one."
            )
    return filled[0][1] if filled else None


def _result(table: ExchangeTable, entry: Entry, outputs: Sequence[str]) -> Outcome | None:
    values = {}
    for name in outputs:
        if says_failed(cell := entry.cells[name]) or math.inf in map(
            abs, table.readings(entry, name)
        ):
            return Outcome(FAILED, {}, f"{table.path.name} says {cell!r}")
    for name in outputs:
        if isinstance(cell := entry.cells[name], Uncalculated):
            raise table.error(
                entry, name, "has no saved value. Save the workbook from a spreadsheet"
            )
        if (value := table.number(entry, name)) is not None:
            values[name] = float(value)
        # Scripts and lookups write NaN or #N/A for what they lack, so that is no word of a failure.
        elif not (is_missing(cell) or says_pending(cell)):
            raise table.error(entry, name, "is not a number. Enter one, `failed` or nothing")
    return Outcome(OK, dict(values)) if len(values) == len(outputs) else None
