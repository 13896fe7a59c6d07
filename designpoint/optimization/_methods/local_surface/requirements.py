"""What the surfaces must know about a design, as bounds on sums of prediction variances."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._rbdo.goal import OUT_OF_REACH
from designpoint.reliability._form.component import generic_directions

from .assessment import Assessment

_STDS = 2.5
"""A piece that does not bind must be this many stds from doing so."""
_COVERED = 0.015
"""The std, in units of β, of a piece that is not the least at its own target point."""
_TURN = 1.5
"""An uncertain direction may hide a value that is lower by this many times the allowed std."""
_COARSE, _COARSE_SLOPE = 0.1, 0.35
"""While the design moves, a measure may be uncertain by the first times its change in the step,
and its gradient by the second times its length."""
_SLOPE, _NOISY_SLOPE = 0.7, 0.1
"""A relative error e in the gradient costs some multiple of e². At the end it may be the first
times the root of the tolerance or, with noise, up to the second."""
_RANDOM_STEP, DESIGN_STEP = 0.5, 0.04
"""The secants that stand for gradients, in standard deviations and in the scaled design."""
_ANGLES, _SPHERE_ACCURACY = (0.6, 1.2), 0.03
"""Other points of the sphere lie at these angles from a target point, and may undercut it by the
last."""
_BOUNDARY_POINTS, _MEAN_ERROR, _LOCAL_ERROR = 48, 0.01, 0.05
"""For a probability, the std of the mean error over points of the limit state, and of each."""
_FOR_SYSTEM_BETA = 3
"""They may be this many times greater where the system's β is only reported."""


class Requirement(NamedTuple):
    """The variances of ``combinations`` of an output's ``pieces`` at ``x`` must sum to at most 1.

    Runs that serve it lie near the rows of ``u``.
    """

    output: int
    x: Array
    pieces: Array
    combinations: Array
    u: Array


def requirements(
    now: Assessment, change: Array | None, rng: np.random.Generator
) -> list[Requirement]:
    """List what must be known at the end or, given the ``change`` of a step, to go on from here."""
    goal, sampled = now.goal, now.goal.target != "form"
    accuracy = np.maximum(now.accuracy, now.excess / _STDS)
    slope = np.minimum(3 * now.noise, _NOISY_SLOPE).clip(_SLOPE * goal.tolerance**0.5)
    # No run can show the value of a piece where another of its output lies lower.
    values, outputs = now.surfaces(now.along(now.z[None])[0]), now.surfaces.outputs
    lowest = np.where(outputs == now.outputs[:, None], values, np.inf).argmin(axis=1)
    accuracy = np.maximum(accuracy, _COVERED * (lowest != now.points.modes))
    if change is not None:
        accuracy, slope = np.maximum(accuracy, _COARSE * change), slope.clip(_COARSE_SLOPE)
    elif sampled:
        accuracy = np.maximum(accuracy, _LOCAL_ERROR / 2)
    # The first are the target points' values, in their order.
    found = [*chain(*zip(*_at_target_points(now, accuracy, slope), strict=True))]
    if goal.space.cost_output:
        found += _of_cost(now, float(slope.min()))
    if change is None:
        found += _on_sphere(now, accuracy)
        found += _on_limit_state(now, rng) if now.surplus > -OUT_OF_REACH else ()
    return found


def _differences(n: int) -> Array:
    return np.column_stack([-np.ones(n), np.eye(n)])


def _design_steps(now: Assessment) -> Array:
    """Return the design, then a step from it along each continuous variable."""
    z, space = now.z, now.goal.space
    steps = np.diag(space.steps(z, DESIGN_STEP) * np.where(z > 0.5, -1, 1))[space.continuous]
    return np.vstack([z, z + steps])


def _at_target_points(
    now: Assessment, accuracy: Array, slope: Array
) -> Iterator[list[Requirement]]:
    """Bound the error of each performance measure, of its direction, and of its design gradient."""
    n, designs = now.model.dimension, _design_steps(now)
    along, secants = now.along(designs), now.measures_at(designs)
    lengths = np.linalg.norm(secants[1:] - secants[0], axis=0)
    for i, (u, direction) in enumerate(zip(now.u, now.points.directions, strict=True)):
        steps = _RANDOM_STEP * (np.eye(n) - np.outer(direction, direction))
        # An error e in the unit gradient hides a value that is lower by β e² / 2.
        turn = _TURN * accuracy[i] / max(abs(now.radii[i]), 1)
        parts = [
            (along[:1, i], np.ones((1, 1)) / accuracy[i]),
            (
                now.model.points(now.z, np.vstack([u, u + steps])),
                _differences(n) / (_RANDOM_STEP * np.sqrt(turn * (2 + turn))),
            ),
            (
                along[:, i],
                _differences(len(designs) - 1) / max(slope[i] * lengths[i], 2 * accuracy[i]),
            ),
        ]
        piece, scale = now.surfaces.within_output(now.points.modes[i]), now.points.scales[i]
        yield [
            Requirement(now.outputs[i], x, np.full(len(x), piece), c / scale, u[None])
            for x, c in parts
        ]


def _of_cost(now: Assessment, slope: float) -> Iterator[Requirement]:
    output, u, designs = now.surfaces.n_modes, now.model.mean_scores(now.z), _design_steps(now)
    x, fit = now.model.along_design(now.z, u)(designs)[:, 0], now.surfaces.fits[output]
    values = fit.mean(x[:, now.surfaces.columns])[:, 0]
    allowed = slope * np.linalg.norm(values[1:] - values[0]) + fit.noise[0]
    yield Requirement(output, x, np.zeros(len(x), int), _differences(len(x) - 1) / allowed, u)


def _on_sphere(now: Assessment, accuracy: Array) -> Iterator[Requirement]:
    """Require of each piece's most doubtful point of the sphere that it does not fail first."""
    n, axes = (
        now.model.dimension,
        np.vstack([np.eye(now.model.dimension), -np.eye(now.model.dimension)]),
    )
    for i in now.lowest[now.radii[now.lowest] > 0]:
        own, piece, scale = now.points.directions[i], now.points.modes[i], now.points.scales[i]
        across = axes - np.outer(axes @ own, own)
        across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-9
        turned = [np.cos(angle) * own + np.sin(angle) * across for angle in _ANGLES]
        u = now.radii[i] * np.vstack([*turned, -own, generic_directions(n, 32)])
        x, fit = now.model.points(now.z, u), now.surfaces.fits[now.outputs[i]]
        j, t = now.surfaces.within_output(piece), x[:, now.surfaces.columns]
        clearance = np.maximum(fit.mean(t)[:, j] - now.values[i], 0) / scale + now.excess[i]
        allowed = scale * (clearance / _STDS + max(_SPHERE_ACCURACY, 2 * accuracy[i]))
        worst = [(fit.std(t)[:, j] / allowed).argmax()]
        yield Requirement(
            now.outputs[i], x[worst], np.array([j]), 1 / allowed[worst, None], u[worst]
        )


def _on_limit_state(now: Assessment, rng: np.random.Generator) -> Iterator[Requirement]:
    """Bound the errors on the limit state, whose mean is the error of β."""
    looser = _FOR_SYSTEM_BETA if now.goal.target == "form" else 1
    for group in now.groups:
        rows = now.lowest[group]
        u, pieces = now.sample.boundary(group, _BOUNDARY_POINTS, rng)
        for output in np.unique(now.surfaces.outputs[pieces]):
            own = now.surfaces.outputs[pieces] == output
            points, share = now.lowest[pieces[own]], own.mean()
            x, numbers = now.model.points(now.z, u[own]), now.surfaces.within_output(pieces[own])
            least = max(now.accuracy[points].max(), now.excess[rows].min() / _STDS)
            # The outputs' errors are independent, so each may have its share of the variance.
            unit = 1 / (now.points.scales[points] * _BOUNDARY_POINTS * share**0.5)
            mean = unit[None] / max(looser * _MEAN_ERROR, least)
            each = np.diag(unit) * _BOUNDARY_POINTS**0.5 / max(looser * _LOCAL_ERROR, 2 * least)
            yield from (Requirement(output, x, numbers, c, u[own]) for c in (mean, each))


def shortfalls(now: Assessment, wanted: list[Requirement]) -> Array:
    """Return each requirement's sum of variances, which is met at 1 and below."""
    sums = []
    for output, x, pieces, combinations, _ in wanted:
        covariance = now.surfaces.fits[output].covariance(x[:, now.surfaces.columns], pieces)
        sums.append(np.vdot(combinations @ covariance, combinations))
    return np.array(sums)
