"""Opening a run store's file: its schema and migration, and what SQLite's errors mean."""

import shutil
import sqlite3
import tempfile
from contextlib import suppress
from pathlib import Path

from designpoint._core.errors import DesignPointError, FileFormatError, InputError

_APPLICATION_ID = 0x44505253  # "DPRS"
_LOCK_SECONDS = 120
_CACHE_KILOBYTES = 64_000
_FORMAT_1 = (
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
)
_FORMAT_2 = (
    "CREATE TABLE arrays (key BLOB, version TEXT, data BLOB NOT NULL, UNIQUE (key, version))",
    """CREATE TABLE requests (
        version TEXT, run INTEGER, point TEXT NOT NULL, PRIMARY KEY (version, run))""",
)
_MIGRATIONS = (_FORMAT_1, _FORMAT_2)
"""What each format version adds to the one before it."""
FORMAT_VERSION = len(_MIGRATIONS)


def connect(path: Path | None) -> sqlite3.Connection:
    """Open a store, and make one of an empty file. With no path, it is in memory."""
    db = sqlite3.connect(
        path or ":memory:", timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
    )
    try:
        if _is_blank(db):
            with db:
                db.execute("BEGIN IMMEDIATE")
                if _is_blank(db):
                    _apply_migrations(db, 0)
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise FileFormatError(f"{path} is another program's database, not a run store.")
        if (found := format_version(db)) > FORMAT_VERSION:
            raise FileFormatError(
                f"The run store {path} has format version {found}, newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade designpoint."
            )
        # Keys are random, so a large batch would outgrow the default 2 MB and reread the index.
        db.execute(f"PRAGMA cache_size = -{_CACHE_KILOBYTES}")
    except BaseException:
        db.close()
        raise
    return db


def format_version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Bring a store to the present format, inside a write. Reading leaves an old one as it is."""
    if (found := format_version(db)) < FORMAT_VERSION:
        _apply_migrations(db, found)


def _apply_migrations(db: sqlite3.Connection, found: int) -> None:
    for statements in _MIGRATIONS[found:]:
        for statement in statements:
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _is_blank(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchone() is None


class ScratchCopy:
    """A copy of a read-only store, on which to do the repairs that a killed driver left."""

    def __init__(self, original: Path) -> None:
        self._original, self._stamp = original, _stamp(original)
        self._folder = tempfile.TemporaryDirectory(prefix="designpoint-")
        self.path = Path(shutil.copyfile(original, Path(self._folder.name, original.name)))
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{original}-journal", f"{self.path}-journal")

    @property
    def is_current(self) -> bool:
        return _stamp(self._original) == self._stamp


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.stat().st_size, path.stat().st_ctime_ns
    return None


class ReadOnlyStoreError(InputError):
    """The store's file or its folder may not be written."""

    def __init__(self, path: Path | None) -> None:
        super().__init__(
            f"The run store {path} is read-only, so it cannot take new runs. Copy it, with the "
            "files whose names begin with its own, to a folder in which you may write."
        )


def explained(error: sqlite3.OperationalError, path: Path | None) -> DesignPointError:
    """Return an error that names the cause."""
    code = getattr(error, "sqlite_errorname", "")
    rollback = (
        code in ("SQLITE_CANTOPEN", "SQLITE_IOERR_DELETE") and Path(f"{path}-journal").exists()
    )
    if code.startswith("SQLITE_READONLY") or rollback:
        return ReadOnlyStoreError(path)
    remedy = "Put cache= on a local disk: only your script opens it, not the workers."
    cause = f"{error}."
    if code.startswith("SQLITE_IOERR") and code.endswith("LOCK"):
        cause = f"its file system gives no file locks, as on some network mounts. {remedy}"
    elif code == "SQLITE_BUSY":
        cause = f"another program keeps it locked, or its file system's locks fail. {remedy}"
    return InputError(f"Cannot use the run store {path}: {cause}")
