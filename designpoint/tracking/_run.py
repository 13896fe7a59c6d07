"""An open run, which sends entries to the store and survives its failures."""

import contextlib
import json
import os
import secrets
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from designpoint._core import checks
from designpoint._core.errors import DesignPointWarning, InputError, RunsPending

from ._entry import Entry, Taken
from ._store import address, cause, library, start

T = TypeVar("T")
_LONGEST_DESCRIPTION = 5000
_RESCUE = "untracked"
_current: "ContextVar[Run | None]" = ContextVar("designpoint_run", default=None)


class Run:
    """An open record, as `run` gives it. ``id`` is None if the store could not be reached."""

    def __init__(self, client: Any, run_id: str | None, seed: int | None) -> None:
        self.id = run_id
        self._client, self._seed = client, seed
        label = run_id or time.strftime("%Y%m%d-%H%M%S-") + secrets.token_hex(3)
        self._rescue = Path.cwd() / _RESCUE / label
        self._taken = Taken()
        self._description: list[str] = []

    @property
    def seed(self) -> int:
        """A seed to pass as ``rng=``: the one given to `run`, or else a new one. It is recorded."""
        if self._seed is None:
            self._seed = self.log({"seed": secrets.randbits(31)})["seed"]
        return self._seed

    def log(self, thing: T, name: str | None = None) -> T:
        """Record ``thing`` under ``name``, which by default is its kind, and return it."""
        problem = None
        with contextlib.ExitStack() as stack:
            try:
                folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                entry = Entry(Path(stack.enter_context(folder)), self._taken)
                entry.describe(thing, name)
                problem = self._deliver(entry)
            except Exception as error:
                problem = f"The {type(thing).__name__} was not recorded: {cause(error)}"
        if problem:
            _warn(problem)
        return thing

    def _deliver(self, entry: Entry) -> str | None:
        """Send the entry, or else keep it in a folder and say so."""
        try:
            if self.id is None:
                raise ConnectionError("the store could not be opened")
            with library() as mlflow:
                self._send(mlflow.entities, entry)
        except Exception as error:
            figures = {"parameters": entry.params, "metrics": entry.metrics, "text": entry.text}
            shutil.copytree(entry.folder, self._rescue, dirs_exist_ok=True)
            with (self._rescue / "log.jsonl").open("a", encoding="utf-8") as file:
                file.write(json.dumps(figures) + "\n")
            return f"Tracking failed ({cause(error)}), so this was kept in {self._rescue}."
        return None

    def _send(self, entities: Any, entry: Entry) -> None:
        now = int(1000 * time.time())
        metrics = [entities.Metric(key, value, now, step) for key, value, step in entry.metrics]
        params = [entities.Param(*pair) for pair in entry.params.items()]
        self._description += entry.text
        text = "\n\n".join(self._description)[:_LONGEST_DESCRIPTION]
        tags = [entities.RunTag("mlflow.note.content", text)] if entry.text else []
        self._client.log_batch(self.id, metrics, params, tags, synchronous=True)
        if any(entry.folder.iterdir()):
            self._client.log_artifacts(self.id, str(entry.folder))

    def _close(self, error: BaseException | None) -> None:
        if self.id is None:
            return
        failed = isinstance(error, Exception) and not isinstance(error, RunsPending)
        status = "FAILED" if failed else "KILLED" if error else "FINISHED"
        try:
            with library():
                if error is not None:
                    self._client.set_tag(self.id, "error", cause(error))
                self._client.set_terminated(self.id, status)
        except Exception as failure:
            _warn(f"The tracked run could not be closed: {cause(failure)}")


@contextlib.contextmanager
def run(
    experiment: str = "designpoint",
    *,
    name: str | None = None,
    seed: int | None = None,
    uri: str | os.PathLike[str] | None = None,
) -> Iterator[Run]:
    """Open a record in ``experiment``, to which `log` adds until the block ends.

    ``uri`` is an MLflow tracking URI or the path of an SQLite file. By default it is
    ``MLFLOW_TRACKING_URI``, or else ``mlflow.db`` in the working directory.
    """
    if not isinstance(experiment, str) or not experiment.strip():
        raise InputError(f"experiment must be a name, not {experiment!r}.")
    seed = None if seed is None else checks.count("seed", seed, minimum=0)
    client = run_id = None
    with library() as mlflow:
        try:
            client, run_id = start(mlflow, address(mlflow, uri), experiment, name)
        except Exception as error:
            _warn(f"Tracking failed to start ({cause(error)}). The study goes on without it.")
    record = Run(client, run_id, seed)
    if seed is not None:
        record.log({"seed": seed})
    token, ending = _current.set(record), None
    try:
        yield record
    except BaseException as error:
        ending = None if isinstance(error, SystemExit) and not error.code else error
        raise
    finally:
        _current.reset(token)
        record._close(ending)


def log(thing: T, name: str | None = None) -> T:
    """Record ``thing`` in the enclosing `run`, and return it.

    It may be any result, a surrogate, `Inputs`, a table, an array, a Matplotlib figure, a file's
    `Path`, a mapping of parameters, a named number, or a remark.
    """
    if (record := _current.get()) is None:
        _warn("Nothing was recorded: call log inside `with tracking.run():`.")
        return thing
    return record.log(thing, name)


def _warn(message: str) -> None:
    warnings.warn(message, DesignPointWarning, stacklevel=3)
