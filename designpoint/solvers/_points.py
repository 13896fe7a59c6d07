"""From a user's table to plain points, and from a point to its key in the store."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError, UnknownNameError

from ._outcome import Point


def as_frame(points: Any) -> pd.DataFrame:
    """Take a DataFrame, one point, a mapping of columns or a list of points."""
    if isinstance(points, pd.DataFrame):
        return points
    if isinstance(points, pd.Series):
        points = points.to_dict()
    if isinstance(points, Mapping):
        try:
            return pd.DataFrame(dict(points) if any(map(np.ndim, points.values())) else [points])
        except ValueError as error:
            raise InputError(f"The points do not form a table: {error}.") from error
    if isinstance(points, list | tuple) and all(isinstance(row, Mapping) for row in points):
        return pd.DataFrame(list(points))
    raise InputError(
        f"Expected a DataFrame of points with a column per variable, not {type(points).__name__}."
    )


def as_names(names: Any, option: str = "names") -> tuple[str, ...]:
    """Take one name or several; `Inputs` and mappings give theirs."""
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str) else (names,)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be one or more column names, not {names!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(f"{option} lists a name twice: {listing(listed, most=40)}.")
    return listed


def select(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Pick the solver's columns."""
    if missing := [name for name in names if name not in frame.columns]:
        raise UnknownNameError(
            f"The solver needs {listing(missing)}, but the points have "
            f"{listing(frame.columns, most=40) or 'no columns'}."
        )
    chosen = frame if frame.columns.tolist() == list(names) else frame[list(names)]
    if chosen.columns.has_duplicates:
        twice = chosen.columns[chosen.columns.duplicated()]
        raise InputError(f"The points have more than one column {listing(twice.unique())}.")
    return chosen


def plain_points(frame: pd.DataFrame) -> list[Point]:
    """Return the rows as plain Python values. A column of whole numbers stays one."""
    names = list(frame.columns)
    if (
        set(frame.dtypes.tolist()) == {np.dtype(float)}
        and np.isfinite(block := frame.to_numpy()).all()
    ):
        rows = block.tolist()
    else:
        columns = [
            [_plain(value, name, label) for label, value in column.items()]
            for name, column in frame.items()
        ]
        rows = zip(*columns, strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def key_of(point: Point, integers: Iterable[str] | None = None) -> bytes:
    """Identify a point exactly, whatever the order of its names.

    2 and 2.0 are one point, unless a program tells them apart: then name its ``integers``.
    """
    text = ",".join(f"{name!a}:{_canonical(point[name])}" for name in sorted(point))
    if integers is not None:
        text += ";" + ",".join(map(ascii, sorted(integers)))
    return hashlib.blake2b(text.encode(), digest_size=16).digest()


def _canonical(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value.hex()
    return ascii(value)


def _plain(value: Any, name: str, label: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InputError(
        f"Row {label!r} has {value!r} for {name!r}. A solver takes finite numbers and text."
    )
