"""An external program as a solver."""

import functools
import itertools
import os
import shutil
import sys
import tempfile
import time
import uuid
import weakref
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint.solvers._execution import MAX_IN_FLIGHT, Deliver, Portable, run_on
from designpoint.solvers._linked import LinkedSolver, Snapshot
from designpoint.solvers._outcome import OK, Job, Outcome, Point
from designpoint.solvers._points import as_names, key_of
from designpoint.solvers._solver import PathLike, Paths, as_path
from designpoint.solvers._store import database
from designpoint.solvers._store.fingerprint import file_digest

from .arguments import as_arguments, by_name, resolve
from .field_checks import check_points, field_names, match_names
from .launcher import Launcher
from .output_checks import Marks, OutputChecks
from .program import Program, attempt_folder, receipt
from .readers import Reader
from .template import Template

_CANCEL_FILE_SECONDS = 3600
"""By then every worker has seen that a batch was interrupted."""


class CommandSolver(LinkedSolver):
    """Run a program once per point, in a folder of its own, and keep the results.

    ``argv`` is the program and its arguments; no shell reads them. ``templates`` maps the name
    of each input file to its template. Both may hold ``{{ name }}`` and ``{{ name:format }}``
    fields, which give the solver its ``names``. A number without a format is written exactly if
    it fits ``number_width`` characters, and otherwise rounded to fit. ``files`` are copied into
    each folder as they are.

    ``read(run_dir)`` returns a number, a 1-D array or a mapping of names to such; ``read`` may
    also be a mapping of names to such functions. A run fails if the program's exit status is not
    0, if it outlasts ``timeout`` seconds or if reading fails; it is then tried ``retries`` more
    times.

    Many programs exit with 0 after an error. So a run also fails if ``fail_on`` occurs in its
    output, or ``expect`` does not. Each is text, a compiled pattern or a list of them; a mapping
    of file names to such looks in those files instead.

    Folders are made under ``workdir`` (by default beside the store), and ``keep`` says which of
    them stay. ``n_jobs`` programs run at once. The other options are those of `PythonSolver`.
    """

    def __init__(
        self,
        argv: Sequence[PathLike],
        *,
        read: Reader | Mapping[str, Reader],
        templates: Mapping[str, PathLike] | None = None,
        files: Paths | Mapping[str, PathLike] = (),
        timeout: float | None = None,
        workdir: PathLike | None = None,
        keep: Literal["failed", "all", "none"] = "failed",
        number_width: int | None = 20,
        names: Iterable[str] | None = None,
        cache: PathLike | None = None,
        version: str | int | None = None,
        depends_on: Paths = (),
        n_jobs: int | None = None,
        executor: Executor | None = None,
        retries: int = 0,
        fail_on: Marks = None,
        expect: Marks = None,
    ) -> None:
        readers = list(read.values()) if isinstance(read, Mapping) else [read]
        if not readers or not all(map(callable, readers)):
            raise InputError(
                "read must be a function of the run's folder, such as "
                f"solvers.read_number('load'), or a mapping of them, not {read!r}."
            )
        checks.one_of("keep", keep, ("failed", "all", "none"))
        self._keep = keep
        self._timeout = None if timeout is None else checks.positive("timeout", timeout)
        self._width = None if number_width is None else checks.count("number_width", number_width)
        self._read, self._checks = read, OutputChecks.parse(fail_on, expect)
        self._templates, second_names = by_name("templates", templates or {})
        self._files, self._second_names = by_name("files", files)
        self._second_names |= second_names
        if both := [name for name in self._files if name in self._templates]:
            raise InputError(f"{checks.listing(both)} is among both the templates and the files.")
        self._given = as_arguments(argv)
        inside = {Path(name) for name in (*self._templates, *self._files)}
        self._argv, self._scripts = resolve(self._given, inside, self._files, executor is None)
        program = [self._given[0], *map(str, self._scripts)][-1]
        super().__init__(
            Path(program).name,
            # Like the reader, the checks decide the results but not what a folder holds.
            [read, *([*map(tuple, marks)] for marks in self._checks)]
            if any(self._checks)
            else read,
            cache=cache,
            version=version,
            depends_on=depends_on,
            n_jobs=n_jobs,
            executor=executor,
            retries=retries,
        )
        fields = self._sources()[0].fields
        self.names = as_names(names) if names is not None else field_names(fields)
        match_names(fields, self.names)
        if workdir is not None:
            self._workdir = as_path("workdir", workdir)
        elif path := self._store.path:
            self._workdir = path.with_name(f"{path.name}-folders")
        else:
            self._workdir = Path(tempfile.mkdtemp(prefix="designpoint-"))
            weakref.finalize(self, _remove_if_empty, self._workdir)

    def _sources(self) -> tuple[Program, list[Any]]:
        try:
            texts = {name: path.read_bytes() for name, path in self._templates.items()}
        except OSError as error:
            raise InputError(
                f"Cannot read the template {error.filename}: {error.strerror}."
            ) from None
        program = Program(
            [Template(item, f"argv[{i}]") for i, item in enumerate(self._argv)],
            {name: Template(text, self._templates[name].name) for name, text in texts.items()},
            self._files,
            self._read,
            self._timeout,
            self._retries,
            self._width,
            self._checks,
            frozenset(name for name, path in self._templates.items() if os.access(path, os.X_OK)),
            self._second_names,
        )
        # A script counts by its content, not by its place, so that a project can be moved.
        scripts = {str(path): file_digest(path) for path in self._scripts}
        if self._given[0] == sys.executable:
            scripts[self._argv[0]] = "python"
        pairs = zip(self._argv, self._given, strict=True)
        command = [scripts.get(item, given) for item, given in pairs]
        copied = sorted((name, file_digest(path)) for name, path in self._files.items())
        return program, [command, sorted(texts.items()), copied, self._width]

    def _check(self, snapshot: Snapshot, labels: pd.Index, points: list[Point]) -> None:
        match_names(fields := snapshot.sources.fields, self.names)
        check_points(fields, labels, points, self._width)

    def _keys_under(self, snapshot: Snapshot, points: list[Point]) -> list[bytes]:
        """Keep 2 and 2.0 apart where a field writes them differently."""
        plain = super()._keys_under(snapshot, points)
        if not any(_is_whole(value) for point in points for value in point.values()):
            return plain
        names = list({field.name for field in snapshot.sources.fields if field.follows_type})
        whole = [i for i, p in enumerate(points) if any(_is_whole(p[name]) for name in names)]

        def integers(point: Point) -> list[str]:
            return [name for name in names if type(point[name]) is int]

        own = {i: key_of(points[i], integers(points[i])) for i in whole}
        label, keys = snapshot.version.label, list(plain)
        with self._store.transaction() as db:
            stored = database.points_run(db, label, [*own.values(), *(plain[i] for i in whole)])
        for i in whole:
            # The plain key is the reals'. But an import has no type, and format 1 put either there.
            holder = stored.get(plain[i], dict.fromkeys(names, 0.0))
            if own[i] in stored or (holder and integers(holder) != integers(points[i])):
                keys[i] = own[i]
        return keys

    def _new_folder(self, snapshot: Snapshot) -> str:
        # Runs that differ only in their reader share the first part, and can be read again.
        setup = snapshot.setup[:10]
        return str(self._workdir / f"{setup}-{uuid.uuid4().hex[:12]}")

    def _execute(self, snapshot: Snapshot, jobs: list[Job], deliver: Deliver) -> None:
        program: Program = snapshot.sources
        if self._executor is not None:
            self._execute_elsewhere(Portable(program, snapshot.code.modules), jobs, deliver)
            return
        with ThreadPoolExecutor(self._n_jobs) as threads, closing(Launcher()) as launcher:
            run_on(threads, self._n_jobs, functools.partial(program.solve, launcher), jobs, deliver)

    def _execute_elsewhere(self, task: Portable, jobs: list[Job], deliver: Deliver) -> None:
        """Run on the user's executor, where only a file can reach a program to end it."""
        for old in self._workdir.glob("*.cancelled"):
            with suppress(OSError):
                if time.time() - old.stat().st_mtime > _CANCEL_FILE_SECONDS:
                    old.unlink()
        cancel_file = self._workdir / f"{uuid.uuid4().hex[:12]}.cancelled"
        jobs = [job._replace(cancel_file=str(cancel_file)) for job in jobs]
        try:
            run_on(self._executor, MAX_IN_FLIGHT, task, jobs, deliver)
        except KeyboardInterrupt:
            with suppress(OSError):
                self._workdir.mkdir(parents=True, exist_ok=True)
                cancel_file.touch()
            raise
        finally:
            for job in jobs:
                with suppress(OSError):
                    receipt(job).unlink()

    def _as_stored(self, outcome: Outcome) -> Outcome:
        kept = self._keep == "all" or (self._keep == "failed" and outcome.status != OK)
        return outcome if kept else outcome._replace(folder="")

    def _tidy(self, job: Job, outcome: Outcome) -> None:
        # With no folder in the outcome, the worker was lost and its program may still be running.
        if outcome.folder and not self._as_stored(outcome).folder:
            if self._executor is not None:
                with suppress(OSError):
                    receipt(job).touch()
            attempts = (attempt_folder(job, attempt) for attempt in itertools.count())
            for folder in list(itertools.takewhile(Path.exists, attempts)):
                shutil.rmtree(folder, ignore_errors=True)


def _is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
