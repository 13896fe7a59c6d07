"""Checks for quantities that are one number, or an array with a value for each sample."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array


def numbers(name: str, value: Any, *, positive: bool = False) -> Any:
    """Return a float, or a float array of our own, that is finite (and above zero)."""
    if isinstance(value, float) and math.isfinite(value) and (value > 0 or not positive):
        return float(value)
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        # As a column it would broadcast against the other quantities' samples, to all pairs.
        value = value.iloc[:, 0]
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiuO" or value is None:
            raise TypeError
        values = given.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {value!r:.80}.") from None
    if values.ndim == 0:
        return (checks.positive if positive else checks.finite)(name, values)
    good = np.isfinite(values) & (values > 0) if positive else np.isfinite(values)
    if not good.all():
        where = np.argwhere(~good)[0]
        raise InputError(
            f"{name} must be {'positive' if positive else 'finite'}, "
            f"not {values[tuple(where)]:g} (at index {', '.join(map(str, where))})."
        )
    values.flags.writeable = False
    return values


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Return the shape of the samples, refusing quantities whose sample counts differ."""
    sampled = {name: shape for name, shape in shapes.items() if shape}
    try:
        return np.broadcast_shapes(*sampled.values()) if sampled else ()
    except ValueError:
        sizes = ", ".join(f"{name} {shape}" for name, shape in sampled.items())
        raise InputError(f"The numbers of samples differ: {sizes}.") from None


def require(name: str, value: Any, kind: type) -> None:
    """Refuse an argument of the wrong class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}.")


def evaluate(name: str, function: Callable[..., Any], *coordinates: Array, of: str) -> Array:
    """Call a user's function of arrays, and check that it gives a number for each entry.

    ``of`` names the entries in a message.
    """
    try:
        answer = function(*coordinates)
    except InputError:
        raise
    except (TypeError, ValueError):
        # It may be written for one number at a time. If not, its own error comes again.
        answer = [function(*entry) for entry in zip(*coordinates, strict=True)]
    values, shape = numbers(name, answer), coordinates[0].shape
    if np.shape(values) not in ((), shape):
        raise InputError(f"{name} gave shape {np.shape(values)} for {shape[0]} {of}.")
    return np.asarray(values * np.ones(shape))
