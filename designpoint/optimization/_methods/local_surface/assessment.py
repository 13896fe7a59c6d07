"""A design as the surfaces see it: its target points, and the constraints that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.design_space import DesignSpace
from designpoint.optimization._nlp.slsqp import Jacobian, Rows, differences
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._rbdo.goal import Goal, Iterate
from designpoint.optimization._rbdo.target_points import TargetPoints, normalization
from designpoint.optimization._surfaces.surfaces import Surfaces
from designpoint.reliability._form.component import generic_directions
from designpoint.reliability._form.sphere_search import find_target_points

from .series_system import Sample, mixture_sample

_ACCURACY, _AVERAGED_NOISE = 0.004, 0.3
"""The std that a deciding performance measure may keep: the first in units of β or, if that is
more, the second times the noise, which some ten runs attain."""
_STDS, _ALLOWANCE = 2.5, 0.02
"""A target is raised by the first times that std, less the second, so noise cannot undercut it."""
_SPHERE_POINTS = 64
"""The directions that are screened for a start of each piece's inverse FORM."""
_SAME_POINT, _OTHER_SIDE = 0.98, 0.3
"""The cosine above which two searches found one point, and below which a second start lies."""
_INSIDE = 0.1
"""A failure counts as inside the sphere if it is this far from it, and from the limit state."""
_PLATEAU = 1e-6
"""An output that does not change at all is scaled by this part of its value."""
SAMPLED = 2.5
"""A piece further than this above the deciding one is a plane to the sampler."""
_SAMPLED_INDEX = 2.0
"""The sample is drawn for the target, so it says little of an index further than this from it."""
_COARSE, FINE = 11, 13
"""The sample has 2 to this power points: on the way, and at the end."""
RANDOM_STEP, _DESIGN_STEP = 1e-3, 1e-5
"""Difference steps that are long enough for Kriging's round-off."""


@dataclass(frozen=True)
class Assessment:
    """The target ``points`` of the design ``z``. Their ``modes`` are the pieces of ``surfaces``.

    ``values`` are the surfaces' there, and ``slopes`` their gradients in standard normal space. A
    probability is estimated from 2 ** ``power`` samples.
    """

    model: AugmentedModel
    surfaces: Surfaces
    goal: Goal
    z: Array
    points: TargetPoints
    values: Array
    slopes: Array
    power: int

    @cached_property
    def outputs(self) -> Array:
        return np.asarray(self.surfaces.outputs[self.points.modes])

    @cached_property
    def target_betas(self) -> Array:
        """The distance from the origin at which each output must hold."""
        return self.model.radii(self.goal.target_betas, self.z)

    @cached_property
    def radii(self) -> Array:
        return np.asarray(self.target_betas[self.outputs])

    @cached_property
    def u(self) -> Array:
        return np.asarray(self.radii[:, None] * self.points.directions)

    @cached_property
    def measures(self) -> Array:
        return np.asarray(self.values / self.points.scales - self.points.shifts)

    @cached_property
    def noise(self) -> Array:
        return np.asarray(self.surfaces.noise[self.points.modes] / self.points.scales)

    @cached_property
    def output_noise(self) -> Array:
        """The noise of each output's deciding piece, and of a solver's cost, in their own units."""
        pieces = self.points.modes[self.points._replace(modes=self.outputs).lowest(self.measures)]
        costs = [fit.noise[0] for fit in self.surfaces.fits[self.surfaces.n_modes :]]
        return np.append(self.surfaces.noise[pieces], costs)

    @cached_property
    def accuracy(self) -> Array:
        """The std, in units of β, to which each performance measure must be known if it binds."""
        return np.maximum(_ACCURACY, _AVERAGED_NOISE * self.noise)

    @cached_property
    def margins(self) -> Array:
        """How far each performance measure must stay above 0."""
        return np.maximum(_STDS * self.accuracy - _ALLOWANCE, 0)

    @cached_property
    def clearances(self) -> Array:
        """How far each piece is lowered in the quantile of a probability."""
        return self.margins

    @cached_property
    def excess(self) -> Array:
        """How far each target point is from deciding the design."""
        above = self.measures - self.margins
        if self.goal.target == "form":
            return np.asarray(
                above - (min(above.min(), 0) if self.goal.least_cost else above.min())
            )
        excess = np.empty(len(above))
        for pieces, level in zip(self.groups, self.levels - min(self.least, 0), strict=True):
            own = np.isin(self.points.modes, pieces)
            excess[own] = above[own] - above[own].min() + max(level, 0)
        return excess

    @cached_property
    def groups(self) -> list[Array]:
        """The pieces whose series system must meet each target of the probability."""
        outputs = self.surfaces.outputs
        if self.goal.target == "modes":
            return [np.flatnonzero(outputs == mode) for mode in range(self.surfaces.n_modes)]
        return [np.arange(len(outputs))]

    @cached_property
    def lowest(self) -> Array:
        """The row of each piece's least measure."""
        return np.array(self.points.lowest(self.measures))

    @cached_property
    def sample(self) -> Sample:
        rows, excess = self.lowest, self.measures - self.measures.min()
        if self.goal.target == "modes":
            excess = self.measures - self.by_output(self.measures)[self.outputs]
        shares = np.exp(-excess * np.abs(self.radii) / 3) + 0.01
        beyond = np.clip(self.measures, 0, 1 + excess.clip(max=1))
        centers = (self.radii + beyond).clip(0)[:, None] * self.points.directions
        u, weights = mixture_sample(centers, shares, self.power)
        values = self.values[rows] + (u @ self.slopes[rows].T - (self.u * self.slopes)[rows].sum(1))
        x = self.model.points(self.z, u)[:, self.surfaces.columns]
        for mode in np.unique(self.outputs[self.measures < max(self.measures.min(), 0) + SAMPLED]):
            values[:, self.surfaces.outputs == mode] = self.surfaces.fits[mode].mean(x)
        return Sample(u, weights, values / self.points.scales[rows])

    @cached_property
    def space(self) -> DesignSpace:
        """The design space, with the surface of a cost that the solver gives."""
        if not self.goal.space.cost_output:
            return self.goal.space
        fit, columns = self.surfaces.fits[-1], self.surfaces.columns
        along = self.model.along_design(self.z, self.model.mean_scores(self.z))
        return self.goal.space.with_cost(
            lambda z: float(fit.unwarp(fit.mean(along(z[None])[0][:, columns]))[0, 0])
        )

    @cached_property
    def along(self) -> Callable[[Array], Array]:
        """The target points at rows of designs."""
        return self.model.along_design(self.z, self.u)

    def measures_at(self, rows: Array) -> Array:
        """Return the performance measures at rows of designs, with their directions held."""
        values = self.surfaces.each(self.along(rows), self.points.modes)
        return np.asarray(values / self.points.scales - self.points.shifts)

    def _jacobian_at(self, z: Array) -> Array:
        return differences(self.measures_at, z, _DESIGN_STEP * self.steps)

    @cached_property
    def steps(self) -> Array:
        """The length in the scaled design over which each variable changes by its own size."""
        return self.goal.space.steps(self.z, 1.0)

    @cached_property
    def jacobian(self) -> Array:
        return self._jacobian_at(self.z)

    def quantile(self, z: Array, pieces: Array, shifts: Array, beta: float) -> tuple[float, Array]:
        """Return the `Sample.quantile` for the design ``z``, which has moved the pieces."""
        return self.sample.quantile(pieces, shifts, beta)

    def constraints(self, about: "Assessment") -> tuple[Rows, Jacobian]:
        """Return what must be at least 0 at rows of designs, and its derivatives at one design.

        For a probability, the sample of ``about`` serves, with each piece moved as far as its
        performance measure has.
        """
        if self.goal.target == "form":
            return lambda rows: self.measures_at(rows) - self.margins, self._jacobian_at
        rescale = self.points.scales / about.points.scales[about.lowest][self.points.modes]
        base = (about.measures + about.clearances)[about.lowest]

        def quantiles(z: Array) -> tuple[Array, Array, list[int]]:
            rows = self.points.lowest(measures := rescale * self.measures_at(z[None])[0])
            pairs = [
                about.quantile(z, pieces, measures[rows] - base, beta)
                for pieces, beta in zip(about.groups, about.goal.target_betas, strict=False)
            ]
            return np.array([level for level, _ in pairs]), np.array([by for _, by in pairs]), rows

        def jacobian(z: Array) -> Array:
            _, by_piece, rows = quantiles(z)
            by_design = rescale[:, None] * self._jacobian_at(z)
            return np.asarray(by_piece @ by_design[rows])

        return lambda rows: np.array([quantiles(z)[0] for z in rows]), jacobian

    @cached_property
    def levels(self) -> Array:
        """The constraints at this design: one for each target point, or for each of `groups`."""
        return np.asarray(self.constraints(self)[0](self.z[None])[0])

    @property
    def least(self) -> float:
        return float(self.levels.min())

    @cached_property
    def surpluses(self) -> Array:
        """The ``levels`` as differences in β."""
        return self.levels

    @property
    def surplus(self) -> float:
        return float(self.surpluses.min())

    @property
    def fails_within(self) -> bool:
        """Whether the surfaces fail somewhere inside a sphere on which they hold."""
        radii = (self.radii + self.measures.clip(max=0))[self.lowest]
        inside = np.linalg.norm(self.sample.u, axis=1)[:, None] < radii - _INSIDE
        return bool((inside & (self.sample.values < -_INSIDE)).any())

    def change(self, z: Array) -> Array:
        """Return the sum of what each variable changes in each measure, on the way to ``z``."""
        return np.asarray(np.abs(self.jacobian) @ np.abs(z - self.z))

    def by_output(self, values: Array) -> Array:
        return np.array([values[self.outputs == i].min() for i in range(self.surfaces.n_modes)])

    def by_mode(self, values: Array) -> Array:
        """Return a figure for each mode, from one for each output."""
        return values

    def leading(self, found: Iterate) -> Array:
        """Return the outputs whose design points, in ``found``, stand for their modes."""
        return found.leading

    @property
    def output_iterate(self) -> Iterate:
        """The design with each output's index, extrapolated from its target points."""
        rows = self.points._replace(modes=self.outputs).lowest(self.measures)
        betas, directions = (self.radii + self.measures)[rows], self.points.directions[rows]
        return Iterate(
            self.z, betas, directions, betas == np.inf, cost=self.space.cost(self.z), predicted=True
        )

    @property
    def iterate(self) -> Iterate:
        """The design with the indices that its goal compares."""
        found = self.output_iterate
        if self.goal.target == "form":
            return found
        indices = self.goal.target_betas + self.levels
        if self.goal.target == "modes":
            return replace(found, betas=indices)
        return replace(found, system_beta=float(indices[0]))

    @property
    def expected_betas(self) -> Array:
        """The best estimate of each output's own index."""
        return self.iterate.betas

    def concluded(self, found: Iterate) -> tuple[Iterate, Array, float]:
        """Replace FORM's indices by sampled ones, where the goal and the sample allow.

        The modes near their targets, and the standard error of the system's β, are returned too.
        """
        outputs, betas = self.surfaces.outputs, found.betas.copy()
        near = np.abs(betas - self.goal.target_betas) < _SAMPLED_INDEX
        for mode in np.flatnonzero(near & (self.goal.target != "form")):
            betas[mode] = self.sample.beta(np.flatnonzero(outputs == mode))[0]
        system, error = np.nan, np.nan
        if near[betas.argmin()]:
            system, error = self.sample.beta(np.arange(len(outputs)))
        system = float(np.minimum(system, betas.min()))
        return replace(found, betas=betas, system_beta=system), near, error

    def at(self, z: Array, goal: Goal | None = None) -> "Assessment":
        """Assess another design, or this one for another goal, on the same surfaces."""
        hints = self.points.directions
        return assess(
            type(self), self.model, self.surfaces, goal or self.goal, z, hints, self.power
        )


def assess(
    kind: type[Assessment],
    model: AugmentedModel,
    surfaces: Surfaces,
    goal: Goal,
    z: Array,
    hints: Array,
    power: int | None,
) -> Assessment:
    """Run inverse FORM on each piece, from the lowest of ``hints`` and of many other directions."""

    def function(u: Array) -> Array:
        return surfaces(model.points(z, u))

    betas, steps = model.radii(goal.target_betas, z)[surfaces.outputs], goal.space.steps(z, 1.0)
    modes, starts = _starts(function, betas, hints)
    found = find_target_points(function, betas, modes, starts, RANDOM_STEP)
    directions, values, slopes, _ = map(np.array, zip(*found, strict=True))
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    kept = np.r_[True, (modes[1:] != modes[:-1]) | (cosines < _SAME_POINT)]
    along = model.along_design(z, 0 * directions[:1])
    by_design = differences(lambda rows: surfaces(along(rows)[:, 0]), z, _DESIGN_STEP * steps)
    scales, shifts = np.transpose(
        [*map(normalization, slopes, by_design[modes] * steps, betas[modes])]
    )
    scales = np.maximum(scales, _PLATEAU * np.abs(values))
    shifts *= goal.target == "form"  # A sample keeps a mode without random variation safe.
    points = TargetPoints(modes, directions, scales, shifts).take(kept)
    power = power or _COARSE
    return kind(model, surfaces, goal, z, points, values[kept], slopes[kept], power)


def _starts(function: Rows, betas: Array, hints: Array) -> tuple[Array, Array]:
    """Return each piece with its lowest direction, and again if it falls on another side too."""
    directions = np.vstack([hints, generic_directions(hints.shape[1], _SPHERE_POINTS)])
    center, starts = function(0 * directions[:1])[0], []
    screens = {beta: function(beta * directions) for beta in set(betas)}
    for piece, beta in enumerate(betas):
        drops = np.sign(beta) * (center[piece] - screens[beta][:, piece])
        starts.append((piece, lowest := drops.argmax()))
        others = np.where(directions @ directions[lowest] < _OTHER_SIDE, drops, -np.inf)
        if beta > 0 and others.max() > drops[lowest] / 2:
            starts.append((piece, others.argmax()))
    pieces, rows = np.transpose(starts)
    return pieces, directions[rows]
