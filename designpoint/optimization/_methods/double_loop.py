"""The methods that run every reliability analysis on the true model."""

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import differences
from designpoint.optimization._nlp.subproblem import best_design
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.optimization._rbdo.decoupled_loop import alternate, remember, with_medians
from designpoint.optimization._rbdo.target_points import Scenarios, first_directions, margin_scale
from designpoint.reliability._form.component import STEP, Surface, length
from designpoint.reliability._form.hlrf_sqp import descend
from designpoint.reliability._form.inverse_form import lowest_on_sphere

_DESIGN_STEP = 2e-4
_NEAR = 3.0
_ACCURACY = 1e-6
_LEAP = np.cos(0.5)


class _Searches:
    """A search for each mode and hint, each starting where it last ended."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.modes, self.directions = first_directions(study)
        self.started = np.arange(len(self.modes)) >= len(study.targets)
        self.u, self.gradients = np.zeros((2, *self.directions.shape))
        self.values = np.zeros(len(self.modes))
        self.stationary = np.zeros(len(self.modes), dtype=bool)
        self.on_surface = np.zeros(len(self.modes), dtype=bool)
        self.left: list[tuple[int, Array]] = []
        """Directions that a search leapt from: the output may be the least of several modes."""
        self._done = b""

    def search(self, z: Array, radii: Array, *, index: bool = False) -> None:
        """Find each worst point on its sphere or, with ``index``, each design point."""
        if self._done == (key := z.tobytes() + radii.tobytes() + bytes(index)):
            return
        self._done, g = key, self.study.limit_state(z)
        if np.isnan(g.probe(np.zeros((1, g.dimension)))).any():
            self.values[:] = np.nan
            return
        for i, mode in enumerate(self.modes):
            surface, radius = Surface(g, mode), radii[mode] or STEP
            start = radius * self.directions[i] if self.started[i] else None
            point = descend(surface, self.u[i]) if index else None
            if point and point.distance > 0:
                u, self.stationary[i] = point.u, True
                radius, gradient = surface.sign * point.distance, point.gradient
            else:
                point = None
                u, self.stationary[i] = lowest_on_sphere(surface, radius, start)
                gradient = surface.gradient(u, STEP)
            self.on_surface[i] = point is not None
            self.u[i], self.gradients[i] = u, surface.sign * gradient
            if self.started[i] and radius > 0 and self.directions[i] @ u < _LEAP * radius:
                self._leave(i, self.directions[i].copy())
            self.directions[i], self.started[i] = u / radius, True
            self.values[i] = 0.0 if point else surface.sign * surface.value(u)

    def _leave(self, i: int, direction: Array) -> None:
        own = [old for j, old in self.left if self.modes[j] == self.modes[i]]
        if len(own) < 4 and all(old @ direction < _LEAP for old in own):
            self.left.append((i, direction))

    def held(self, scenarios: Scenarios) -> Scenarios:
        rows = scenarios.take(np.array([i for i, _ in self.left], dtype=int))
        return rows._replace(directions=np.array([direction for _, direction in self.left]))

    def by_design(self, z: Array, i: int) -> Array:
        """Return the derivatives of g by the design, with the point held in standard space.

        Where the design only moves random variables, the chain rule gives them without a run.
        """
        study, u, mode = self.study, self.u[i], self.modes[i]
        by_scatter, by_design = study.by_scatter(z, u), study.by_design(z, u)
        rows = study.varying
        sizes = np.linalg.norm(by_scatter[rows], axis=1, keepdims=True) + 1e-300
        shifts = np.linalg.lstsq(by_scatter[rows] / sizes, by_design[rows] / sizes, rcond=1e-7)[0]
        missed = np.abs(by_scatter @ shifts - by_design) > 1e-5 * np.abs(by_design).max(1)[:, None]
        direct = (missed & study.steered[:, None]).any(axis=0)
        slopes = self.gradients[i] @ shifts
        if direct.any():

            def values(parts: Array) -> Array:
                designs = np.tile(z, (len(parts), 1))
                designs[:, direct] = parts
                return study.run(np.vstack([study.points(d, u[None]) for d in designs]))[:, [mode]]

            steps = study.space.steps(z, _DESIGN_STEP)[direct]
            slopes[direct] = differences(values, z[direct], steps)[0]
        return np.asarray(slopes)

    def assess(self, z: Array, radii: Array) -> tuple[Scenarios, Array, Array]:
        self.search(z, radii)
        if (bad := np.isnan(self.values + self.gradients.sum(axis=1))).any():
            raise self.study.undefined_error(self.study.points(z, self.u[bad]))
        scales = [
            margin_scale(gradient, np.zeros(1) if gradient.any() else self.by_design(z, i), radius)
            for i, (gradient, radius) in enumerate(
                zip(self.gradients, radii[self.modes], strict=True)
            )
        ]
        scenarios = Scenarios(self.modes, self.directions.copy(), *np.transpose(scales))
        return scenarios, self.values / scenarios.units - scenarios.pads, self.stationary.copy()


def double_loop(study: Study, z: Array, *, index: bool = False) -> Iterate:
    """Optimise with a whole reliability analysis in each constraint.

    The constraints are performance measures (Tu, Choi and Park 1999) or, with ``index``, β itself.
    A mode that has no design point falls back on its performance measure.
    """
    searches = _Searches(study)

    def improve(z: Array, radii: Array, scenarios: Scenarios, _: Array) -> Array:
        # Holding both sides of a kink keeps the optimiser from stalling on it.
        held = searches.held(scenarios)
        held = held.take(radii[held.modes] > 0)
        fixed = held.margins(study, study.run, radii)

        def margins(rows: Array) -> Array:
            own = np.array([margins_at(row) for row in rows])
            return np.hstack([own, fixed(rows)]) if len(held.modes) else own

        def margins_at(at: Array) -> Array:
            searches.search(at, radii, index=index)
            beyond = (searches.u * searches.directions).sum(axis=1) - radii[searches.modes]
            measures = searches.values / scenarios.units - scenarios.pads
            return np.where(searches.on_surface & np.isfinite(measures), beyond, measures)

        def slopes(at: Array) -> Array:
            searches.search(at, radii, index=index)
            own = [length(gradient) for gradient in searches.gradients]
            units = np.where(searches.on_surface, own, scenarios.units)
            rows = [searches.by_design(at, i) / unit for i, unit in enumerate(units)]
            if len(held.modes):
                rows.extend(differences(fixed, at, study.space.steps(at, _DESIGN_STEP)))
            return np.array(rows)

        return best_design(
            study.space,
            margins,
            z,
            cheapest=study.cheapest,
            radius=0.3,
            slopes=slopes,
            tolerance=_ACCURACY,
        )

    return alternate(study, z, searches.assess, improve, level=study.level, record=True)[0]


def sora(study: Study, z: Array) -> Iterate:
    """Optimise for fixed worst points, then search for them again (Du and Chen 2004).

    The points are held in standard space, not as shifts, which is exact for a fixed c.o.v. too.
    """
    kept: Scenarios | None = None

    def improve(z: Array, radii: Array, scenarios: Scenarios, margins: Array) -> Array:
        nonlocal kept
        near = margins < max(margins.min(), 0) + _NEAR
        near |= np.isin(scenarios.modes, [] if kept is None else kept.modes)
        kept = remember(scenarios.take(near), kept)
        medians = with_medians(scenarios, scenarios.lowest(margins))
        # A far mode costs no runs of its own: its median must keep the target's distance.
        medians.pads[:] += np.where(np.isin(medians.modes, kept.modes), 0, radii)
        fixed = kept.join(medians.take(radii > 0)).margins(study, study.run, radii)
        return best_design(
            study.space,
            fixed,
            z,
            cheapest=study.cheapest,
            radius=0.3,
            slopes=lambda at: differences(fixed, at, study.space.steps(at, _DESIGN_STEP)),
            tolerance=_ACCURACY,
        )

    return alternate(study, z, _Searches(study).assess, improve, level=study.level, record=True)[0]
