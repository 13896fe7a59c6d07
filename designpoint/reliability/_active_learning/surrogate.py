"""The surrogate of active learning: the predictions of its surfaces, as one model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import random_rows
from designpoint.reliability._common.systems import combine
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging
from designpoint.reliability._surfaces.regime_kriging import RegimeKriging

from .candidates import Surface, runs_of
from .model_selection import is_flat

_CLEAR, _SURE_SIGN = 1.5, 2.0
"""From so many stds on, the tail of a piece that is not the least, and of a classifier, is cut."""
_BLOCK = 1000
"""So many points are predicted at once, which bounds the memory."""


class Prediction(NamedTuple):
    """For each point and surface: the ``piece`` that is likeliest to fail, its mean and its std."""

    mean: Array
    std: Array
    piece: Array


@dataclass(frozen=True, repr=False, eq=False)
class Surrogate:
    """A surface for each output, with the uncertainty of its stds.

    ``defined`` is positive where runs give a value. If failed runs count as failures, it is also
    the last of the ``surfaces``.
    """

    inputs: Inputs
    names: tuple[str, ...]
    surfaces: list[Surface]
    scale_stds: Array
    defined: Surface | None

    def __call__(self, points: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """Predict as a model. Where runs fail and that counts as failure, it gives NaN."""
        x = points[self.inputs.random_names].to_numpy(dtype=float)
        blocks = np.array_split(x, len(x) // _BLOCK + 1)
        means, defined = np.hsplit(np.vstack([*map(self.mean, blocks)]), [len(self.names)])
        means[(defined <= 0).any(axis=1)] = np.nan
        return pd.DataFrame(means, points.index, self.names).squeeze(axis=1)

    @property
    def flat(self) -> bool:
        """Whether an output gives no hint of where else it might fail."""
        return any(map(is_flat, self.surfaces))

    def physical(self, u: Array) -> Array:
        return random_rows(self.inputs, u)

    def mean(self, x: Array) -> Array:
        return np.column_stack([_mean(surface, x) for surface in self.surfaces])

    def predict(self, x: Array) -> Prediction:
        columns = zip(*(_predict(surface, x) for surface in self.surfaces), strict=True)
        return Prediction(*map(np.column_stack, columns))

    def chance_of_answer(self, x: Array) -> Array:
        """Return the probability that a run at each point would tell anything."""
        if self.defined is None or self.defined is self.surfaces[-1]:
            return np.ones(len(x))
        mean, std, _ = _predict(self.defined, x)
        return np.asarray(special.ndtr(mean / std))


def _mean(surface: Surface, x: Array) -> Array:
    if isinstance(surface, RegimeKriging):
        return combine(surface.mean(x), surface.cuts)
    return np.asarray(runs_of(surface).sign * surface.mean(x).min(axis=1))


def _predict(surface: Surface, x: Array) -> Prediction:
    mean, std = surface.mean(x), np.hypot(surface.std(x), surface.noise) + 1e-300
    # What is known only by inequalities has a tail cut off, which a normal distribution keeps.
    # That goes for signs and ranks, and for a piece that lies above most runs.
    if isinstance(surface, OrdinalKriging | RegimeKriging):
        signs = slice(2 if isinstance(surface, RegimeKriging) else 0, None)
        std[:, signs] /= np.maximum(np.abs(mean / std)[:, signs] / _SURE_SIGN, 1)
    scores = mean / std
    if isinstance(surface, RegimeKriging):
        piece = (scores == combine(scores, surface.cuts)[:, None]).argmax(axis=1)
    else:
        clear = (scores > _CLEAR) & (mean > mean.min(axis=1, keepdims=True))
        piece = np.where(clear, np.inf, scores).argmin(axis=1)
    deciding = np.arange(len(x)), piece
    return Prediction(runs_of(surface).sign * mean[deciding], std[deciding], piece)
