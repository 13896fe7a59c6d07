"""Many correlated values as a mean plus a few shapes with standard normal weights."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError, UnknownNameError
from designpoint._core.result import Result, result
from designpoint._core.types import Array, Seed

from ._distributions.families import Normal
from ._inputs import Inputs
from ._samples import as_table, is_constant


@result
class Expansion(Result):
    """The map x = ``mean`` + ``shapes`` z from a few uncorrelated variables z to many values x.

    ``shapes`` has a row per value and a column per variable. ``explained`` is the fraction of the
    variance that it keeps. ``scores`` holds the z of the specimens, if there were any.
    """

    mean: pd.Series = field(repr=False)
    shapes: pd.DataFrame = field(repr=False)
    explained: float
    scores: pd.DataFrame | None = field(default=None, repr=False)
    _projection: Array

    @property
    def names(self) -> list[str]:
        """The names of the variables z."""
        return list(self.shapes.columns)

    @property
    def inputs(self) -> Inputs:
        """The variables z as independent standard normals. Join others to them with ``|``."""
        return Inputs(dict.fromkeys(self.names, Normal(0, 1)))

    def expand(self, z: pd.DataFrame | Mapping[str, Any] | ArrayLike) -> pd.DataFrame:
        """Return the values x, a row per point. Other columns of ``z`` are ignored."""
        rows, index = rows_by_name(z, self.shapes.columns)
        values = self.mean.to_numpy() + rows @ self.shapes.to_numpy().T
        return pd.DataFrame(values, index, self.mean.index)

    def reduce(self, x: pd.DataFrame | Mapping[Any, Any] | ArrayLike) -> pd.DataFrame:
        """Return the variables z of ``x``. What the shapes cannot represent is lost."""
        rows, index = rows_by_name(x, self.mean.index)
        return pd.DataFrame((rows - self.mean.to_numpy()) @ self._projection, index, self.names)

    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw ``n`` new sets of values, with normal z."""
        return self.expand(self.inputs.sample(n, rng=rng))

    def _rows(self) -> dict[str, Any]:
        return {"values": len(self.mean), "variables": len(self.names), "explained": self.explained}


def rows_by_name(points: Any, names: pd.Index) -> tuple[Array, pd.Index | None]:
    """Return a table's, one point's or an array's values in the order of ``names``."""
    index = points.index if isinstance(points, pd.DataFrame) else None
    if isinstance(points, pd.DataFrame | pd.Series | Mapping):
        if missing := [name for name in names if name not in points]:
            raise UnknownNameError(f"The points have no column {checks.listing(missing)}.")
        points = np.column_stack([points[name] for name in names])
    rows = np.atleast_2d(np.asarray(points, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(f"Expected {len(names)} values a row, not the shape {np.shape(points)}.")
    return rows, index


def mahalanobis(
    table: Any, *, explained: float = 1.0, standardize: bool = True, prefix: str = "z"
) -> Expansion:
    """Reduce many measures of m specimens to at most m - 1 uncorrelated variables.

    Kriegesmann (2012), section 4.1.3. ``table`` has a row per specimen. The variables are named
    ``prefix`` + 1, 2, ... by falling variance; over the specimens they have mean 0 and covariance
    I. All of them together give back every specimen and the sample covariance exactly;
    ``explained`` below 1 keeps only as many as hold that share of the variance.

    With ``standardize`` each column counts by its own scatter, so units do not matter. Turn it
    off for columns in one unit, such as Fourier coefficients, to get the axes of Kriegesmann
    (2012).

    Uncorrelated is not independent, and a shape that no specimen shows is never drawn.
    """
    frame = as_table(table, minimum=2)
    values, m = frame.to_numpy(), len(frame)
    varies = ~is_constant(values)
    if not varies.any():
        raise InputError("Every column is constant: the specimens show no scatter.")
    centered = (values - values.mean(axis=0)) * varies
    scale = np.where(varies & standardize, centered.std(axis=0), 1.0)
    _, singular, axes = np.linalg.svd(centered / scale, full_matrices=False)
    # Centring leaves round-off in proportion to the values, not to their scatter.
    noise = 1e-14 * np.linalg.norm(values * varies / scale)
    rank = min(max(int((singular > max(noise, 1e-10 * singular[0])).sum()), 1), m - 1)
    fractions = np.cumsum(singular[:rank] ** 2)
    fractions /= fractions[-1]
    kept = terms_needed(fractions, explained)
    axes, std = fix_signs(axes[:kept].T), singular[:kept] / np.sqrt(m - 1)
    # The scores' skewness gives each axis a direction that the order of the columns cannot turn.
    axes *= np.where(((centered / scale @ axes / std) ** 3).mean(axis=0) < -1e-6, -1, 1)

    names = [f"{prefix}{i + 1}" for i in range(kept)]
    projection = axes / std / scale[:, None] * varies[:, None]
    notes = []
    if rank == m - 1 < varies.sum():
        notes.append(
            f"{m} specimens span only {rank} of the {varies.sum()} directions. Scatter in the "
            "others is taken as zero."
        )
    return Expansion(
        mean=frame.mean(),
        shapes=pd.DataFrame(axes * std * (scale * varies)[:, None], frame.columns, names),
        explained=float(fractions[kept - 1]),
        scores=pd.DataFrame(centered @ projection, frame.index, names),
        _projection=projection,
        notes=tuple(notes),
    )


def terms_needed(fractions: Array, explained: float) -> int:
    """Return how many of the cumulative ``fractions`` it takes to reach ``explained``."""
    if not 0 < checks.finite("explained", explained) <= 1:
        raise InputError(f"explained must lie above 0 and be at most 1, not {explained:g}.")
    if explained == 1:
        return len(fractions)
    return min(int(np.searchsorted(fractions, explained)) + 1, len(fractions))


def fix_signs(vectors: Array) -> Array:
    """Make each column's first large entry positive, so that every LAPACK gives the same."""
    size = np.abs(vectors)
    first = (size > 0.5 * size.max(axis=0)).argmax(axis=0)
    return np.asarray(vectors * np.sign(vectors[first, np.arange(vectors.shape[1])]))
