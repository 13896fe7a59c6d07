"""A run as the store holds it: a row of the database, or a line of a driver's journal."""

import base64
import json
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from designpoint.solvers._outcome import Job, Outcome
from designpoint.solvers._outputs import Layout, Outputs, layout_of

_FLOAT = np.dtype("<f8")


class Row(NamedTuple):
    """The columns of ``runs``, and the values of the outputs that are arrays."""

    key: bytes
    version: str
    point: str
    finished: float
    status: str
    outputs: str
    message: str
    seconds: float
    attempts: int
    folder: str
    arrays: bytes = b""


def as_row(version: str, job: Job, outcome: Outcome) -> Row:
    status, outputs, message, seconds, attempts, folder, _ = outcome
    lengths = {name: {"length": n} for name, n in layout_of(outputs) if n}
    arrays = b"".join(np.asarray(outputs[name], _FLOAT).tobytes() for name in lengths)
    point, named = json.dumps(job.point), json.dumps(outputs | lengths)
    details = message, seconds, attempts, folder
    return Row(job.key, version, point, time.time(), status, named, *details, arrays)


def stored_layout(text: str) -> Layout:
    named = json.loads(text).items()
    return tuple((name, item["length"] if isinstance(item, dict) else 0) for name, item in named)


def stored_outputs(text: str, fetch_arrays: Callable[[], bytes]) -> Outputs:
    """Undo `as_row`. The arrays are fetched only if there are any, so format 1 needs no table."""
    outputs = json.loads(text)
    if lengths := {k: v["length"] for k, v in outputs.items() if isinstance(v, dict)}:
        if len(data := fetch_arrays()) != _FLOAT.itemsize * sum(lengths.values()):
            raise sqlite3.DatabaseError("a run's arrays do not have their stated length")
        parts = np.split(np.frombuffer(data, _FLOAT), np.cumsum([*lengths.values()])[:-1])
        outputs.update(zip(lengths, parts, strict=True))
    return dict(outputs)


def journal_line(row: Row) -> bytes:
    return json.dumps([row.key.hex(), *row[1:-1], base64.b64encode(row.arrays).decode()]).encode()


def read_journal(path: Path) -> list[Row]:
    """Return the complete lines. Those of format 1 end before the arrays."""
    rows = []
    with suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            # The last line may have been cut short by the crash.
            with suppress(ValueError):
                row = Row(*(cells := json.loads(line)))
                key, arrays = bytes.fromhex(cells[0]), base64.b64decode(row.arrays)
                rows.append(row._replace(key=key, arrays=arrays))
    return rows
