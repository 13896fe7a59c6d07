"""One external run, from an empty folder to an outcome. This is what a worker executes."""

import itertools
import shutil
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from designpoint.solvers._outcome import (
    FAILED,
    LOST,
    OK,
    TIMED_OUT,
    Job,
    Outcome,
    Point,
    attempt_name,
    describe,
    evaluate,
)

from .launcher import Launcher
from .output_checks import OutputChecks, error_line, log_tails
from .readers import Reader
from .template import Field, Template


@dataclass(frozen=True)
class Program:
    """How to prepare a folder, run the command in it and read the result."""

    argv: list[Template]
    templates: dict[str, Template]
    files: dict[str, Path]
    read: Reader | Mapping[str, Reader]
    timeout: float | None
    retries: int
    number_width: int | None
    checks: OutputChecks
    executables: frozenset[str]
    """The templates that are scripts to be started."""
    second_names: dict[str, str]
    """Further places for files and templates, each with the name that it repeats."""

    @property
    def fields(self) -> list[Field]:
        return [field for text in (*self.templates.values(), *self.argv) for field in text.fields]

    def __call__(self, job: Job) -> Outcome:
        with closing(Launcher()) as launcher:
            return self.solve(launcher, job)

    def solve(self, launcher: Launcher, job: Job) -> Outcome:
        """Use what an earlier driver or worker left in the job's folders; run only if need be."""
        for earlier in map(Path, job.earlier):
            if same_program(earlier, Path(job.folder)):
                outcome = self._collect(launcher, earlier)
                if outcome and outcome.status == OK:
                    return outcome._replace(attempts=0)
        launched = ended = 0
        for attempt in itertools.count():
            folder = attempt_folder(job, attempt)
            fresh = not folder.exists()
            if fresh and receipt(job).exists():
                return Outcome(LOST, {}, "The driver already has this run's result")
            if fresh and job.cancel_file and Path(job.cancel_file).exists():
                return Outcome(LOST, {}, "The batch was interrupted")
            if fresh:
                try:
                    self._prepare(folder, job.point)
                except OSError as error:
                    return Outcome(LOST, {}, f"Cannot prepare the run: {describe(error)}")
                argv = [item.fill(job.point, self.number_width) for item in self.argv]
                launcher.run(argv, folder, self.timeout, job.cancel_file)
                launched += 1
            outcome = self._collect(launcher, folder)
            if outcome is None and fresh:
                outcome = Outcome(LOST, {}, "The run was cut short", folder=str(folder))
            if outcome is not None and (fresh or outcome.status != LOST):
                ended += 1
                if outcome.status == OK or ended > self.retries:
                    break
        assert outcome is not None
        return outcome._replace(attempts=launched if job.resumed else attempt + 1)

    def _prepare(self, folder: Path, point: Point) -> None:
        folder.mkdir(parents=True)
        for name in (*self.files, *self.templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.files.items():
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.encode(template.fill(point, self.number_width)))
            if name in self.executables:
                (folder / name).chmod((folder / name).stat().st_mode | 0o111)
        for place, name in self.second_names.items():
            # A file of another name may stand where the place needs a folder.
            with suppress(FileExistsError, NotADirectoryError):
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                if (folder / name).is_dir():
                    shutil.copytree(folder / name, folder / place, copy_function=_link)
                else:
                    _link(folder / name, folder / place)

    def _collect(self, launcher: Launcher, folder: Path) -> Outcome | None:
        if (state := launcher.ending(folder)) is None:
            return None
        if state["end"] == "not started":
            outcome = Outcome(LOST, {}, f"The program did not start: {state['error']}")
        elif state["end"] == "timed out":
            outcome = Outcome(TIMED_OUT, {}, f"Timed out after {state['limit']:g} s")
        else:
            outcome = self._judge(folder, state["code"])
        tails = {} if outcome.status == OK else log_tails(folder)
        message = outcome.message + "".join(f"\n{log} ends:\n{end}" for log, end in tails.items())
        return outcome._replace(message=message, seconds=state["seconds"], folder=str(folder))

    def _judge(self, folder: Path, code: int) -> Outcome:
        """Read a run that ended by itself. A failure leads with the program's own words."""
        line = self.checks.forbidden_line(folder)
        if code:
            how = f"exit status {code}" if code > 0 else f"signal {-code}"
            outcome = Outcome(FAILED, {}, f"The program ended with {how}")
        elif line:
            return Outcome(FAILED, {}, line)
        elif lacking := self.checks.lacking(folder):
            outcome = Outcome(FAILED, {}, lacking, unusable=True)
        else:
            outcome = evaluate(lambda: _read(self.read, folder), mistakes=Exception)
        if outcome.status == OK:
            return outcome
        if not (line := line or error_line(folder, crashed=code != 0)):
            return outcome
        return outcome._replace(message=f"{line} | {outcome.message}", unusable=False)


def _link(source: Path | str, target: Path | str) -> None:
    try:
        Path(target).hardlink_to(source)
    except OSError:  # Not every file system has links.
        if not Path(target).exists():
            shutil.copy(source, target)


def attempt_folder(job: Job, attempt: int) -> Path:
    return Path(attempt_name(job.folder, attempt))


def receipt(job: Job) -> Path:
    """Name the file that stands in for a removed folder, should an executor repeat the job."""
    return Path(f"{job.folder}.stored")


def same_program(folder: Path, other: Path) -> bool:
    """Whether two folders were set up alike. Their names begin with a digest of the setup."""
    return folder.name.partition("-")[0] == other.name.partition("-")[0]


def _read(read: Reader | Mapping[str, Reader], folder: Path) -> Any:
    if not isinstance(read, Mapping):
        return read(folder)
    answers = {name: reader(folder) for name, reader in read.items()}
    for name, answer in answers.items():
        if isinstance(answer, Mapping) and len(answer) == 1:
            (answers[name],) = answer.values()
    return answers
