"""Naming the cause when a formula for one point is given a table of points."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from .checks import listing
from .errors import DesignPointError, ModelError, UnknownNameError
from .types import Array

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


def central_row(points: pd.DataFrame, values: Array) -> int:
    """Return the row that would best show a reduction over all rows, or -1 if none would.

    ``R - np.max([S1, S2])`` has the right shape, but takes the greatest load of the whole batch.
    Only a row between the extremes shows both that and a minimum, and a batch of forward
    differences has none.
    """
    x, finite = points.select_dtypes("number").to_numpy(), np.isfinite(values).all(axis=1)
    inside, varies = (x > x.min(axis=0)) & (x < x.max(axis=0)), np.ptp(x, axis=0) > 0
    if not (varies.any() and inside.any(axis=0)[varies].all() and finite.any()):
        return -1
    # A row that moves one variable to an extreme must move one with a visible effect.
    visible = (values != np.median(values[finite], axis=0)).any(axis=1)
    return int(np.argmax(finite * (1 + 2 * inside.sum(axis=1) + visible)))


def mixed_rows_error(
    point: pd.DataFrame, values: Array, row: int, alone: Array
) -> ModelError | None:
    """Return the error if a row's outputs ``alone`` differ from those that it had in its batch."""
    if not len(finite := values[np.isfinite(values).all(axis=1)]):
        return None
    # Round-off and an iteration's tolerance may depend on the batch, in single precision too.
    tolerance = 0.02 * np.ptp(finite, axis=0) + 1e-5 * np.abs(finite).max(axis=0)
    if not (differs := (alone > values[row] + tolerance) | (alone < values[row] - tolerance)).any():
        return None
    return ModelError(
        f"The model mixes its rows: one point gave {values[row][differs][0]:.6g} among others and "
        f"{alone[differs][0]:.6g} alone. max, min, sum and norm run over all the points, so give "
        f"them an axis, or use np.maximum. {ONE_POINT}",
        point,
    )
