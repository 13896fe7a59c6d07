"""Equilibrium as a minimum of the potential energy, by a quasi-Newton method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.shells._fem.cholesky import Factor
from designpoint.shells._fem.model import Model

# The energy that a Newton step would still release, over the strain energy. A dent holds about a
# thousandth of a cylinder's energy, and must be resolved too.
_TOLERANCE = 1e-11


class Iterate(NamedTuple):
    """A state on the way to equilibrium, with its potential energy and its internal forces."""

    state: Array
    potential: float
    forces: Array
    converged: bool


def descend(
    model: Model, state: Array, external: Array, factor: Factor, reach: float = np.inf
) -> Iterator[Iterate]:
    """Yield states of ever less energy, until equilibrium or until no step lowers it.

    This is the BFGS method in the form of Matthies and Strang (1979): one factorised stiffness,
    which may be that of an earlier state, and an update from each step. It can only end in a
    minimum, or on a saddle that symmetry hides. No node moves by more than ``reach`` in a step.
    """

    def evaluate(trial: Array) -> tuple[float, float, Array]:
        energy, forces = model.forces(trial)
        return energy - external @ trial, energy, forces

    potential, energy, forces = evaluate(state)
    gradient, updates = (forces - external)[model.free], list[tuple[Array, Array]]()
    while True:
        direction = -_solve(factor, updates, gradient)
        slope = float(direction @ gradient)
        converged = -slope <= 2 * _TOLERANCE * energy
        yield Iterate(state, potential, forces, converged)
        if converged or not np.isfinite(slope):
            return
        step = model.expand(direction)
        longest = reach / max(largest_displacement(step), 1e-300)
        length = min(1.0, longest)
        for _ in range(12):
            trial = evaluate(state + length * step)
            if (gain := trial[0] - potential) <= 1e-4 * length * slope:
                break
            # To the minimum of a parabola, within bounds.
            length *= np.clip(
                np.nan_to_num(length * slope / (2 * (length * slope - gain))), 0.1, 0.5
            )
        else:
            return
        # Off a saddle the energy falls ever faster, and a full step is far too short.
        while length < longest and (trial[2] - external) @ step < 0.9 * slope:
            farther = min(3 * length, longest)
            if not (further := evaluate(state + farther * step))[0] < trial[0]:
                break
            length, trial = farther, further
        state, (potential, energy, forces) = state + length * step, trial
        change = (forces - external)[model.free] - gradient
        gradient = gradient + change
        if change @ direction > 0:
            updates.append((length * direction, change))


def _solve(factor: Factor, updates: list[tuple[Array, Array]], vector: Array) -> Array:
    """Apply the updated inverse stiffness, by the two-loop recursion."""
    weights = []
    for step, change in reversed(updates):
        weights.append(step @ vector / (step @ change))
        vector = vector - weights[-1] * change
    vector = factor.solve(vector)
    for (step, change), weight in zip(updates, reversed(weights), strict=True):
        vector += (weight - change @ vector / (step @ change)) * step
    return vector


def largest_displacement(state: Array) -> float:
    """Return the greatest component of any node's displacement."""
    return float(np.abs(state.reshape(-1, 6)[:, :3]).max())
