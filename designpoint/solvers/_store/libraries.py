"""Telling the user's own code, which a fingerprint follows, from installed libraries."""

import functools
import importlib.metadata
import os
import site
import sys
import sysconfig
from pathlib import Path


def is_users_module(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    if file is None:
        return name not in sys.builtin_module_names
    return is_users_file(file)


@functools.lru_cache(maxsize=4096)
def is_users_file(file: str) -> bool:
    """False for a file of Python's own folders, or one that an installer put anywhere else."""
    if os.path.realpath(file).startswith(_library_roots()):
        return False
    # A folder of links to installed packages is not where their records are.
    paths = {Path(file).absolute(), Path(file).resolve()}
    return not any(
        path.relative_to(folder).as_posix() in _installed_in(folder)
        for path in paths
        for folder in path.parents
    )


@functools.cache
def _library_roots() -> tuple[str, ...]:
    roots = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    roots += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
    return tuple(os.path.realpath(root) + os.sep for root in roots)


@functools.cache
def _installed_in(folder: Path) -> frozenset[str]:
    """Return the files that installers recorded. An editable project's sources are not there."""
    found = importlib.metadata.distributions(path=[str(folder)])
    lines = (line for package in found for line in (package.read_text("RECORD") or "").splitlines())
    return frozenset(line.partition(",")[0] for line in lines)
