"""Gaussian random fields on a line or a closed edge."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array

from ._principal_components import Expansion, fix_signs, terms_needed
from ._samples import as_sample

_POWERS = {"exponential": 1, "gaussian": 2}


def random_field(
    positions: ArrayLike,
    *,
    std: float,
    correlation_length: float,
    mean: float = 0.0,
    kernel: str = "exponential",
    period: float | None = None,
    explained: float = 0.99,
    prefix: str = "z",
) -> Expansion:
    """Expand a homogeneous Gaussian field at ``positions`` in its Karhunen-Loève series.

    Two points at distance d have the correlation exp(-d / l) for the ``"exponential"`` kernel
    (the loaded edge of Alfano and Bisagni, 2017) and exp(-(d / l)²) for the ``"gaussian"``.
    ``period``, the circumference, closes the edge. Then d is the shorter arc, except for the
    Gaussian kernel, which is a valid covariance only with the chord.

    The series keeps the fraction ``explained`` of the variance, so the field varies slightly less
    than ``std``. Its columns are the positions, in the order given.
    """
    x = as_sample(positions, minimum=2, label="positions")
    checks.one_of("kernel", kernel, _POWERS)
    std, length = (
        checks.positive("std", std),
        checks.positive("correlation_length", correlation_length),
    )
    if len(np.unique(x)) < len(x):
        raise InputError("positions holds a value twice.")
    distance = np.abs(x[:, None] - x)
    if period is not None:
        if np.ptp(x) > checks.positive("period", period) * (1 + 1e-9):
            raise InputError(f"The positions span {np.ptp(x):g}, more than the period {period:g}.")
        arc = np.minimum(distance, np.abs(period - distance))
        distance = arc if kernel == "exponential" else period / np.pi * np.sin(np.pi * arc / period)
    correlation = np.exp(-((distance / length) ** _POWERS[kernel]))

    # Nyström's method: the weights keep crowded nodes from dominating the series.
    root = np.sqrt(_node_weights(x, period))
    values, vectors = np.linalg.eigh(root[:, None] * correlation * root)
    rank = int((values > 1e-12 * values[-1]).sum())
    values, vectors = values[::-1][:rank], vectors[:, ::-1][:, :rank]
    fractions = np.cumsum(values) / values.sum()
    kept = terms_needed(fractions, explained)
    paired = np.flatnonzero(np.isclose(values[:-1], values[1:], rtol=1e-7, atol=0))
    if period is not None:
        # A closed edge has a cosine and a sine of each wavelength. One alone is not homogeneous.
        kept += kept - 1 in paired
        for i in paired:
            # Any rotation of the pair would do; take the one whose sine is 0 at the first node.
            angle = np.arctan2(vectors[0, i + 1], vectors[0, i])
            cos, sin = np.cos(angle), np.sin(angle)
            vectors[:, i : i + 2] = vectors[:, i : i + 2] @ np.array([[cos, -sin], [sin, cos]])
    vectors, scale = fix_signs(vectors[:, :kept]), std * np.sqrt(values[:kept])

    names = [f"{prefix}{i + 1}" for i in range(kept)]
    notes = []
    if kept > 0.9 * len(x) and explained < 1:
        notes.append("The positions lie too far apart to resolve this correlation length.")
    return Expansion(
        mean=pd.Series(checks.finite("mean", mean), index=x),
        shapes=pd.DataFrame(vectors * scale / root[:, None], x, names),
        explained=float(fractions[kept - 1]),
        _projection=vectors / scale * root[:, None],
        notes=tuple(notes),
    )


def _node_weights(x: Array, period: float | None) -> Array:
    """Return the length that each node stands for."""
    order = np.argsort(x)
    closing = 0.0 if period is None else max(period - np.ptp(x), 0.0)
    gaps = np.concatenate([[closing], np.diff(x[order]), [closing]])
    weights = np.empty(len(x))
    weights[order] = (gaps[:-1] + gaps[1:]) / 2
    return weights
