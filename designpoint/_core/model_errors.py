"""Naming the cause when a formula for one point is given a table of points."""

import dis
import inspect
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import Any

import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import DesignPointError, ModelError, UnknownNameError

ONE_POINT = "Wrap a function of one point in solvers.PythonSolver."

# How Python, NumPy and pandas refuse a column where one number is expected.
_NOT_A_NUMBER = (
    "not Series",
    "not 'Series'",
    "cannot convert the series",
    "'Series' object cannot be interpreted",
    "truth value of a Series",
    "truth value of an array",
    "arrays can be converted to Python scalars",
    "inhomogeneous shape",
)
_REDUCTIONS = frozenset(
    {"max", "min", "amax", "amin", "nanmax", "nanmin", "sum", "prod", "mean", "norm"}
)
_CARE = frozenset({"axis", "apply", "apply_along_axis", "vectorize", "FOR_ITER"})


def explain(error: Exception, model: Any, points: pd.DataFrame) -> None:
    """Raise a plainer error for a known mistake, and leave any other alone."""
    if isinstance(error, DesignPointError):
        return
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    # A failed lookup in the user's own dictionaries does not end in pandas.
    in_pandas = trace and trace.tb_frame.f_globals.get("__name__", "").startswith("pandas")
    variables = f"the variables are {listing(points, most=40)}"
    if isinstance(error, KeyError) and in_pandas:
        raise UnknownNameError(f"The model asked for {error}, but {variables}.") from error
    if isinstance(error, AttributeError) and isinstance(error.obj, pd.DataFrame):
        raise UnknownNameError(f"The model asked for {error.name!r}, but {variables}.") from error
    if isinstance(error, pd.errors.InvalidIndexError):
        raise ModelError(
            f"The model is given a DataFrame, so pick its columns by name: {variables}."
        ) from error
    if isinstance(error, TypeError) and not _takes_one_argument(model):
        raise ModelError(
            "The model must take one argument, a DataFrame of points, as in "
            f"lambda x: x['R'] - x['S']. {ONE_POINT}"
        ) from error
    if isinstance(error, TypeError | ValueError) and any(t in str(error) for t in _NOT_A_NUMBER):
        raise ModelError(
            "The model is given whole columns, and used one as a single number. Write np.sqrt for "
            f"math.sqrt, np.where for `if`, and np.minimum for min. {ONE_POINT}"
        ) from error


def _takes_one_argument(model: Any) -> bool:
    try:
        inspect.signature(model).bind(None)
    except TypeError:
        return False
    except ValueError:  # A compiled function may hide its signature.
        pass
    return True


def may_mix_rows(model: Any) -> bool:
    """Whether a formula calls a reduction such as ``np.max``, and names no axis and has no loop.

    Testing a suspect takes calls beyond ``n_calls``, so code that minds its rows must not be one.
    """
    words = set(_words_of_functions(model))
    return bool(words & _REDUCTIONS) and not words & _CARE


def _words_of_functions(model: Any) -> Iterator[str]:
    """Read a user's function, and the global ones that it calls."""
    pending, seen = [model], set()
    while pending:
        function = pending.pop()
        function = getattr(function, "__func__", getattr(function, "func", function))
        if not inspect.isfunction(function) or function in seen:
            continue
        seen.add(function)
        if not str(function.__module__).startswith("designpoint."):
            yield from (words := set(_words(function.__code__)))
            pending += filter(inspect.isfunction, map(function.__globals__.get, words))


def _words(code: CodeType) -> Iterator[str]:
    """Yield the operations, names and keywords of compiled code."""
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        yield step.opname
        if step.opname == "LOAD_GLOBAL":
            # The built-in sum adds whole columns, as it should.
            yield from {step.argval} - {"sum"}
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            # A number straight after the name is an axis, as in x.sum(1).
            by_axis = step.argval in _REDUCTIONS and following.argval in (0, 1, -1)
            yield "axis" if by_axis and "LOAD_" in following.opname else step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _words(constant)
        elif isinstance(constant, tuple) and "axis" in constant:
            yield "axis"
