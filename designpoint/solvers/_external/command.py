"""An external program as a solver."""

import functools
import itertools
import os
import re
import shutil
import sys
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError, warn
from designpoint.solvers._execution import MAX_IN_FLIGHT, Deliver, Portable, run_on
from designpoint.solvers._outcome import OK, Job, Outcome, Point
from designpoint.solvers._points import as_names
from designpoint.solvers._solver import PathLike, Paths, Snapshot, Solver, as_path, existing_paths
from designpoint.solvers._store.fingerprint import file_digest

from .launcher import Launcher
from .program import Program, attempt_folder, receipt
from .readers import Reader
from .supervisor import STATE, STDERR, STDOUT
from .template import Field, Template, write_field

_COARSE = 1e-3
_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".cmd", ".ps1", ".m", ".jl", ".r", ".pl", ".tcl"}


class CommandSolver(Solver):
    """Run a program once per point, in a folder of its own, and keep the results.

    ``argv`` is the program and its arguments; no shell reads them. ``templates`` maps the name
    of each input file to its template. Both may hold ``{{ name }}`` and ``{{ name:format }}``
    fields, which give the solver its ``names``. A number without a format is written exactly if
    it fits ``number_width`` characters, and otherwise rounded to fit. ``files`` are copied into
    each folder as they are.

    ``read(run_dir)`` returns a number or a mapping of named numbers; ``read`` may also be a
    mapping of names to such functions. A run fails if the program's exit status is not 0, if it
    outlasts ``timeout`` seconds or if reading fails; it is then tried ``retries`` more times.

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
        self._templates = _by_name("templates", templates or {})
        self._files = _by_name("files", files)
        if both := [name for name in self._files if name in self._templates]:
            raise InputError(f"{checks.listing(both)} is among both the templates and the files.")
        self._given = _arguments(argv)
        inside = {Path(name) for name in (*self._templates, *self._files)}
        self._argv, self._scripts = _resolve(self._given, inside, self._files, executor is None)
        program = [self._given[0], *map(str, self._scripts)][-1]
        super().__init__(
            Path(program).name,
            read,
            cache=cache,
            version=version,
            depends_on=depends_on,
            n_jobs=n_jobs,
            executor=executor,
            retries=retries,
        )
        fields = _fields(self._sources()[0])
        self.names = as_names(names) if names is not None else _names(fields)
        _match(fields, self.names)
        if workdir is not None:
            self._workdir = as_path("workdir", workdir)
        elif path := self._store.path:
            self._workdir = path.with_name(f"{path.name}-folders")
        else:
            self._workdir = Path(tempfile.mkdtemp(prefix="designpoint-"))
            weakref.finalize(self, _remove_if_empty, self._workdir)

    def _columns(self, available: Sequence[str]) -> Sequence[str]:
        return self.names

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
            self._code,
            self._timeout,
            self._retries,
            self._width,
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
        fields = _fields(snapshot.sources)
        _match(fields, self.names)
        warnings: dict[str, str] = {}
        first: dict[tuple[str, ...], tuple[Any, Point]] = {}
        sizes = {name: max((_size(p[name]) for p in points), default=0) for name in self.names}
        for label, point in zip(labels, points, strict=True):
            texts = tuple(write_field(field, point[field.name], self._width) for field in fields)
            for field, text in zip(fields, texts, strict=True):
                value, size = point[field.name], sizes[field.name]
                if warning := _format_warning(field.name, value, size, text.strip(), self._width):
                    warnings.setdefault(field.place, warning)
            other, twin = first.setdefault(texts, (label, point))
            if twin != point and any(field.format for field in fields):
                differing = checks.listing(name for name in point if point[name] != twin[name])
                warnings["Rounding"] = (
                    f"rows {other!r} and {label!r} differ in {differing}, but the program gets the "
                    "same input for both. Give the field more digits."
                )
        for place, warning in warnings.items():
            warn(f"{place}: {warning}")

    def _new_folder(self, snapshot: Snapshot) -> str:
        # Runs that differ only in their reader share the first part, and can be read again.
        setup = snapshot.setup[:10]
        return str(self._workdir / f"{setup}-{uuid.uuid4().hex[:12]}")

    def _execute(self, snapshot: Snapshot, jobs: list[Job], deliver: Deliver) -> None:
        program: Program = snapshot.sources
        if self._executor is not None:
            task = Portable(program, snapshot.code.modules)
            try:
                run_on(self._executor, MAX_IN_FLIGHT, task, jobs, deliver)
            finally:
                for job in jobs:
                    with suppress(OSError):
                        receipt(job).unlink()
            return
        with ThreadPoolExecutor(self._n_jobs) as threads, closing(Launcher()) as launcher:
            run_on(threads, self._n_jobs, functools.partial(program.solve, launcher), jobs, deliver)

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


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _arguments(argv: Any) -> list[str]:
    if not isinstance(argv, list | tuple) or not argv:
        raise InputError(
            f"argv must be a list such as ['ccx', '-i', 'job'], not {argv!r}: no shell splits it."
        )
    if odd := [item for item in argv if not isinstance(item, str | os.PathLike | int | float)]:
        raise InputError(f"argv holds {checks.listing(odd)}, which is not text.")
    return [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in argv]


def _by_name(option: str, value: Any) -> dict[str, Path]:
    """Return the sources by their names inside a run's folder."""
    if isinstance(value, Mapping):
        pairs = zip(map(str, value), existing_paths(option, list(value.values())), strict=True)
        named = list(pairs)
    else:
        named = [(path.name, path) for path in existing_paths(option, value)]
    if len(dict(named)) < len(named):
        raise InputError(f"Two of the {option} have one name. Pass a mapping of names to paths.")
    for name, _ in named:
        path = PureWindowsPath(name)  # This reads the separators of every system.
        if path.anchor or ".." in path.parts or not path.parts or name in (STATE, STDOUT, STDERR):
            raise InputError(
                f"{option} cannot write {name!r}: a name must lie inside the run's folder, and "
                f"{STDOUT} and {STDERR} are taken."
            )
    return dict(named)


def _resolve(
    argv: list[str], inside: set[Path], files: dict[str, Path], local: bool
) -> tuple[list[str], list[Path]]:
    """Make the program and scripts absolute, since the run has another working directory.

    Also returns those that are the user's own: any script, and a program given by its path.
    """
    resolved, own = list(argv), []
    for i, item in enumerate(argv):
        path = Path(item)
        if path in inside or (path.parts and path.parts[0] in files):
            continue
        if i == 0:
            by_path = path.name != item
            # A cluster's nodes may have a program that the driver's machine lacks.
            if (found := shutil.which(item)) is None and local:
                cause = "may not be executed" if by_path and path.is_file() else "not found"
                raise InputError(
                    f"Program {item!r}: {cause}. Install it, put it on PATH or give its full path."
                )
            if found and (local or by_path):
                resolved[0] = str(path := Path(found).absolute())
            if found and by_path and item != sys.executable and os.access(path, os.R_OK):
                own.append(path)
        elif path.suffix.lower() in _SCRIPTS and os.path.isfile(item):  # noqa: PTH113 (never raises)
            own.append(path.absolute())
            resolved[i] = str(own[-1])
        elif i == 1 and local and path.suffix.lower() in _SCRIPTS and _is_unknown_file(item):
            raise InputError(f"Script {item!r}: not found, and not among the templates or files.")
    return resolved, own


def _is_unknown_file(item: str) -> bool:
    """Whether an argument is a plain file name, and not one that mpirun would find on PATH."""
    return bool(re.fullmatch(r"(?!-)[^\s={]+", item)) and shutil.which(item) is None


def _fields(program: Program) -> list[Field]:
    return [field for text in (*program.templates.values(), *program.argv) for field in text.fields]


def _names(fields: list[Field]) -> tuple[str, ...]:
    if not fields:
        raise InputError(
            "No template or argument has a {{ name }} field: every run would be alike."
        )
    return tuple(dict.fromkeys(field.name for field in fields))


def _match(fields: list[Field], names: Sequence[str]) -> None:
    for field in fields:
        if field.name not in names:
            raise InputError(
                f"{field.place}: the field {field.name!r} is not among the solver's names, "
                f"{checks.listing(names, most=40)}."
            )
    if unused := [name for name in names if name not in _names(fields)]:
        raise InputError(
            f"No field is filled with {checks.listing(unused)}, so the program would never see it."
        )


def _size(value: Any) -> float:
    return 0.0 if isinstance(value, str) else float(abs(value))


def _format_warning(name: str, value: Any, size: float, text: str, number_width: int | None) -> str:
    """Say what is wrong with a number as written. ``size`` is the variable's largest."""
    if isinstance(value, str):
        return ""
    if number_width is not None and len(text) > number_width:
        return (
            f"{name} is written as {text}, and some programs silently read only "
            f"{number_width} characters. Drop the format, or raise number_width."
        )
    with suppress(ValueError):  # A fill character makes it no number to Python.
        if abs(float(text) - value) > _COARSE * size:
            return f"{name} = {value!r} is written as {text}. Give the field more digits."
    return ""
