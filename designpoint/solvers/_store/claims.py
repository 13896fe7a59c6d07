"""One batch's dealings with the store: look up, claim, note each result, commit in groups."""

import threading
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from io import FileIO
from sqlite3 import Connection

from designpoint._core.errors import DesignPointError
from designpoint.solvers._outcome import LOST, OK, PENDING, Job, Outcome, Point, attempt_name

from . import database, rows
from .database import Store, Version

_GROUP_SECONDS = 0.25
_SIGN_OF_LIFE_SECONDS = 10


class ClaimedBatch:
    """Tracks a batch until every point has an outcome. Close it, whatever happens.

    A commit costs milliseconds, so those of fast runs are grouped. Meanwhile each result is
    appended to a journal file, which costs microseconds and outlives a killed process.
    """

    def __init__(
        self, store: Store, version: Version, points: Mapping[bytes, Point], *, retry_failed: bool
    ) -> None:
        self.outcomes: dict[bytes, Outcome] = {}
        self.missing = dict(points)
        self.elsewhere: Counter[str] = Counter()
        """How many of the missing points each other version has solved."""
        self._store, self._version, self._retry_failed = store, version, retry_failed
        self._driver = uuid.uuid4().hex[:12]
        self._folders: dict[bytes, list[str]] = defaultdict(list)
        self._rows: list[rows.Row] = []
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._committer: threading.Thread | None = None
        self._journal: FileIO | None = None
        with ExitStack() as stack:
            stack.enter_context(store.kept_open())
            store.recover()
            with store.transaction() as db:
                self._look_up(db)
            self._connection = stack.pop_all()

    def _look_up(self, db: Connection) -> None:
        others = []
        self._folders.clear()
        for key, version, outcome in database.find(db, list(self.missing), self._version.label):
            again = outcome.status == LOST or (self._retry_failed and outcome.status != OK)
            if version == self._version.label and not again:
                self.outcomes[key] = outcome
                del self.missing[key]
            elif outcome.folder:
                self._folders[key].append(outcome.folder)
            if outcome.status == OK:
                others.append((key, version))
        self.elsewhere = Counter(version for key, version in others if key in self.missing)

    def claim(self, new_folder: Callable[[], str]) -> list[Job]:
        """Take the missing points that no living driver has taken."""
        self._store.recover(but=self._driver)
        label, jobs = self._version.label, []
        with self._store.transaction(write=True) as db:
            self._look_up(db)
            claims = {}
            for key, version, held, folder in database.claims(db, list(self.missing), self._driver):
                if version == label:
                    claims[key] = held, folder
                elif folder and not held:  # The run may have ended since, for a new reader to read.
                    self._folders[key].append(attempt_name(folder, 0))
            for key, point in self.missing.items():
                taken, folder = claims.get(key, (False, ""))
                if not taken:
                    earlier = tuple(self._folders.get(key, ()))
                    jobs.append(Job(key, point, folder or new_folder(), earlier, bool(folder)))
            if jobs:
                self._start()
                database.register(db, self._version)
                database.sign_on(db, self._driver)
                database.claim(db, label, self._driver, jobs)
        return jobs

    def _start(self) -> None:
        if self._committer is None:
            database.at_work.add(self._driver)
            if path := self._store.journal(self._driver):
                self._journal = FileIO(path, "a")
            self._committer = threading.Thread(target=self._commit_regularly, daemon=True)
            self._committer.start()

    def record(self, job: Job, outcome: Outcome) -> None:
        """Keep a result. Once this returns, it survives the end of the process."""
        if outcome.status != PENDING:
            row = rows.as_row(self._version.label, job, outcome)
            with self._lock:
                self._rows.append(row)
                if self._journal:
                    self._journal.write(rows.journal_line(row) + b"\n")
        self.outcomes[job.key] = outcome
        self.missing.pop(job.key, None)
        if outcome.seconds > _GROUP_SECONDS:
            self._try_to_commit()

    def _try_to_commit(self) -> None:
        # A store that is locked for now is no reason to stop: the journal has the results.
        with suppress(DesignPointError):
            self._commit(database.sign_on)

    def _commit(self, sign: Callable[[Connection, str], None]) -> None:
        with self._lock:
            with self._store.transaction(write=True) as db:
                database.insert(db, self._rows)
                sign(db, self._driver)
            self._rows.clear()
            if self._journal:
                self._journal.truncate(0)

    def _commit_regularly(self) -> None:
        last = time.monotonic()
        while not self._closing.wait(_GROUP_SECONDS):
            self._connection.close()  # A slow batch gains nothing by holding the file.
            if self._rows or time.monotonic() - last > _SIGN_OF_LIFE_SECONDS:
                self._try_to_commit()
                last = time.monotonic()

    def close(self) -> None:
        """Commit the rest and release the claims."""
        with self._connection:
            self._sign_off()

    def _sign_off(self) -> None:
        if self._committer is None:
            return
        self._closing.set()
        try:
            self._committer.join()
            self._commit(database.sign_off)
        finally:
            database.at_work.discard(self._driver)
            if self._journal:
                self._journal.close()
        if path := self._store.journal(self._driver):
            path.unlink(missing_ok=True)
