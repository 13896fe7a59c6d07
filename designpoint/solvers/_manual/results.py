"""Bringing the run store up to date with a manual solver's table."""

import itertools
from collections.abc import Mapping, Sequence
from sqlite3 import Connection

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.tables._exchange import ExchangeTable
from designpoint.solvers._outcome import OK, Job, Outcome
from designpoint.solvers._outputs import by_column
from designpoint.solvers._points import key_of
from designpoint.solvers._store import database
from designpoint.solvers._store.rows import as_row

from . import entries


def store_results(
    db: Connection, label: str, table: ExchangeTable, names: Sequence[str], outputs: Sequence[str]
) -> tuple[set[bytes], list[str]]:
    """Return the keys of the results that are new, and warnings of those that have changed."""
    points, rows = database.requests(db, label), entries.rows_by_run(table)
    stored = {record.key: record.outcome for record in database.records(db, label)}
    runs = {run: key_of(points[run]) for run in sorted(points.keys() & rows.keys())}
    if other := next((point for point in points.values() if point.keys() != set(names)), None):
        raise InputError(
            f"The runs of {table.path.name} have the variables {listing(other, most=40)}. "
            "Give a solver with other names a table of its own."
        )
    for name in names:
        inputs = [(run, entry, points[run][name]) for run in runs for entry in rows[run]]
        entries.require_inputs(table, name, inputs)
    results = {run: entries.result_of(table, rows[run], outputs) for run in runs}
    values = {
        run: by_column(stored[key].outputs) if key in stored else {} for run, key in runs.items()
    }
    unchanged = _unchanged(results, values, outputs)
    read, changed, emptied = set(), [], []
    for run, key in runs.items():
        new, old, kept, same = results[run], stored.get(key), values[run], unchanged[run]
        if new is None and old and old.status == OK:
            if old.message != database.IMPORTED and kept.keys() >= set(outputs):
                emptied.append(run)
            continue
        if new and old and new.status == old.status and same.keys() == new.outputs.keys():
            continue
        if any(name in kept and name not in same for name in outputs):
            changed.append(run)
        database.withdraw(db, label, key)
        if new:
            outcome = new._replace(outputs=new.outputs | same)
            database.insert(db, [as_row(label, Job(key, points[run]), outcome)])
            read.add(key)
    notes = []
    if changed:
        notes.append(
            f"The results of {listed(changed)} have changed in {table.path.name}. The new ones "
            "are used, so an analysis may now ask for other points."
        )
    if emptied:
        notes.append(
            f"The results of {listed(emptied)} are no longer in {table.path.name}. The earlier "
            "ones are used. To withdraw one, enter the right value or `failed`."
        )
    return read, notes


def _unchanged(
    results: Mapping[int, Outcome | None],
    stored: Mapping[int, dict[str, float]],
    outputs: Sequence[str],
) -> dict[int, dict[str, float]]:
    """Return, by run, the stored values that the table still shows.

    The digits that were read first must stay, or an analysis would ask for other points.
    """
    shown = {run: by_column(outcome.outputs) for run, outcome in results.items() if outcome}
    same: dict[int, dict[str, float]] = {run: {} for run in results}
    for name in outputs:
        runs = [run for run in shown if name in shown[run] and name in stored[run]]
        pairs = [(shown[run][name], stored[run][name]) for run in runs]
        for run, differs in zip(runs, entries.changed(pairs), strict=True):
            if not differs:
                same[run][name] = stored[run][name]
    return same


def listed(runs: Sequence[int]) -> str:
    """Write sorted numbers as "runs 1 to 8, 11"."""
    spans = []
    for _, group in itertools.groupby(enumerate(runs), lambda pair: pair[1] - pair[0]):
        first, *rest = (run for _, run in group)
        spans.append(f"{first} to {rest[-1]}" if rest else str(first))
    return f"run{'s' * (len(runs) > 1)} {', '.join(spans[:10])}{' and more' * (len(spans) > 10)}"
