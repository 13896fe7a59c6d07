"""Designs on fixed levels, for response surfaces.

On a box, the coded levels -1 and +1 are the bounds. For a random variable they lie ``spread``
units of standard normal space from the median, which is ±3 standard deviations of a normal one.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Inputs

from ._space import Space, as_inputs, check_size, from_coded, require_levels


def n_plus_one(space: Space) -> pd.DataFrame:
    """Return the fewest points that fit a plane: a regular simplex (Zhou and Nowak 1988).

    On `Inputs` the points have mean 0 and covariance I in standard normal space, as in appendix C
    of Su (2001). On a box they lie on the ellipsoid that touches its faces.
    """
    inputs = as_inputs(space)
    scores = simplex(inputs.dimension)
    if isinstance(space, Inputs):
        return require_levels(inputs).from_standard(scores)
    radius = math.sqrt(inputs.dimension)
    return from_coded(inputs, np.clip(scores / radius, -1, 1), radius)


def simplex(n: int) -> Array:
    """Return n + 1 points in n dimensions with mean 0 and covariance I."""
    left = np.arange(n, 0, -1)
    pattern = left * np.eye(n + 1, n) - np.tri(n + 1, n, -1)
    return np.asarray(pattern * np.sqrt((n + 1) / (left * (left + 1))))


def full_factorial(
    space: Space, levels: int | Sequence[int] | Mapping[str, int], *, spread: float = 3.0
) -> pd.DataFrame:
    """Return every combination of evenly spaced levels. One level is the centre.

    ``levels`` is one count for all variables, or one for each.
    """
    inputs = as_inputs(space)
    counts = _level_counts(inputs.random_names, levels)
    total = check_size(math.prod(counts), "full factorial")
    coded, rows = np.zeros((total, len(counts))), np.arange(total)
    for column, count in reversed(list(enumerate(counts))):
        rows, level = np.divmod(rows, count)
        if count > 1:
            coded[:, column] = 2 * level / (count - 1) - 1
    return from_coded(inputs, coded, spread)


def _level_counts(names: list[str], levels: int | Sequence[int] | Mapping[str, int]) -> list[int]:
    if isinstance(levels, Mapping):
        given = [levels[name] for name in names] if set(levels) == set(names) else []
    else:
        given = np.atleast_1d(levels).tolist() * (len(names) if np.ndim(levels) == 0 else 1)
    if len(given) != len(names):
        raise InputError(
            f"levels needs one count, or one for each of {checks.listing(names)}, not {levels!r}."
        )
    return [checks.count(f"levels of {name!r}", n) for name, n in zip(names, given, strict=True)]


def fractional_factorial(space: Space, *, resolution: int = 4, spread: float = 3.0) -> pd.DataFrame:
    """Return a small two-level design of at least this resolution.

    At 3 the main effects are clear of each other, at 4 also of two-factor interactions, and at 5
    those interactions are clear of each other.
    """
    inputs = as_inputs(space)
    resolution = checks.count("resolution", resolution, minimum=3)
    return from_coded(inputs, _two_levels(inputs.dimension, resolution), spread)


def _two_levels(n: int, resolution: int) -> Array:
    import pydoe

    # Rao's bound: the design needs a run for each effect that it keeps apart.
    least = 2**n if resolution > n else sum(math.comb(n, k) for k in range((resolution + 1) // 2))
    check_size(least, "factorial, at the least,")
    try:
        coded = pydoe.ff2n(n) if resolution > n else pydoe.fracfact_by_res(n, resolution)
    except ValueError as error:
        raise InputError(f"No fractional factorial was found: {error}.") from error
    check_size(len(coded), "fractional factorial")
    return np.asarray(coded, dtype=float)


def central_composite(
    space: Space, *, kind: str = "inscribed", center_points: int = 1, spread: float = 3.0
) -> pd.DataFrame:
    """Return a design for a full quadratic: a cube of resolution 5, axial points and the centre.

    ``"inscribed"`` is rotatable and stays within the bounds. ``"circumscribed"`` is rotatable with
    its corners on the bounds, so its axial points lie outside. ``"faced"`` has three levels.
    """
    import pydoe

    checks.one_of("kind", kind, ("inscribed", "circumscribed", "faced"))
    inputs = as_inputs(space)
    cube = _two_levels(inputs.dimension, 5)
    axial, _ = pydoe.star(inputs.dimension)
    reach = 1.0 if kind == "faced" else len(cube) ** 0.25
    coded = np.vstack([cube, reach * axial]) / (reach if kind == "inscribed" else 1)
    return _with_center(inputs, coded, center_points, spread)


def box_behnken(space: Space, *, center_points: int = 1, spread: float = 3.0) -> pd.DataFrame:
    """Return a three-level design for a full quadratic that avoids the corners."""
    import pydoe

    inputs = as_inputs(space)
    n = inputs.dimension
    if n < 3:
        raise InputError(f"Box-Behnken needs 3 or more variables, not {n}. Use central_composite.")
    check_size(2 * n * (n - 1), "Box-Behnken design")
    return _with_center(inputs, pydoe.bbdesign(n, center=0), center_points, spread)


def _with_center(inputs: Inputs, coded: Array, center_points: int, spread: float) -> pd.DataFrame:
    n = checks.count("center_points", center_points, minimum=0)
    check_size(len(coded) + n, "design")
    return from_coded(inputs, np.vstack([coded, np.zeros((n, inputs.dimension))]), spread)
