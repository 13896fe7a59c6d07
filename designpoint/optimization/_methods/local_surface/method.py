"""Where a search by local surfaces starts: a design that can be solved, and the runs at hand."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.method import Method

from .experiment import Experiment
from .search import Search
from .trust_region import FIRST_RADIUS, MIN_RADIUS, TrustRegion


@dataclass
class LocalSurfaces(Method):
    """It keeps its runs and surfaces from one search to the next. ``old_runs`` are the user's."""

    batch_size: int | None = None
    old_runs: Array | None = None
    _experiments: dict[bytes, Experiment] = field(init=False, default_factory=dict)

    def experiment(self, z: Array) -> Experiment:
        """Return the runs that share a design's discrete variables."""
        key = self.model.space.centered(z)[~self.model.space.continuous].tobytes()
        return self._experiments.setdefault(key, Experiment(self.model, self.batch_size))

    def begin(self, z: Array, *, keep_choices: bool = True) -> Array:
        """Make the first runs at ``z`` or, if the solver fails there, at a design where it runs."""
        tried = []
        for start in self._starts(z, keep_choices):
            if len((experiment := self.experiment(start)).noise) or experiment.begin(start):
                return start
            tried.append(self.model.runs(self.model.points(start)))
        evaluator, x = self.model.evaluator, np.unique(np.vstack(tried), axis=0)
        if not np.isnan(y := evaluator.cached(x)).any():
            evaluator.require_finite(evaluator.frame(x), y)
        advice = "\nNo design that was tried could be solved. Give a start that can."
        raise evaluator.failure_error(evaluator.frame(x), len(x), advice)

    def _starts(self, z: Array, keep_choices: bool) -> Iterator[Array]:
        space = self.model.space.with_cost(None)
        yield (z := space.centered(z))
        for other in space.spread(2 * len(z) + 8, self.rng):
            yield space.admissible(
                space.centered(np.where(space.continuous | (not keep_choices), other, z))
            )

    def solve(self, goal: Goal, z: Array) -> Iterate:
        return self._search(goal, z, FIRST_RADIUS)

    def confirm(self, goal: Goal, z: Array) -> Iterate:
        """Go on from another method's optimum, with runs of its own."""
        return self._search(goal, z, MIN_RADIUS)

    def _search(self, goal: Goal, z: Array, radius: float) -> Iterate:
        model, experiment = self.model, self.experiment(z := self.begin(z))
        center = model.points(z)
        if experiment.surfaces is None and self.old_runs is not None:
            same = np.isclose(self.old_runs, center, rtol=1e-12, atol=0)
            if len(own := self.old_runs[(same | model.varying | model.unused).all(axis=1)]):
                experiment.run(own)
        if not experiment.spans(z):
            experiment.run_stencil(z, center[0], float(experiment.noise.any()))
        # A check by FORM may have found failures where the surfaces have no runs.
        required = np.reshape([direction for _, direction in goal.required], (-1, model.dimension))
        radii = goal.target_betas[[mode for mode, _ in goal.required], None]
        search = Search(self, experiment, goal, z, TrustRegion(radius), required)
        return search.run(np.vstack([center, model.points(z, radii * required)]))
