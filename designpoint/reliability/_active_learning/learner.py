"""The runs of active learning, with a model of each output and one of where the runs fail."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState

from .coordinates import Frame
from .initial_design import finite_scores
from .model_selection import OutputModel
from .surrogate import Surrogate

_KINKED = 1.0
"""A leave-one-out error, in standard deviations of the inputs, that curvature seldom explains."""
_TWIN = 1e-3
"""A step, in standard deviations, over which no output changes much."""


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
    def u(self) -> Array:
        """The runs in standard normal space."""
        return finite_scores(
            self.g.inputs, pd.DataFrame(self.x, columns=self.g.inputs.random_names)
        )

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
    def surprises(self) -> int:
        return max(model.surprises for model in self.outputs)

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

        It goes in a batch, as a run alone would cost a step. A solver gets it too, so that the
        points do not depend on how the model is linked.
        """
        spoilt = any(model.surprises and model.misfit > _KINKED for model in self.outputs)
        if self._twinned or not (spoilt and self.good[0]):
            return []
        self._twinned = True
        return [self.u[0] + _TWIN] if np.abs(self.u[0]).max() < 8 else []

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
