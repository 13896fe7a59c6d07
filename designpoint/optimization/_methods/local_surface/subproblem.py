"""The searches that run on the surfaces alone, and so cost no run."""

from dataclasses import replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Rows
from designpoint.optimization._nlp.subproblem import FEASIBLE, best_design
from designpoint.optimization._rbdo.decoupled_loop import MAX_OFFSET_UPDATES, SAME_OFFSET
from designpoint.optimization._rbdo.goal import MAX_BETA, Iterate
from designpoint.reliability._common.limit_state import MAX_DISTANCE
from designpoint.reliability._form.sphere_search import find_target_points

from .assessment import RANDOM_STEP, Assessment

_CYCLES, _FORM_STEPS = 3, 4
"""Few will do, since the search comes back after each batch of runs."""
_SLSQP_ACCURACY = 1e-6


def best_within(
    now: Assessment, radius: Array, cuts: Rows | None = None
) -> tuple[Assessment, float]:
    """Return the best design within ``radius`` by SORA, and its least predicted constraint."""
    found, held, least_cost = now, now, now.goal.least_cost
    for _ in range(_CYCLES):
        (function, jacobian), space = held.constraints(now), found.space.within(cuts)
        options = radius * space.continuous, jacobian, _SLSQP_ACCURACY, now.z
        z = best_design(space, function, found.z, least_cost, *options)
        found, predicted = found.at(z), function(z[None]).min()
        reached = float(found.constraints(now)[0](z[None]).min())
        if abs(reached - predicted) < FEASIBLE + 0.02 * abs(predicted):
            break
        # A target point may jump between two places, so the earlier ones stay held.
        held = replace(found, points=found.points.keeping(held.points))
    return found, float(predicted)


def followed(now: Assessment) -> Assessment:
    """In a search for reliability, move the target out to the index that is reached."""
    found = now
    for _ in range(0 if now.goal.least_cost else MAX_OFFSET_UPDATES):
        goal = found.goal.following(found.goal.target_betas + found.surplus)
        if abs(goal.offset - found.goal.offset) < SAME_OFFSET:
            break
        found = found.at(now.z, goal)
    return found


def design_points(now: Assessment) -> Iterate:
    """Run FORM on the surfaces: move each piece's sphere until its least value there is 0."""
    rows = now.lowest
    betas, directions = (now.radii + now.measures)[rows], now.points.directions[rows]

    def function(u: Array) -> Array:
        return now.surfaces(now.model.points(now.z, u))

    moving = now.points.shifts[rows] == 0
    for _ in range(_FORM_STEPS):
        pieces = np.flatnonzero(moving & (np.abs(betas) < MAX_BETA / 2))
        found = find_target_points(function, betas, pieces, directions[pieces], RANDOM_STEP)
        for piece, (direction, value, slope, _) in zip(pieces, found, strict=True):
            step = np.clip(np.nan_to_num(value / (np.linalg.norm(slope) or np.inf)), -2, 2)
            betas[piece], directions[piece] = betas[piece] + step, direction
            moving[piece] = abs(step) > FEASIBLE
    least = now.points.take(rows)._replace(modes=now.surfaces.outputs).lowest(betas)
    betas = np.where(np.abs(betas) > MAX_DISTANCE, np.copysign(np.inf, betas), betas)
    return replace(now.output_iterate, betas=betas[least], directions=directions[least])
