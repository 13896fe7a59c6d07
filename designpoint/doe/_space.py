"""From unit or coded coordinates to the user's variables."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Distribution, Inputs, Uniform
from designpoint.probability._inputs import require_continuous, require_inputs

Space: TypeAlias = Inputs | Mapping[str, Any]
MAX_POINTS = 1_000_000


def as_inputs(space: Space) -> Inputs:
    """Return a box as uniform inputs. A box may also hold constants and distributions."""
    if isinstance(space, Mapping):
        space = Inputs({name: _as_variable(name, value) for name, value in space.items()})
    if not isinstance(space, Inputs):
        raise InputError(
            f"The space must be Inputs or {{name: (lower, upper)}}, not {type(space).__name__}."
        )
    return require_inputs(space)


def _as_variable(name: str, value: Any) -> Any:
    if isinstance(value, numbers.Real | Distribution) or hasattr(value, "cdf"):
        return value
    return Uniform(*bounds(name, value))


def bounds(name: str, value: Any) -> tuple[float, float]:
    """Check one ``(lower, upper)`` pair."""
    try:
        lower, upper = value
    except (TypeError, ValueError):
        raise InputError(f"{name!r} needs bounds (lower, upper), not {value!r}.") from None
    lower = checks.finite(f"The lower bound of {name!r}", lower)
    upper = checks.finite(f"The upper bound of {name!r}", upper)
    if lower >= upper:
        raise InputError(
            f"The lower bound of {name!r} ({lower:g}) must be below the upper ({upper:g})."
        )
    return lower, upper


def check_size(n: int, design: str) -> int:
    """Refuse a design before its memory is taken."""
    if n > MAX_POINTS:
        size = f"{n:,}" if n < 10**30 else f"{Decimal(n):.3e}"
        raise InputError(
            f"This {design} has {size} points, and the limit is {MAX_POINTS:,}. Use fewer "
            "points, a fractional factorial or a Latin hypercube."
        )
    return n


def to_scores(unit: Array) -> Array:
    """Map the unit cube to standard normal space, keeping its faces finite."""
    return np.asarray(special.ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53)))


def require_levels(inputs: Inputs) -> Inputs:
    """Refuse variables on which coded levels would merge, so that a design loses its rank."""
    remedy = "Use a space-filling design, or make one design for each value as a constant."
    return require_continuous(inputs, "A design on fixed levels", remedy)


def from_coded(inputs: Inputs, coded: Array, spread: float) -> pd.DataFrame:
    """Map coded levels to points.

    -1 and +1 are the bounds of an independent uniform variable. For any other they are ``spread``
    units of standard normal space from the median.
    """
    require_levels(inputs)
    points = inputs.from_standard(checks.positive("spread", spread) * coded)
    for column, (name, marginal) in enumerate(inputs.marginals.items()):
        if isinstance(marginal, Uniform) and column not in inputs._dependence.tied:
            fraction = (coded[:, column] + 1) / 2
            points[name] = (1 - fraction) * marginal.lower + fraction * marginal.upper
    return points
