"""A digest of what decides a solver's results, the same in every process.

Code is digested as it was loaded, not as it stands in its file, which may have been edited since.
The user's own functions, classes and modules are followed; installed libraries count by name.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import itertools
import os
import queue
import random
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint._core.errors import InputError
from designpoint._core.result import Result

from .libraries import is_users_file, is_users_module
from .state_access import Access, access_of

_DEEPEST = 80
_LARGE_FILE = 2**20
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF"}
_RECORDING = {"append", "appendleft", "extend", "add", "write", "put"}
_LOGS = (list, set, deque, io.IOBase, queue.Queue, queue.SimpleQueue)
_PLAIN = {type(None), bool, int, float, complex, str, bytes}
_SETTINGS = (int, float, str, tuple, np.ndarray, np.number)
# These differ in every process, and are reached through objects such as SciPy's distributions.
_AMBIENT = (os.environ, np.random.mtrand._rand, vars(random)["_inst"])
_CLASS_TRIVIA = {"__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"}


class Fingerprint(NamedTuple):
    """``modules`` are the user's own that were followed.

    ``settings`` are the slots (see `state_access`) that may decide a result, with their values.
    """

    digest: str
    modules: frozenset[str] = frozenset()
    settings: tuple[tuple[Any, bytes], ...] = ()
    fed_back: frozenset[Any] = frozenset()


def fingerprint(value: Any) -> Fingerprint:
    """Digest a value or a callable, with all that it refers to."""
    walk = _Walk(value)
    try:
        digest = walk.digest(value).hex()
        return Fingerprint(
            digest, frozenset(walk.modules), tuple(walk.settings()), walk.access.fed_back
        )
    except Exception as error:  # The walk touches the user's objects, which may do anything.
        raise InputError(f"Cannot fingerprint the solver ({error!r}). Pass version=.") from error


def combine(*parts: Any) -> str:
    """Digest plain values into a short label."""
    return _hash(*parts).hex()[:16]


def file_digest(path: Path) -> str:
    """Digest a file's bytes, or all the files under a folder."""
    try:
        if path.is_dir():
            inside = sorted(
                (item.relative_to(path).as_posix(), file_digest(item))
                for item in path.rglob("*")
                if item.is_file() and "__pycache__" not in item.parts
            )
            return combine(*inside)
        status = path.stat()
        # A small file can be rewritten within one tick of the file system's clock.
        read = _read_digest if status.st_size > _LARGE_FILE else _read_digest.__wrapped__
        return read(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"Cannot read {path}, which the solver needs: {error.strerror}.") from None


@functools.lru_cache(maxsize=256)
def _read_digest(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash(*parts: Any) -> bytes:
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).digest()


class _Code(NamedTuple):
    """``reads`` and ``records`` are variables from outside; ``names`` include attributes."""

    digest: bytes
    reads: set[str]
    records: set[str]
    names: set[str]
    imports: set[str]


@functools.lru_cache(maxsize=4096)
def _read_code(code: CodeType) -> _Code:
    """Digest instructions, so that comments, docstrings and line numbers do not count."""
    steps = [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
    parts: list[Any] = [code.co_varnames, code.co_argcount, code.co_exceptiontable]
    found = _Code(b"", set(), set(), set(code.co_names), set())
    for step, following in itertools.zip_longest(steps, steps[1:]):
        argument = step.argval
        if isinstance(argument, CodeType):
            inner = _read_code(argument)
            argument = inner.digest
            for ours, theirs in zip(found[1:], inner[1:], strict=True):
                ours.update(theirs)
        elif isinstance(argument, frozenset):
            argument = sorted(map(ascii, argument))
        elif step.opname == "KW_NAMES" and step.arg is not None:
            argument = code.co_consts[step.arg]
        elif step.opname == "IMPORT_NAME":
            found.imports.add(argument)
        elif step.opname in _LOADS:
            method = following.argval if following.opname in ("LOAD_METHOD", "LOAD_ATTR") else None
            (found.records if method in _RECORDING else found.reads).add(argument)
        parts.append((step.opname, argument))
    return found._replace(digest=_hash(*parts))


def _stable_state(part: Any, cls: type) -> Any:
    """Return a part of a pickling recipe, without attributes that fill themselves on first use."""
    if type(part) is not dict:
        return list(part) if isinstance(part, Iterator) else part
    lazy = functools.cached_property
    if issubclass(cls, Result) and "converged" in part:
        # Stores hold fingerprints of results without a status, and `converged` stands for it.
        part = {k: v for k, v in part.items() if k != "status"}
    return {k: v for k, v in part.items() if not isinstance(getattr(cls, str(k), None), lazy)}


class _Walk:
    def __init__(self, root: Any) -> None:
        self.modules: set[str] = set()
        self.access = Access()
        self._holders: list[Mapping[Any, Any] | list[Any]] = []
        self._root = root
        self._depth = 0
        # Each value is held beside its digest, so that its id is not given to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return _hash(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, b"cycle")
            self._depth += 1
            parts = self._parts(value) if self._depth < _DEEPEST else ()
            self._seen[id(value)] = (value, _hash(type(value).__name__, *parts))
            self._depth -= 1
        return self._seen[id(value)][1]

    def settings(self) -> Iterator[tuple[Any, bytes]]:
        """Digest the plain values of the slots that the code reads. None may yet be filled in."""
        slots = self.access.settings
        indices = [slot for slot in slots if type(slot) is int]
        for holder in list(self._holders):
            if isinstance(holder, list):
                present = [i for i in indices if 0 <= i < len(holder)]
            else:
                present = list(slots & holder.keys())
            yield from (
                (k, self.digest(holder[k])) for k in present if isinstance(holder[k], _SETTINGS)
            )

    def _each(self, values: Iterable[Any]) -> list[bytes]:
        return [self.digest(value) for value in values]

    def _parts(self, value: Any) -> Iterable[Any]:
        if any(value is ambient for ambient in _AMBIENT):
            return ()
        if type(value) in (list, dict):
            self._holders.append(value)
        if type(value) in (list, tuple):
            return value if set(map(type, value)) <= _PLAIN else self._each(value)
        if type(value) is dict or isinstance(value, type(type.__dict__)):
            return self._each(itertools.chain.from_iterable(value.items()))
        if isinstance(value, set | frozenset):
            return sorted(self._each(value))
        if isinstance(value, PurePath):
            return [value.as_posix()]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return self._each([np.asarray(value), *map(list, getattr(value, "axes", ()))])
        if isinstance(value, FunctionType):
            return self._function(vars(value).get("_fingerprint_as", value))
        if isinstance(value, MethodType):
            return self._each([value.__func__, value.__self__])
        if isinstance(value, functools.partial):
            return self._each([value.func, value.args, sorted(value.keywords.items())])
        if isinstance(value, property):
            return [self.digest(value.fget)]
        if isinstance(value, functools.cached_property):
            return [self.digest(value.func)]
        if isinstance(value, staticmethod | classmethod):
            return [self.digest(value.__func__)]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return [value.__name__, self._source(value.__name__)]
        return self._instance(value)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code, namespace = _read_code(function.__code__), function.__globals__
        own = self._follows(namespace.get("__name__"))
        yield code.digest if own or function is self._root else function.__qualname__
        yield self._each([function.__defaults__, function.__kwdefaults__])
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        outer = code.reads | code.records
        scope = {name: namespace[name] for name in outer if own and name in namespace}
        for name, cell in cells:
            try:
                scope[name] = cell.cell_contents
            except ValueError:
                continue
        if own:
            self.access = self.access.joined(access_of(function.__code__))
            self._holders.append(scope)
        for name, value in sorted(scope.items()):
            # A list or file that is only added to, such as a log of calls, changes no result.
            log = name not in code.reads and isinstance(value, _LOGS)
            if not name.startswith("__") and (not log or is_users_module(type(value).__module__)):
                yield name, self._reached(value, code.names)
        if own:
            yield [self._source(name) for name in sorted(code.imports)]

    def _reached(self, value: Any, names: set[str]) -> Any:
        """Digest a value or, of the user's module, only the members that the code names."""
        if not isinstance(value, ModuleType):
            return self.digest(value)
        if not self._follows(value.__name__):
            return value.__name__
        self._holders.append(vars(value))
        members = sorted(name for name in names & vars(value).keys() if not name.startswith("__"))
        return [(name, self._reached(vars(value)[name], names - {name})) for name in members]

    def _class(self, cls: type) -> Iterator[Any]:
        yield cls.__qualname__
        if self._follows(cls.__module__):
            self._holders.append(vars(cls))
            yield self._each(cls.__bases__)
            for name, member in sorted(vars(cls).items()):
                if name not in _CLASS_TRIVIA and not name.startswith("__dataclass"):
                    yield name, self.digest(member)

    def _instance(self, value: Any) -> Iterable[Any]:
        # A user's subclass has no identity of ours, because its code and attributes count too.
        if hasattr(type(value), "_solver_identity") and (identity := value._solver_identity()):
            return self._each(identity)
        kind = self.digest(type(value))
        # Caches and compilers hide the function and keep state that differs between processes.
        if callable(value) and not is_users_module(type(value).__module__):
            for name in ("__wrapped__", "pyfunc"):
                if isinstance(inner := inspect.getattr_static(value, name, None), FunctionType):
                    return [self.digest(inner)]
        try:
            # Some types, such as compiled patterns, keep their recipe in pickle's own table.
            reduce = copyreg.dispatch_table.get(type(value))
            recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # Open files, locks and the like have no value to digest.
            return kind, self.digest(getattr(value, "__dict__", None))
        if isinstance(recipe, str):
            return kind, recipe
        return kind, self._each(_stable_state(part, type(value)) for part in recipe[1:])

    def _follows(self, module_name: str | None) -> bool:
        if (own := is_users_module(module_name)) and module_name:
            self.modules.add(module_name)
        return own

    @staticmethod
    def _source(module_name: str) -> str:
        """Digest the files of the user's module or package, without importing it."""
        try:
            spec = importlib.util.find_spec(module_name.partition(".")[0])
        except (ImportError, ValueError):
            return ""
        if spec is None or not spec.has_location or not is_users_file(str(spec.origin)):
            return ""
        origin = Path(str(spec.origin))
        files = origin.parent.rglob("*.py") if spec.submodule_search_locations else [origin]
        return combine(*sorted(map(file_digest, files)))
