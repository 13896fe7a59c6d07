"""Checking a program's arguments and files, and finding them."""

import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint.solvers._solver import existing_paths

from .supervisor import STATE, STDERR, STDOUT

_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".cmd", ".ps1", ".m", ".jl", ".r", ".pl", ".tcl"}


def as_arguments(argv: Any) -> list[str]:
    if not isinstance(argv, list | tuple) or not argv:
        raise InputError(
            f"argv must be a list such as ['ccx', '-i', 'job'], not {argv!r}: no shell splits it."
        )
    if odd := [item for item in argv if not isinstance(item, str | os.PathLike | int | float)]:
        raise InputError(f"argv holds {checks.listing(odd)}, which is not text.")
    return [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in argv]


def by_name(option: str, value: Any) -> tuple[dict[str, Path], dict[str, str]]:
    """Return the sources by their names inside a run's folder, and the second names of some.

    A path such as system/control gets its bare name and its own, since a program may look for
    either. If another file has the same bare name, it gets only its own.
    """
    second_names = {}
    if isinstance(value, Mapping):
        pairs = zip(map(str, value), existing_paths(option, list(value.values())), strict=True)
        named = list(pairs)
    else:
        paths, named = existing_paths(option, value), []
        uses = Counter(path.name for path in paths)
        for path in paths:
            below = path.is_relative_to(Path.cwd()) and ".." not in path.parts
            place = path.relative_to(Path.cwd()).as_posix() if below else path.name
            named.append((path.name if uses[path.name] == 1 else place, path))
            if place != named[-1][0] and place != ".":
                second_names[place] = path.name
    if len(dict(named)) < len(named):
        raise InputError(f"Two of the {option} have one name. Pass a mapping of names to paths.")
    for name, _ in named:
        inside = PureWindowsPath(name)  # This reads the separators of every system.
        if (
            inside.anchor
            or ".." in inside.parts
            or not inside.parts
            or name in (STATE, STDOUT, STDERR)
        ):
            raise InputError(
                f"{option} cannot write {name!r}: a name must lie inside the run's folder, and "
                f"{STDOUT} and {STDERR} are taken."
            )
    return dict(named), second_names


def resolve(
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
