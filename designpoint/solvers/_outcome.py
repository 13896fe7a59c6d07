"""What is sent to a worker, and what comes back."""

import math
import numbers
import reprlib
import traceback
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from designpoint._core.errors import DesignPointError, RunsPending
from designpoint._core.types import Array

from ._outputs import UNNAMED, Outputs

Point: TypeAlias = dict[str, Any]

OK = "ok"
FAILED = "failed"
TIMED_OUT = "timed_out"
LOST = "lost"
"""The executor gave no answer. That says nothing about the point, so it is run again."""
PENDING = "pending"
"""The function waits for a `ManualSolver`, whose table is the outcome's folder. Never stored."""

_MISTAKES = (NameError, ImportError, AttributeError, TypeError)
"""Errors that come of a slip in the code more often than of a hard point."""


class Job(NamedTuple):
    """One point to solve.

    ``earlier`` are folders that may already hold its output files. ``resumed`` says that an
    earlier batch chose ``folder``, so that what is found there is not this batch's work. The run
    is called off if the file ``cancel_file`` appears.
    """

    key: bytes
    point: Point
    folder: str = ""
    earlier: tuple[str, ...] = ()
    resumed: bool = False
    cancel_file: str = ""


class Outcome(NamedTuple):
    """How one point ended. ``attempts`` is 0 if it was imported or found finished.

    ``unusable`` marks a failure that points to the set-up, and not to the point. It is not stored.
    """

    status: str
    outputs: Outputs
    message: str = ""
    seconds: float = 0.0
    attempts: int = 1
    folder: str = ""
    unusable: bool = False


Task: TypeAlias = Callable[[Job], Outcome]


def attempt_name(folder: str, attempt: int) -> str:
    """Give each attempt at a job its own folder, so that none can read the output of another."""
    return f"{folder}-{attempt + 1}"


def evaluate(function: Callable[[], Any], mistakes: Any = _MISTAKES) -> Outcome:
    """Call the user's code, and turn whatever it returns or raises into an outcome.

    Exceptions of the kinds in ``mistakes`` point to the set-up.
    """
    try:
        answer = function()
    except RunsPending as pending:
        return Outcome(PENDING, {}, attempts=0, folder=str(pending.path))
    # Scripts that were turned into functions still call sys.exit() when they give up.
    except (Exception, SystemExit) as error:
        return Outcome(FAILED, {}, describe(error), unusable=isinstance(error, mistakes))
    if hasattr(answer, "_asdict"):
        answer = answer._asdict()
    named = answer if isinstance(answer, Mapping | pd.Series) else {UNNAMED: answer}
    values = {str(name): _as_output(value) for name, value in named.items()}
    outputs = {k: v for k, v in values.items() if v is not None and _is_finite(v)}
    arrays = [name for name, value in outputs.items() if isinstance(value, np.ndarray)]
    if twice := [name for name in outputs if "[" in name and name.rpartition("[")[0] in arrays]:
        return Outcome(FAILED, {}, f"{twice[0]!r} also names a value of an array", unusable=True)
    if outputs and len(outputs) == len(values):
        return Outcome(OK, outputs)
    bad = {str(name): value for name, value in named.items() if str(name) not in outputs}
    shown = " ".join(reprlib.repr(bad if named is answer else answer).split())
    return Outcome(
        FAILED,
        outputs,
        f"Got {shown}, not a finite number, a 1-D array of such or a mapping of names to them",
        unusable=not values or any(value is None for value in values.values()),
    )


def describe(error: BaseException) -> str:
    """Word an exception: its type and text, then the line that raised it."""
    ours = isinstance(error, DesignPointError)
    frames = [] if ours else traceback.extract_tb(error.__traceback__)
    text = f"{type(error).__name__}: {error}".encode(errors="replace").decode()
    return text + (f"\n{frames[-1].filename}, line {frames[-1].lineno}" if frames else "")


def _is_finite(value: float | Array) -> bool:
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())


def _as_output(value: Any) -> float | Array | None:
    """Return a number or a 1-D array, or None for anything else. One value is a number."""
    if np.ma.isMaskedArray(value) and value.dtype.kind in "fiu":
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        if isinstance(value, float | numbers.Real | Decimal) and not isinstance(value, bool):
            return float(value)
        array = np.asarray(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, RuntimeError):
        return None
    if array.dtype.kind == "O" and array.size == 1 and isinstance(value, np.ndarray):
        return _as_output(array.item())
    if array.dtype.kind not in "fiu" or not array.size:
        return None
    if array.size == 1:
        return float(array.item())
    # A copy, since a solver may fill the same buffer at every run.
    return array.astype(float) if array.ndim == 1 else None
