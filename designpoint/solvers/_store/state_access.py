"""How a function's code uses the state that outlives a call.

A *slot* is a variable from outside, an attribute or a constant key. A counter, a cache or a scratch
value that is set before it is read leaves the results as they are. A slot that is read and then set
feeds one run into the next.
"""

import dis
import functools
import itertools
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any, NamedTuple

_NAMED_LOADS = {"LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"}
_NAMED_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_TESTS_OR_SHOWS = ("POP_TOP", "POP_JUMP", "FORMAT_")
_STATEMENT_ENDS = ("STORE_", "POP_TOP", "POP_JUMP", "RETURN_")


class Access(NamedTuple):
    """The slots that are ``read``, ``preset`` before any reading, and ``fed_back``."""

    read: frozenset[Any] = frozenset()
    preset: frozenset[Any] = frozenset()
    fed_back: frozenset[Any] = frozenset()

    def joined(self, other: "Access") -> "Access":
        return Access(*(ours | theirs for ours, theirs in zip(self, other, strict=True)))

    @property
    def settings(self) -> frozenset[Any]:
        """The slots whose values before a call may decide its result."""
        return (self.read - self.preset) | self.fed_back


@functools.lru_cache(maxsize=4096)
def access_of(code: CodeType) -> Access:
    tested, used, preset, updated, reset = (set[Any]() for _ in range(5))
    for statement in _statements(code):
        loaded, target = list(_loaded(statement)), _target(statement)
        if target is not None:
            if statement[-1].opname == "STORE_SUBSCR" and statement[-2].argval == target:
                del loaded[-1:]  # The key that names the target.
            seen = target in tested or target in used
            (updated if target in loaded else reset if seen else preset).add(target)
        only_shown = any(step.opname.startswith(_TESTS_OR_SHOWS) for step in statement)
        (tested if only_shown else used).update(slot for slot in loaded if slot != target)
    # A counter may be compared or put into text, as long as no number is made of it.
    counters, fed_back = updated - used, ((updated & used) | reset) - preset
    access = Access(*map(frozenset, [(tested | used) - counters, preset, fed_back]))
    if code.co_name in ("__init__", "__post_init__"):
        return Access(access.read)
    inner = (access_of(item) for item in code.co_consts if isinstance(item, CodeType))
    return functools.reduce(Access.joined, inner, access)


def _statements(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """Cut the instructions wherever a value is stored, dropped, tested or returned."""
    statement = []
    for step in dis.get_instructions(code):
        if step.opname != "EXTENDED_ARG":
            statement.append(step)
        if step.opname.startswith(_STATEMENT_ENDS):
            yield statement
            statement = []


def _loaded(statement: Iterable[dis.Instruction]) -> Iterator[Any]:
    for step, following in itertools.pairwise(statement):
        is_key = (
            "SUBSCR" in following.opname or following.opname == "COPY" or following.argrepr == "[]"
        )
        if step.opname in _NAMED_LOADS or (
            _is_constant(step) and (is_key or type(step.argval) is str)
        ):
            yield step.argval


def _target(statement: list[dis.Instruction]) -> Any:
    """Return the slot that a statement sets, or None."""
    if statement[-1].opname in _NAMED_STORES:
        return statement[-1].argval
    if statement[-1].opname != "STORE_SUBSCR":
        return None
    # In `state["n"] += 1` the key comes early, and is copied for the store.
    keys = (a for a, b in itertools.pairwise(statement) if b.opname in ("COPY", "STORE_SUBSCR"))
    return key.argval if (key := next(keys, None)) and _is_constant(key) else None


def _is_constant(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_CONST", "LOAD_SMALL_INT") and type(step.argval) in (str, int)
