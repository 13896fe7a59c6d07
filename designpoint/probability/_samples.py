"""Checking measured values and tables of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array


def is_constant(values: Array) -> Any:
    """Tell, for each column, whether its values differ by round-off at most."""
    return np.ptp(values, axis=0) <= 1e-13 * np.abs(values).max(axis=0)


def as_sample(sample: Any, *, minimum: int, label: str = "The sample") -> Array:
    """Return at least ``minimum`` finite values that are not all equal."""
    if isinstance(sample, stats.CensoredData) and not sample.num_censored():
        sample = censored_parts(sample)[0]
    values = _numbers(sample, label)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"{label} must be one column of numbers, not of shape {values.shape}.")
    if len(values) < minimum:
        raise InputError(f"{label} has {len(values)} values, but at least {minimum} are needed.")
    _require_finite(values, sample.index if isinstance(sample, pd.Series) else None, label)
    if is_constant(values):
        raise InputError(f"{label} is constant ({values[0]:g}), so it shows no scatter.")
    return values


def censored_parts(sample: Any) -> tuple[Array, Array]:
    """Return the exact values of SciPy's ``CensoredData``, and a row of bounds for each other."""
    # SciPy offers no public way to read them.
    left, right = sample._left, sample._right
    bounds = [np.c_[np.full(len(left), -np.inf), left], np.c_[right, np.full(len(right), np.inf)]]
    return np.asarray(sample._uncensored, dtype=float), np.vstack([*bounds, sample._interval])


def as_table(table: Any, *, minimum: int) -> pd.DataFrame:
    """Return finite numbers with a row per specimen. An array's columns become x1, x2, ..."""
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
        values = _numbers(table, "The table")
        if values.ndim not in (1, 2):
            raise InputError(f"The table needs a row per specimen, not the shape {values.shape}.")
        table = pd.DataFrame(values).rename(columns=lambda i: f"x{i + 1}")
    for name, column in table.items():
        _refuse_censored(column, f"Column {name!r}")
    try:
        frame = pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"The table needs columns of one length: {error}.") from error
    if len(frame) < minimum or not frame.shape[1]:
        raise InputError(
            f"The table has {len(frame)} rows and {frame.shape[1]} columns, but at least "
            f"{minimum} rows (specimens) and one column are needed."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise InputError(f"The table has more than one column {checks.listing(twice)}.")
    columns = [_numbers(column, f"Column {name!r}") for name, column in frame.items()]
    for name, values in zip(frame.columns, columns, strict=True):
        _require_finite(values, frame.index, f"Column {name!r}")
    return pd.DataFrame(np.column_stack(columns), frame.index, frame.columns)


def _refuse_censored(values: Any, label: str) -> None:
    if isinstance(values, stats.CensoredData):
        raise InputError(
            f"{label} is censored, and this method needs every value. Leaving out the run-outs "
            "would bias it. fit_distribution takes censored data."
        )


def _numbers(values: Any, label: str) -> Array:
    _refuse_censored(values, label)
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("it holds dates or complex numbers")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not numeric: {error}.") from error


def _require_finite(values: Array, index: pd.Index | None, label: str) -> None:
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        rows = (bad if index is None else index[bad]).tolist()
        raise InputError(
            f"{label} has missing or infinite values in rows {checks.listing(rows)}. "
            "Drop or fill them."
        )
