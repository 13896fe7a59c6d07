"""The run store: an SQLite file that only drivers open. docs/run-store.md has the format."""

import json
import os
import socket
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from designpoint._core.errors import FileFormatError
from designpoint.solvers._outcome import FAILED, LOST, OK, Job, Outcome, Point
from designpoint.solvers._outputs import Layout

from . import connection, rows
from .connection import ReadOnlyStoreError, ScratchCopy
from .liveness import is_alive, own_start
from .rows import Row

IMPORTED = "Imported"
_KEYS_PER_QUERY = 500
_OUTCOME = "status, outputs, message, seconds, attempts, folder"

at_work: set[str] = set()
"""This process's drivers. One that could not sign off, as after a second Ctrl-C in a notebook,
must not hold its points for as long as the process lives."""


class Version(NamedTuple):
    """Which solver results belong to. ``automatic`` marks a fingerprint."""

    label: str
    solver: str
    automatic: bool


class Record(NamedTuple):
    """A stored run. ``finished`` is in seconds since 1970."""

    key: bytes
    version: str
    point: Point
    finished: float
    outcome: Outcome


class Store:
    """The runs in a file or, with no path, in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._keepers = 0
        self._open: sqlite3.Connection | None = None
        self._copy: ScratchCopy | None = None

    def __del__(self) -> None:
        self._close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.path,)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Open the store for one step, so that no handle outlives a fork or blocks a rename."""
        if write and self._copy:
            raise ReadOnlyStoreError(self.path)
        with self._transaction(write) as db:
            yield db

    @contextmanager
    def _transaction(self, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self.kept_open():
                file = self._copy.path if self._copy else self.path
                self._open = self._open or connection.connect(file)
                with self._open as db:
                    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    if write:
                        connection.migrate(db)
                    yield db
        except sqlite3.OperationalError as error:
            raise connection.explained(error, self.path) from error
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise FileFormatError(f"{self.path} is damaged or not a run store: {error}.") from error

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Let transactions in quick succession share a connection, which is dear to open."""
        with self._lock:
            self._keepers += 1
        try:
            yield
        finally:
            with self._lock:
                self._keepers -= 1
                if self.path and not self._keepers:
                    self._close()

    def _close(self) -> None:
        db, self._open = self._open, None
        if db is not None:
            db.close()

    def _use(self, copy: ScratchCopy | None) -> None:
        with self._lock:
            self._close()
            self._copy = copy

    def journal(self, driver: str) -> Path | None:
        """Name the file where a driver notes each result until it is committed."""
        return self.path and self.path.with_name(f"{self.path.name}-{driver}.pending")

    def recover(self, *, but: str = "") -> None:
        """Commit what other drivers have only noted, and release the claims of dead ones."""
        if self._copy and not self._copy.is_current:
            self._use(None)
        try:
            self._recover(but)
        except ReadOnlyStoreError:
            if self.path is None or not self.path.is_file():
                raise
            self._use(ScratchCopy(self.path))
            self._recover(but)

    def _recover(self, but: str) -> None:
        with self.transaction() as db:
            drivers = db.execute("SELECT * FROM drivers WHERE driver != ?", (but,)).fetchall()
        for driver, *process in drivers:
            # Asked first: a driver that dies after the reading may have noted more.
            ours = process[:2] == [socket.gethostname(), os.getpid()]
            alive = driver in at_work if ours else is_alive(*process)
            journal = self.journal(driver)
            noted = rows.read_journal(journal) if journal else []
            if noted or not alive:
                with self._transaction(write=True) as db:
                    insert(db, noted)
                    if not alive:
                        sign_off(db, driver)
            if journal and not alive and not self._copy:
                with suppress(OSError):
                    journal.unlink()

    def records(self, version: str | None = None) -> list[Record]:
        """Return the runs of one version or of all, in the order of their arrival."""
        self.recover()
        with self.transaction() as db:
            return records(db, version)

    def reject(self, version: str, reasons: Mapping[bytes, str]) -> None:
        """Turn successes into failures, so that new runs may replace them."""
        changes = [(FAILED, reason, key, version) for key, reason in reasons.items()]
        with self.transaction(write=bool(changes)) as db:
            query = "UPDATE runs SET status = ?, message = ? WHERE key = ? AND version = ?"
            db.executemany(query, changes)

    def versions(self) -> dict[str, Version]:
        """Return the versions by label."""
        with self.transaction() as db:
            return {row[0]: Version(*row) for row in db.execute("SELECT * FROM versions")}

    def layout(self, version: str) -> Layout:
        """Return the outputs of the first run that succeeded, if there is one."""
        with self.transaction() as db:
            query = "SELECT outputs FROM runs WHERE version = ? AND status = ? LIMIT 1"
            row = db.execute(query, (version, OK)).fetchone()
            return rows.stored_layout(row[0]) if row else ()

    def count(self, version: str, status: str) -> int:
        with self.transaction() as db:
            query = "SELECT count(*) FROM runs WHERE version = ? AND status = ?"
            return int(db.execute(query, (version, status)).fetchone()[0])


def records(db: sqlite3.Connection, version: str | None) -> list[Record]:
    where, arguments = ("", ()) if version is None else ("WHERE version = ?", (version,))
    query = f"SELECT key, version, point, finished, {_OUTCOME} FROM runs {where} ORDER BY rowid"
    return [
        Record(key, label, json.loads(point), finished, _outcome(db, key, label, rest))
        for key, label, point, finished, *rest in db.execute(query, arguments)
    ]


def find(
    db: sqlite3.Connection, keys: Sequence[bytes], wanted: str
) -> Iterator[tuple[bytes, str, Outcome]]:
    """Yield the key, version and outcome of every run at these points; outputs only if wanted."""
    for key, version, *rest in _by_keys(db, f"SELECT key, version, {_OUTCOME} FROM runs", keys):
        own = version == wanted
        yield (
            key,
            version,
            _outcome(db, key, version, rest) if own else Outcome(rest[0], {}, *rest[2:]),
        )


def points_run(db: sqlite3.Connection, version: str, keys: Sequence[bytes]) -> dict[bytes, Any]:
    """Return, by key, each point as its run was given it, or None if it was imported.

    Where this version has no run, another's counts, since its result or folder may be reused.
    """
    found = _by_keys(db, "SELECT key, version, point, message FROM runs", keys)
    return {
        key: None if message == IMPORTED else json.loads(point)
        for key, _, point, message in sorted(found, key=lambda row: row[1] == version)
    }


def claims(
    db: sqlite3.Connection, keys: Sequence[bytes], asking: str
) -> Iterator[tuple[bytes, str, bool, str]]:
    """Yield each claim's key and version, whether another live driver holds it, and its folder."""
    query = "SELECT key, version, driver, pid, folder FROM claims LEFT JOIN drivers USING (driver)"
    for key, version, driver, pid, folder in _by_keys(db, query, keys):
        yield key, version, pid is not None and driver != asking, folder


def claim(db: sqlite3.Connection, version: str, driver: str, jobs: Iterable[Job]) -> None:
    """Mark points as this driver's to solve."""
    claimed = sorted((job.key, version, driver, job.folder) for job in jobs)
    db.executemany("INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?)", claimed)


def insert(db: sqlite3.Connection, new: Sequence[Row]) -> None:
    """Write runs. A success is never replaced, and a failure only by a later run."""
    columns = f"finished, {_OUTCOME}"
    values = ", ".join(f"excluded.{name}" for name in columns.split(", "))
    query = (
        "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key, version) "
        f"DO UPDATE SET ({columns}) = ({values}) WHERE status != '{OK}' "
        f"AND (excluded.status = '{OK}' OR excluded.finished > finished)"
    )
    for row in new:
        if db.execute(query, row[:-1]).rowcount and row.arrays:
            db.execute("INSERT OR REPLACE INTO arrays VALUES (?, ?, ?)", (*row[:2], row.arrays))
    # The program of a lost run may finish yet, so its claim stays to say in which folder.
    where, lost = "WHERE key = ? AND version = ?", [row[:2] for row in new if row.status == LOST]
    if lost:
        db.executemany(f"UPDATE claims SET driver = '' {where}", lost)
    db.executemany(f"DELETE FROM claims {where}", (row[:2] for row in new if row.status != LOST))


def withdraw(db: sqlite3.Connection, version: str, key: bytes) -> None:
    """Remove a run whose result its author has changed."""
    for table in ("runs", "arrays"):
        db.execute(f"DELETE FROM {table} WHERE key = ? AND version = ?", (key, version))


def requests(db: sqlite3.Connection, version: str) -> dict[int, Point]:
    """Return the points that a manual solver has asked for, by their run numbers."""
    found = db.execute("SELECT run, point FROM requests WHERE version = ? ORDER BY run", (version,))
    return {run: json.loads(point) for run, point in found}


def request(db: sqlite3.Connection, version: str, points: Mapping[int, Point]) -> None:
    new = [(version, run, json.dumps(point)) for run, point in points.items()]
    db.executemany("INSERT INTO requests VALUES (?, ?, ?)", new)


def register(db: sqlite3.Connection, version: Version) -> None:
    """Note which solver first wrote under a version."""
    db.execute("INSERT OR IGNORE INTO versions VALUES (?, ?, ?)", version)


def sign_on(db: sqlite3.Connection, driver: str) -> None:
    """Tell other drivers that this one is alive."""
    row = (driver, socket.gethostname(), os.getpid(), own_start(), time.time())
    db.execute("INSERT OR REPLACE INTO drivers VALUES (?, ?, ?, ?, ?)", row)


def sign_off(db: sqlite3.Connection, driver: str) -> None:
    """Release a driver's claims. Those with a folder stay, to say where to look on resuming."""
    db.execute("DELETE FROM drivers WHERE driver = ?", (driver,))
    db.execute("DELETE FROM claims WHERE driver = ? AND folder = ''", (driver,))


def _by_keys(db: sqlite3.Connection, query: str, keys: Sequence[bytes]) -> Iterator[Any]:
    ordered = sorted(keys)  # The index is then read once, from end to end.
    for start in range(0, len(ordered), _KEYS_PER_QUERY):
        some = ordered[start : start + _KEYS_PER_QUERY]
        yield from db.execute(f"{query} WHERE key IN ({','.join('?' * len(some))})", some)


def _outcome(db: sqlite3.Connection, key: bytes, version: str, row: Sequence[Any]) -> Outcome:
    def arrays() -> bytes:
        query = "SELECT data FROM arrays WHERE key = ? AND version = ?"
        return bytes((db.execute(query, (key, version)).fetchone() or [b""])[0])

    return Outcome(row[0], rows.stored_outputs(row[1], arrays), *row[2:])
