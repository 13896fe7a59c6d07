"""Reading a model's answer as named columns of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .errors import ModelError
from .model_errors import ONE_POINT
from .types import Array


def by_output(values: Array, outputs: Sequence[str]) -> Any:
    """Return a number for one output, and a Series by name for several."""
    return float(values[0]) if len(outputs) == 1 else pd.Series(values, list(outputs))


def as_columns(answer: Any, points: pd.DataFrame) -> tuple[tuple[str, ...], Array]:
    """Return the outputs' names, and their values with a row per point."""
    if isinstance(answer, Mapping | pd.DataFrame):
        columns = [_as_column(item, points, f"output {key!r}") for key, item in answer.items()]
        if not columns:
            raise ModelError("The model returned no outputs.")
        return tuple(map(str, answer)), np.column_stack(columns)
    return ("y",), _as_column(answer, points, "answer")[:, None]


def _as_column(answer: Any, points: pd.DataFrame, label: str) -> Array:
    n = len(points)
    if answer is None:
        raise ModelError(f"The model's {label} is None. Is a `return` missing?")
    # A model that sorts or groups its rows returns them in another order.
    if isinstance(answer, pd.Series) and not answer.index.equals(points.index):
        shuffled = len(answer) == n and answer.index.is_unique
        if shuffled and answer.index.isin(points.index).all():
            answer = answer.loc[points.index]
    try:
        values = np.asarray(answer)
        if values.dtype.kind not in "bc":
            values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The model's {label} is not numeric: {error}") from error
    if values.dtype.kind == "b":
        raise ModelError(
            f"The model's {label} is True or False. Return the margin itself, such as R - S."
        )
    if values.dtype.kind == "c":
        raise ModelError(f"The model's {label} is complex.")
    if values.shape not in ((n,), (n, 1)) and not (n == 1 and values.size == 1):
        raise ModelError(
            f"The model's {label} has shape {values.shape} for {n} points. Return one value per "
            f"row, or a mapping of named outputs. {ONE_POINT}"
        )
    return values.reshape(n)
