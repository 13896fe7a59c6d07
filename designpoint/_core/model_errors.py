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


def telling_rows(points: pd.DataFrame, values: Array, random: list[str]) -> list[int]:
    """Return a few rows that would show a reduction over all rows, if all of ``random`` vary.

    ``R - np.max([S1, S2])`` has the right shape, but takes the greatest load of the whole batch.
    To show that and a minimum, the rows must lie below each column's top and above its bottom. A
    batch of forward differences has nothing between the two, and would need all its rows. Nor has
    a switch, but it comes in a long batch. A sampler's batch can spare one row in a hundred more,
    for a reduction that only some rows feel: first for each switch, and then for any rows.
    """
    x, finite = points.select_dtypes("number").to_numpy(), np.isfinite(values).all(axis=1)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    shows = np.stack([x < 1 - 1e-6, x > 1e-6], axis=1) & np.reshape(finite, (-1, 1, 1))
    between = np.asarray(shows.all(axis=1).any(axis=0))
    long = len(x) > 4 * (x.shape[1] + 1) and finite.any()
    if not (x.size and (long or between.all()) and all(points[random].nunique() > 1)):
        return []
    unseen = ~shows[first := int(shows.sum(axis=(1, 2)).argmax())]
    second = shows[:, unseen].sum(axis=1).argmax() if shows[:, unseen].any() else first
    switched = shows[:, unseen & ~np.asarray(shows[second]) & ~between].argmax(axis=0)
    usable = np.flatnonzero(finite)
    spare = [row for row in dict.fromkeys([*switched, *usable[:10]]) if row in usable]
    return sorted({first, int(second), *map(int, spare[: min(len(x) // 100, 10)])})


def mixed_rows_error(point: pd.DataFrame, among: float, alone: float) -> ModelError:
    """Return the error for a point whose output in its batch is not the one that it has alone."""
    return ModelError(
        f"The model mixes its rows: one point gave {among:.6g} among others and {alone:.6g} "
        "alone. max, min, sum and norm run over all the points, so give them an axis, or use "
        f"np.maximum. {ONE_POINT}",
        point,
    )
