"""Reading the points that a user has solved already."""

from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.errors import InputError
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
