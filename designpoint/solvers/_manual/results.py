"""Bringing the run store up to date with a manual solver's table."""

import itertools
from collections.abc import Sequence
from sqlite3 import Connection

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.tables._exchange import ExchangeTable
from designpoint.solvers._outcome import OK, Job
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
    values = {key: by_column(outcome.outputs) for key, outcome in stored.items()}
    typical = entries.typical_sizes([*points.values(), *values.values()])
    read, changed, emptied = set(), [], []
    for run in sorted(points.keys() & rows.keys()):
        if (point := points[run]).keys() != set(names):
            raise InputError(
                f"The runs of {table.path.name} have the variables {listing(point, most=40)}. "
                "Give a solver with other names a table of its own."
            )
        for entry in rows[run]:
            entries.require_inputs(table, entry, run, point, typical)
        new, key = entries.result_of(table, rows[run], outputs), key_of(point)
        old, kept = stored.get(key), values.get(key, {})
        if new is None and old and old.status == OK:
            if old.message != database.IMPORTED and kept.keys() >= set(outputs):
                emptied.append(run)
            continue
        # The digits that were read first stay, or an analysis would ask for other points.
        same = {
            name: kept[name]
            for name, value in by_column(new.outputs if new else {}).items()
            if name in kept and entries.is_rounding(value, kept[name], typical[name])
        }
        if new and old and new.status == old.status and same.keys() == new.outputs.keys():
            continue
        if any(name in kept and name not in same for name in outputs):
            changed.append(run)
        database.withdraw(db, label, key)
        if new:
            outcome = new._replace(outputs=new.outputs | same)
            database.insert(db, [as_row(label, Job(key, point), outcome)])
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


def listed(runs: Sequence[int]) -> str:
    """Write sorted numbers as "runs 1 to 8, 11"."""
    spans = []
    for _, group in itertools.groupby(enumerate(runs), lambda pair: pair[1] - pair[0]):
        first, *rest = (run for _, run in group)
        spans.append(f"{first} to {rest[-1]}" if rest else str(first))
    return f"run{'s' * (len(runs) > 1)} {', '.join(spans[:10])}{' and more' * (len(spans) > 10)}"
