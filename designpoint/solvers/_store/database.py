"""The run store: an SQLite file that only drivers open. docs/run-store.md has the format."""

import json
import os
import socket
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from designpoint._core.errors import FileFormatError, InputError
from designpoint.solvers._outcome import FAILED, LOST, OK, Job, Outcome, Point

from .liveness import is_alive, process_start

FORMAT_VERSION = 1
_APPLICATION_ID = 0x44505253  # "DPRS"
_LOCK_SECONDS = 120
_KEYS_PER_QUERY = 500
_CACHE_KILOBYTES = 64_000
_OUTCOME = "status, outputs, message, seconds, attempts, folder"
_SCHEMA = (
    "CREATE TABLE versions (version TEXT PRIMARY KEY, solver TEXT NOT NULL, automatic INTEGER)",
    """CREATE TABLE runs (
        key BLOB NOT NULL, version TEXT NOT NULL, point TEXT NOT NULL, finished REAL NOT NULL,
        status TEXT NOT NULL, outputs TEXT NOT NULL, message TEXT NOT NULL, seconds REAL NOT NULL,
        attempts INTEGER NOT NULL, folder TEXT NOT NULL, UNIQUE (key, version))""",
    "CREATE INDEX runs_by_status ON runs (version, status)",
    "CREATE TABLE drivers (driver TEXT PRIMARY KEY, host TEXT, pid INTEGER, born REAL, seen REAL)",
    """CREATE TABLE claims (
        key BLOB, version TEXT, driver TEXT, folder TEXT, PRIMARY KEY (key, version)
    ) WITHOUT ROWID""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)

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

    version: str
    point: Point
    finished: float
    outcome: Outcome


def as_row(version: str, job: Job, outcome: Outcome) -> list[Any]:
    """Lay out a run as a row of ``runs``, with its key in hexadecimal so that it is JSON."""
    point, outputs = json.dumps(job.point), json.dumps(outcome.outputs)
    return [job.key.hex(), version, point, time.time(), outcome.status, outputs, *outcome[2:]]


class Store:
    """The runs in a file or, with no path, in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._memory: sqlite3.Connection | None = None
        if path is None:
            self._memory = sqlite3.connect(
                ":memory:", isolation_level=None, check_same_thread=False
            )
            for statement in _SCHEMA:
                self._memory.execute(statement)

    def __del__(self) -> None:
        if self._memory is not None:
            self._memory.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.path,)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Open the store for one step, so that no handle outlives a fork or blocks a rename."""
        try:
            with self._lock, self._connection() as db, db:
                db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield db
        except sqlite3.OperationalError as error:
            raise InputError(f"Cannot use the run store {self.path}: {error}.") from error
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise FileFormatError(f"{self.path} is damaged or not a run store: {error}.") from error

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if self._memory is not None:
            yield self._memory
            return
        connection = sqlite3.connect(str(self.path), timeout=_LOCK_SECONDS, isolation_level=None)
        with closing(connection) as db:
            if _is_blank(db):
                with db:
                    db.execute("BEGIN IMMEDIATE")
                    for statement in _SCHEMA if _is_blank(db) else ():
                        db.execute(statement)
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise FileFormatError(
                    f"{self.path} is another program's database, not a run store."
                )
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise FileFormatError(
                    f"The run store {self.path} has format version {found}, newer than the "
                    f"{FORMAT_VERSION} that this release reads. Upgrade designpoint."
                )
            # Keys are random, so a large batch would outgrow the default 2 MB and reread the index.
            db.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
            yield db

    def journal(self, driver: str) -> Path | None:
        """Name the file where a driver notes each result until it is committed."""
        return self.path and self.path.with_name(f"{self.path.name}-{driver}.pending")

    def recover(self, *, but: str = "") -> None:
        """Commit what other drivers have only noted, and release the claims of dead ones."""
        with self.transaction() as db:
            drivers = db.execute("SELECT * FROM drivers WHERE driver != ?", (but,)).fetchall()
        for driver, *process in drivers:
            # Asked first: a driver that dies after the reading may have noted more.
            ours = process[:2] == [socket.gethostname(), os.getpid()]
            alive = driver in at_work if ours else is_alive(*process)
            journal = self.journal(driver)
            rows = _read_journal(journal) if journal else []
            if rows or not alive:
                with self.transaction(write=True) as db:
                    insert(db, rows)
                    if not alive:
                        sign_off(db, driver)
            if journal and not alive:
                with suppress(OSError):
                    journal.unlink()

    def records(self, version: str | None = None) -> list[Record]:
        """Return the runs of one version or of all, in the order of their arrival."""
        self.recover()
        query = f"SELECT version, point, finished, {_OUTCOME} FROM runs"
        where, arguments = ("", ()) if version is None else ("WHERE version = ?", (version,))
        with self.transaction() as db:
            rows = db.execute(f"{query} {where} ORDER BY rowid", arguments)
            return [Record(row[0], json.loads(row[1]), row[2], _outcome(row[3:])) for row in rows]

    def reject(self, version: str, reasons: Mapping[bytes, str]) -> None:
        """Turn successes into failures, so that new runs may replace them."""
        rows = [(FAILED, reason, key, version) for key, reason in reasons.items()]
        with self.transaction(write=bool(rows)) as db:
            query = "UPDATE runs SET status = ?, message = ? WHERE key = ? AND version = ?"
            db.executemany(query, rows)

    def versions(self) -> dict[str, Version]:
        """Return the versions by label."""
        with self.transaction() as db:
            return {row[0]: Version(*row) for row in db.execute("SELECT * FROM versions")}

    def output_names(self, version: str) -> list[str]:
        """Return the outputs of the first run that succeeded, if there is one."""
        with self.transaction() as db:
            query = "SELECT outputs FROM runs WHERE version = ? AND status = ? LIMIT 1"
            row = db.execute(query, (version, OK)).fetchone()
            return list(json.loads(row[0])) if row else []


def find(db: sqlite3.Connection, keys: Sequence[bytes]) -> Iterator[tuple[bytes, str, Outcome]]:
    """Yield the key, version and outcome of every stored run at these points."""
    for row in _by_keys(db, f"SELECT key, version, {_OUTCOME} FROM runs", keys):
        yield row[0], row[1], _outcome(row[2:])


def claims(db: sqlite3.Connection, version: str, keys: Sequence[bytes]) -> dict[bytes, Any]:
    """Return, by key, whether the claiming driver is still signed on, and the run's folder."""
    query = "SELECT key, version, pid, folder FROM claims LEFT JOIN drivers USING (driver)"
    rows = _by_keys(db, query, keys)
    return {key: (pid is not None, folder) for key, label, pid, folder in rows if label == version}


def claim(db: sqlite3.Connection, version: str, driver: str, jobs: Iterable[Job]) -> None:
    """Mark points as this driver's to solve."""
    rows = sorted((job.key, version, driver, job.folder) for job in jobs)
    db.executemany("INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?)", rows)


def insert(db: sqlite3.Connection, rows: Iterable[list[Any]]) -> None:
    """Write runs. A success is never replaced, and a failure only by a later run."""
    keyed = [(bytes.fromhex(row[0]), *row[1:]) for row in rows]
    columns = f"finished, {_OUTCOME}"
    values = ", ".join(f"excluded.{name}" for name in columns.split(", "))
    db.executemany(
        "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key, version) "
        f"DO UPDATE SET ({columns}) = ({values}) WHERE status != '{OK}' "
        f"AND (excluded.status = '{OK}' OR excluded.finished > finished)",
        keyed,
    )
    # The program of a lost run may finish yet, so its claim stays to say in which folder.
    where = "WHERE key = ? AND version = ?"
    db.executemany(f"UPDATE claims SET driver = '' {where}", (r[:2] for r in keyed if r[4] == LOST))
    db.executemany(f"DELETE FROM claims {where}", (r[:2] for r in keyed if r[4] != LOST))


def register(db: sqlite3.Connection, version: Version) -> None:
    """Note which solver first wrote under a version."""
    db.execute("INSERT OR IGNORE INTO versions VALUES (?, ?, ?)", version)


def sign_on(db: sqlite3.Connection, driver: str) -> None:
    """Tell other drivers that this one is alive."""
    row = (driver, socket.gethostname(), os.getpid(), process_start(os.getpid()), time.time())
    db.execute("INSERT OR REPLACE INTO drivers VALUES (?, ?, ?, ?, ?)", row)


def sign_off(db: sqlite3.Connection, driver: str) -> None:
    """Release a driver's claims. Those with a folder stay, to say where to look on resuming."""
    db.execute("DELETE FROM drivers WHERE driver = ?", (driver,))
    db.execute("DELETE FROM claims WHERE driver = ? AND folder = ''", (driver,))


def _is_blank(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchone() is None


def _by_keys(db: sqlite3.Connection, query: str, keys: Sequence[bytes]) -> Iterator[Any]:
    ordered = sorted(keys)  # The index is then read once, from end to end.
    for start in range(0, len(ordered), _KEYS_PER_QUERY):
        some = ordered[start : start + _KEYS_PER_QUERY]
        yield from db.execute(f"{query} WHERE key IN ({','.join('?' * len(some))})", some)


def _outcome(row: Sequence[Any]) -> Outcome:
    return Outcome(row[0], json.loads(row[1]), *row[2:])


def _read_journal(path: Path) -> list[list[Any]]:
    rows = []
    with suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            # The last line may have been cut short by the crash.
            with suppress(ValueError):
                rows.append(json.loads(line))
    return rows
