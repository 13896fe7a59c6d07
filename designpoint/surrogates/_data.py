"""Turning what a user passes into arrays of finite numbers with names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from designpoint._core.checks import listing
from designpoint._core.errors import InputError, UnknownNameError
from designpoint._core.types import Array


def as_table(data: Any, label: str) -> Any:
    """Make a DataFrame of a mapping of columns, or of one point. Leave anything else alone."""
    if not isinstance(data, Mapping) or sparse.issparse(data):
        return data
    try:
        single = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if single else None)
    except ValueError as error:
        raise InputError(f"The columns of {label} do not make a table: {error}") from error


def column_names(data: Any, label: str) -> list[str] | None:
    """Return a table's names, or None if it has only positions."""
    if not isinstance(data, pd.DataFrame) or not any(isinstance(c, str) for c in data.columns):
        return None
    names = [str(name) for name in data.columns]
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"{label} has more than one column named {listing(twice)}.")
    return names


def as_numbers(data: Any, label: str, *, table: bool = True, min_rows: int = 1) -> Array:
    """Return ``data`` as floats: in two dimensions, or also in one unless ``table``."""
    if isinstance(data, pd.DataFrame) and len(data) >= min_rows and data.shape[1]:
        if np.asarray(data.iloc[:0]).dtype.kind in "fiub":
            return np.asarray(data, dtype=float)
        for name, column in data.items():
            as_numbers(column, f"Column {name!r} of {label}", table=False, min_rows=0)
    try:
        return np.asarray(
            check_array(
                data,
                dtype=np.float64,
                ensure_all_finite=False,
                ensure_2d=table,
                ensure_min_samples=min_rows,
            )
        )
    except ValueError as error:
        raise InputError(f"{label} cannot be used: {error}") from error


def require_finite(values: Array, names: Sequence[str], index: pd.Index, label: str) -> None:
    """Refuse NaN and infinity, naming where they are."""
    bad = ~np.isfinite(values.reshape(len(values), -1))
    if bad.any():
        columns = [name for name, column in zip(names, bad.T, strict=True) if column.any()]
        raise InputError(
            f"{label} holds NaN or infinity in {listing(columns)}, at rows "
            f"{listing(index[bad.any(axis=1)].tolist())}. Drop or mend those rows."
        )


def index_of(data: Any, n: int) -> pd.Index:
    """Return the labels of the rows, which are positions for an array."""
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else pd.RangeIndex(n)


def pick_columns(data: pd.DataFrame, names: Sequence[str], label: str) -> pd.DataFrame:
    """Select ``names`` in their order, ignoring any other column."""
    given = [str(name) for name in data.columns.tolist()]
    if given == list(names):
        return data
    if missing := [name for name in names if name not in given]:
        raise UnknownNameError(
            f"{label} has no column {listing(missing)}; it has {listing(given, most=40)}."
        )
    if twice := [name for name in names if given.count(name) > 1]:
        raise InputError(f"{label} has more than one column named {listing(twice)}.")
    return data.iloc[:, [given.index(name) for name in names]]


def require_paired(X: Any, y: Any, n_points: int, n_values: int, label: str = "y") -> None:
    """Refuse outputs that cannot be paired with the points unambiguously."""
    if n_points != n_values:
        raise InputError(f"There are {n_points} points, but {label} has {n_values} rows.")
    first, second = index_of(X, 0), index_of(y, 0)
    shuffled = len(first) == len(second) and not first.equals(second)
    if shuffled and first.is_unique and first.isin(second).all():
        raise InputError(
            f"The points and {label} have the same row labels in different orders. Pass "
            f"{label}.loc[X.index] to pair them by label, or {label}.to_numpy() by position."
        )
