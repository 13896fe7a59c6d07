"""Judging a run by what the program wrote: ``fail_on``, ``expect`` and its own error line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from designpoint._core.errors import InputError
from designpoint._core.tables._sources import western

from .readers import file_name, read_text
from .supervisor import STDERR, STDOUT

Text: TypeAlias = str | re.Pattern[str]
Marks: TypeAlias = Text | Sequence[Text] | Mapping[str, Text | Sequence[Text]] | None

_LOGS = (STDERR, STDOUT)
_LOG_TAIL, _LINE = 1500, 250
# "*ERROR", "USER FATAL MESSAGE", "Error:" and "ValueError:", but not "error = 1e-5" or "0 ERRORS".
_ERROR_LINE = re.compile(
    r"^[^\w\n]*(?:(?!NO )[A-Z]+ ){0,2}(?:ERROR|FATAL)\b(?![ =:]*[-+]?[\d.]+(?:[eE]\S+)?$)"
    r"|^[^\w\n]*\*+ ?Error\b"
    r"|(?:^[^\w\n]*(?:\w+ )?|: )(?:[\w.]*Error|error|[Ff]atal)(?: \S+)?: (?![-+]?[\d.]+\S*$)",
    re.MULTILINE,
)


class Mark(NamedTuple):
    """Text or a pattern to look for in any of these files."""

    files: tuple[str, ...]
    text: Text

    def line_in(self, folder: Path) -> str | None:
        """Return the first line that has it."""
        pattern = re.compile(re.escape(self.text)) if isinstance(self.text, str) else self.text
        for file in (path for name in self.files for path in _files(folder, name)):
            with suppress(OSError):
                text = read_text(file).replace("\r\n", "\n")
                if found := pattern.search(text):
                    inside = found.end() - len(found[0].lstrip())
                    line = text[text.rfind("\n", 0, inside) + 1 :].partition("\n")[0]
                    return " ".join(line.split())[:_LINE] or f"{file.name} matches {self}"
        return None

    def __str__(self) -> str:
        return repr(getattr(self.text, "pattern", self.text))


class OutputChecks(NamedTuple):
    """What must not, and what must, occur in the output of a good run."""

    fail_on: list[Mark]
    expect: list[Mark]

    @classmethod
    def parse(cls, fail_on: Marks, expect: Marks) -> "OutputChecks":
        return cls(list(_marks("fail_on", fail_on)), list(_marks("expect", expect)))

    def forbidden_line(self, folder: Path) -> str | None:
        return next(filter(None, (mark.line_in(folder) for mark in self.fail_on)), None)

    def lacking(self, folder: Path) -> str | None:
        """Say which expected text is absent, if any is."""
        for mark in self.expect:
            if mark.line_in(folder) is None:
                place = "The program's output" if mark.files == _LOGS else mark.files[0]
                return f"{place} lacks the expected {mark}"
        return None


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(name)) if "*" in name or "?" in name else [folder / name]


def _marks(option: str, given: Any) -> Iterator[Mark]:
    if given is None:
        return
    by_file = isinstance(given, Mapping)
    for file, texts in given.items() if by_file else [(None, given)]:
        for text in texts if isinstance(texts, list | tuple) else [texts]:
            if not isinstance(source := getattr(text, "pattern", text), str) or not source:
                raise InputError(
                    f"{option} takes text, a compiled pattern, a list of them or a mapping of "
                    f"file names to such, not {text!r}."
                )
            yield Mark((file_name(file),) if by_file else _LOGS, text)


def error_line(folder: Path, *, crashed: bool) -> str | None:
    """Return the first line that reads like an error or, after a crash, the last of stderr."""
    last = log_tails(folder).get(STDERR, "").rpartition("\n")[2].strip() if crashed else ""
    return Mark(_LOGS, _ERROR_LINE).line_in(folder) or last[:_LINE] or None


def log_tails(folder: Path) -> dict[str, str]:
    """Return the end of each log that is not empty."""
    tails = {}
    for name in _LOGS:
        with suppress(OSError), (folder / name).open("rb") as log:
            log.seek(max(log.seek(0, 2) - _LOG_TAIL, 0))
            if tail := western(log.read()).strip():
                tails[name] = tail
    return tails
