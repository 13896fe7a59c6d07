"""The surrogate of active learning: a model of each output, and one of where the runs fail."""

from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState, random_rows
from designpoint.reliability._common.systems import combine
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging
from designpoint.reliability._surfaces.regime_kriging import RegimeKriging

from .candidates import Surface, runs_of
from .coordinates import Frame
from .model_selection import OutputModel, is_flat

_CLEAR = 1.5
"""From so many stds on, the tail of what is known only by inequalities is cut off."""
_KINKED = 1.0
"""A leave-one-out error, in standard deviations of the inputs, that curvature seldom explains."""
_TWIN = 1e-3
"""A step, in standard deviations, over which no output changes much."""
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
        """Whether an output has one value in much of the safe region."""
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
        std[:, signs] /= np.maximum(np.abs(mean / std)[:, signs] / _CLEAR, 1)
    scores = mean / std
    if isinstance(surface, RegimeKriging):
        piece = (scores == combine(scores, surface.cuts)[:, None]).argmax(axis=1)
    else:
        clear = (scores > _CLEAR) & (mean > mean.min(axis=1, keepdims=True))
        piece = np.where(clear, np.inf, scores).argmin(axis=1)
    deciding = np.arange(len(x)), piece
    return Prediction(runs_of(surface).sign * mean[deciding], std[deciding], piece)


class Learner:
    """The runs so far, and what has been learnt from them."""

    def __init__(self, g: StandardLimitState, rng: np.random.Generator) -> None:
        self.g, self._rng, self._frame = g, rng, Frame.of(g.inputs)
        self.x, self.y = np.empty((0, g.dimension)), np.empty((0, 0))
        self.outputs: list[OutputModel] = []
        self._defined: list[OutputModel] = []
        self._twinned = False
        self.extrapolated = False
        """Whether a surrogate inside the limit state left its range at a run that was chosen."""

    @property
    def good(self) -> Array:
        return np.asarray(~np.isnan(self.y).any(axis=1))

    @property
    def failures_count(self) -> bool:
        """Whether there are failed runs that count as failures of the structure."""
        return bool(self._defined) and self.g.on_nan == "bound"

    @property
    def reviewed(self) -> bool:
        return all(model.reviewed for model in self.outputs)

    @property
    def exact(self) -> bool:
        return not self.failures_count and all(model.exact for model in self.outputs)

    @property
    def kinked(self) -> bool:
        """Whether the values of an output fit their surface so badly that modes may be hidden."""
        return any(_KINKED < model.misfit < np.inf for model in self.outputs)

    @property
    def surprised(self) -> bool:
        return any(model.surprised for model in self.outputs)

    def run(self, points: pd.DataFrame) -> None:
        """Run the points, and keep their outputs."""
        if len(points):
            values, outside = self.g.sample(points, "if_free")
            # The initial design reaches far on purpose.
            self.extrapolated |= bool(self.outputs) and bool(outside.any())
            self.x = np.vstack([self.x, points[self.g.inputs.random_names]])
            self.y = np.vstack([self.y.reshape(-1, values.shape[1]), values])
            if self.outputs:
                self._check_twin(len(points))

    def twin(self) -> list[Array]:
        """Return, once, a point beside the first run if a model may be mixing its rows.

        It goes in a batch, as a run alone would cost a step. A solver's rows are checked for free.
        """
        spoilt = any(model.surprised and model.misfit > _KINKED for model in self.outputs)
        if self._twinned or self.g.evaluator.solver_called or not (spoilt and self.good[0]):
            return []
        self._twinned = True
        u = self.g.inputs.to_standard(pd.DataFrame(self.x[:1], columns=self.g.inputs.random_names))
        return list(u[np.isfinite(u).all(axis=1)] + _TWIN)

    def _check_twin(self, n_new: int) -> None:
        """Run the first point alone if a new run beside it has quite another value."""
        t, finite = self._frame.scale(self.x, False), self.y[np.isfinite(self.y).all(axis=1)]
        twins = np.abs(t[-n_new:] - t[0]).max(axis=1) < _TWIN
        if not np.isclose(
            self.y[-n_new:][twins], self.y[0], 0, 0.02 * np.ptp(finite, axis=0)
        ).all():
            points = pd.DataFrame(self.x, columns=self.g.inputs.random_names)
            points = points.assign(**self.g.inputs.constants)[self.g.inputs.names]
            self.g.evaluator.check_row(points, self.y, 0, counted=True)

    def add(self, points: pd.DataFrame) -> Surrogate:
        """Run the points, and return the surrogate that has learnt all runs."""
        self.run(points)
        good = self.good
        if (finite := np.isfinite(self.y).all(axis=1).sum()) < 3:
            raise ModelError(
                f"Only {finite} runs of the first design gave a value. The others failed, or were "
                "NaN or infinite."
            )
        self.outputs = self.outputs or [OutputModel(self._frame, self._rng) for _ in self.y.T]
        for model, column in zip(self.outputs, self.y[good].T, strict=True):
            model.learn(self.x[good], column)
        if not good.all():
            self._defined = self._defined or [OutputModel(self._frame, self._rng)]
            self._defined[0].learn(self.x, np.where(good, 1.0, -1.0))
        return self.surrogate()

    def surrogate(self) -> Surrogate:
        models = self.outputs + self._defined * self.failures_count
        surfaces, stds = [m.surface for m in models], np.array([m.scale_std for m in models])
        defined = self._defined[0].surface if self._defined else None
        return Surrogate(self.g.inputs, self.g.outputs, surfaces, stds, defined)

    def review(self) -> Surrogate:
        """Choose each output's surface anew, and return the surrogate."""
        for model in self.outputs:
            if not model.reviewed:
                model.review()
        return self.surrogate()

    def rivals(self) -> list[Surrogate]:
        """Return surrogates with other surfaces, which the last review did not rule out."""
        best = self.surrogate()
        return [
            replace(best, surfaces=[new or old for new, old in zip_longest(row, best.surfaces)])
            for row in zip_longest(*(model.rivals() for model in self.outputs))
        ]
