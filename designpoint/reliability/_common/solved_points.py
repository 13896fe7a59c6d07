"""Reading the points that a user has solved already."""

from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.types import Array


def solved_points(given: Any, option: str) -> pd.DataFrame:
    """Return the points of a table or of a solver's runs, which came as this ``option``."""
    # A DataFrame's attribute X would be its column of that name.
    table = given if isinstance(given, pd.DataFrame) else getattr(given, "X", given)
    if table is not None and not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{option} must be a DataFrame of points or a solver's runs, "
            f"not {type(given).__name__}."
        )
    return pd.DataFrame(table)


def numeric_column(table: pd.DataFrame, name: str, option: str) -> Array:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"{option} has a value of {name!r} that is no finite number.")
    return np.asarray(values)


def rerun_note(evaluator: Evaluator, n: int) -> tuple[str, ...]:
    """Tell if the ``n`` points of ``runs``, which are all that it has evaluated, were not free."""
    if not n or (evaluator.solver_called and not evaluator.n_runs):
        return ()
    if evaluator.solver_called:
        return (
            f"The solver had to run {evaluator.n_runs} of the {n} points in runs again. Give "
            "it the store that holds them, and all of its columns with their exact values.",
        )
    return (
        f"The {n} points in runs were evaluated again, outside n_calls. Only a solver with a "
        "store can answer them for free.",
    )
