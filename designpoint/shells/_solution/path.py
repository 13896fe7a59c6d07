"""Following the stable equilibrium path, and the snaps that leave it.

Every point is a proven minimum of the energy: its tangent stiffness has a Cholesky factor. Three
things keep a step from passing over an instability. It stops short of the load at which the
tangent would turn singular, it is refused if the equilibrium lies far from the prediction, and it
is refused if the tangent there is not positive definite.
"""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array
from designpoint.shells._fem.cholesky import Factor
from designpoint.shells._fem.model import Model

from .equilibrium import Iterate, descend, largest_displacement
from .stability import derivative, nearest_singularity, operator, softening

_LONGEST_STEP = 0.25
"""As a share of the loading's scale, or of the way so far if that is more."""
_APPROACH = 0.85
"""The share of the estimated distance to an instability that one step may cover."""
_CORRECTION = 0.9
"""The most that equilibrium may lie from the prediction, as a share of the predicted step."""
_BUCKLED_TOLERANCE, _BUCKLED_STEP = 3, 25
"""In units of the tolerance: after the first instability, how closely the later ones are located,
and a step that the estimated distance does not shorten. A buckled wall always has a mode that is
nearly neutral, and would be crossed at a crawl."""
_SNAP_STEP = 0.5
"""In wall thicknesses. Longer steps down the energy could cross a ridge to another valley."""
_ITERATIONS = 15
"""On one factorisation, which costs about as much as they do."""
_LANCZOS_STEPS = 6
_SNAP_FACTORIZATIONS = 150


class Loading(NamedTuple):
    """At the load parameter λ, the held freedoms move by λ ``motion`` from where they start, and
    the forces are ``dead`` + λ ``live``. The load is ``gauge`` times the internal forces.
    """

    motion: Array
    dead: Array
    live: Array
    gauge: Array


class Point(NamedTuple):
    """A stable equilibrium, unless it lies ``within_snap``.

    ``dissipated`` is the energy that damping has taken since the stable point before it.
    """

    parameter: float
    load: float
    state: Array
    within_snap: bool = False
    dissipated: float = 0.0


class Instability(NamedTuple):
    """The path loses its stability in this mode, just beyond its latest stable point."""

    mode: Array


class _Tangent(NamedTuple):
    """What is known at the latest point."""

    parameter: float
    equilibrium: Iterate
    rate: Array
    stiffness: float
    """The load's derivative."""
    distance: float
    """The change of λ after which the linearised tangent stiffness is singular."""
    mode: Array


class Path:
    """``scale`` is a typical λ, and instabilities are located to ``tolerance`` times λ."""

    def __init__(
        self, model: Model, loading: Loading, thickness: float, scale: float, tolerance: float
    ) -> None:
        self.model, self.loading, self.thickness = model, loading, thickness
        self.scale, self.tolerance = scale, tolerance
        self._masses = np.outer(model.mesh.areas, [1] * 3 + [thickness**2 / 12] * 3).ravel()

    def follow(self, state: Array, end: float) -> Iterator[Point | Instability]:
        """Yield the path from a stable equilibrium at λ = 0 to λ = ``end``."""
        if (factor := self.model.factorize(state)) is None:
            raise ConvergenceError("The structure is not stable before it is loaded.")
        energy, forces = self.model.forces(state)
        at_rest = Iterate(state, energy - self.loading.dead @ state, forces, converged=True)
        here = start = self._tangent(0.0, at_rest, factor)
        before, limit, buckled = None, np.inf, False
        del factor
        yield self._point(here.parameter, here.equilibrium)
        while (left := end - here.parameter) > 1e-12 * end:
            shortest = self.tolerance * max(here.parameter, self.scale / 10)
            longest = min(limit, _LONGEST_STEP * max(here.parameter, self.scale))
            safe = _APPROACH * _distance(before, here)
            if buckled:
                shortest, safe = _BUCKLED_TOLERANCE * shortest, max(safe, _BUCKLED_STEP * shortest)
            step = min(max(min(longest, safe), shortest), left)
            found, correction = self._step(before, here, step)
            # A peak of the load is a limit point of a test under force, so it is located too.
            peak = found is not None and here.stiffness > 0 >= found.stiffness
            if found is not None and not (peak and step > 4 * shortest):
                before, here = here, found
                limit = step * np.clip(np.sqrt(_CORRECTION / 3 / max(correction, 1e-9)), 0.5, 3)
                yield self._point(here.parameter, here.equilibrium)
            elif step > shortest:
                limit = step / 2.5
            else:
                here, unstable = yield from self._snap(start, here, step)
                before, limit, buckled = None, 5 * step, buckled or unstable

    def _external(self, parameter: float) -> Array:
        return np.asarray(self.loading.dead + parameter * self.loading.live)

    def _point(self, parameter: float, iterate: Iterate) -> Point:
        return Point(parameter, float(self.loading.gauge @ iterate.forces), iterate.state)

    def _force_rate(self, state: Array, rate: Array) -> Array:
        return derivative(lambda at: self.model.forces(at)[1], state, rate, self.thickness)

    def _tangent(
        self, parameter: float, equilibrium: Iterate, factor: Factor, guess: Array | None = None
    ) -> _Tangent:
        # Only the latest factor is kept: it is most of the memory, and any near one will serve.
        self._factor = factor
        model, state, (motion, _, live, gauge) = self.model, equilibrium.state, self.loading
        unbalanced = live - self._force_rate(state, motion)
        rate = motion + model.expand(factor.solve(unbalanced[model.free]))
        loss = softening(model, factor, state, rate, self.thickness)
        force = None if guess is None else self._masses * guess
        distance, mode = nearest_singularity(model, factor, loss, _LANCZOS_STEPS, force)
        stiffness = float(gauge @ self._force_rate(state, rate))
        return _Tangent(parameter, equilibrium, rate, stiffness, distance, mode)

    def _step(
        self, before: _Tangent | None, here: _Tangent, step: float
    ) -> tuple[_Tangent | None, float]:
        """Return the next point if it is stable and on this branch, and its relative correction."""
        change = step * here.rate
        if before is not None:
            back = here.parameter - before.parameter
            bend = before.equilibrium.state - here.equilibrium.state + back * here.rate
            change = change + (step / back) ** 2 * bend
        predicted, parameter = here.equilibrium.state + change, here.parameter + step
        size = max(largest_displacement(change), self.thickness / 50)
        state, factor, correction = predicted, self._factor, 0.0
        for _ in range(4):
            for iterate in islice(
                descend(self.model, state, self._external(parameter), factor), _ITERATIONS
            ):
                correction = largest_displacement(iterate.state - predicted) / size
                if not correction <= _CORRECTION:
                    return None, correction
            state = iterate.state
            if (fresh := self.model.factorize(state)) is None:
                break
            factor = fresh
            if iterate.converged:
                return self._tangent(parameter, iterate, factor, here.mode), correction
        return None, correction

    def _snap(
        self, start: _Tangent, here: _Tangent, step: float
    ) -> Generator[Point | Instability, None, tuple[_Tangent, bool]]:
        """Step past an instability, and let the structure creep to rest at that fixed λ.

        Viscous damping makes the stiffness positive definite on the way, and is gone at the end.
        """
        model, parameter, mode = self.model, here.parameter + step, here.mode
        # The shortest step also fails on a mere sharp bend of the path.
        if unstable := here.distance < 4 * step:
            # One inverse iteration clears the mode of what is left of its random start.
            smooth = model.expand(self._factor.solve((self._masses * mode)[model.free]))
            yield Instability(smooth / largest_displacement(smooth))
        # The unloaded structure's stiffness against the mode, per mass, sets the damping's scale.
        unloaded = mode @ self._force_rate(start.equilibrium.state, mode)
        damping, external = 1e-2 * unloaded / (self._masses @ mode**2), self._external(parameter)
        state = self._nudged(here.equilibrium.state + step * start.rate, mode, external)
        for _ in range(_SNAP_FACTORIZATIONS):
            factor = model.factorize(state, damping=damping * self._masses[model.free])
            if factor is None:
                damping *= 4
                continue
            steps = descend(model, state, external, factor, _SNAP_STEP * self.thickness)
            *_, iterate = islice(steps, 2 * _ITERATIONS)
            state, damping = iterate.state, damping / 3
            stable = model.factorize(state) if iterate.converged else None
            if saddle := iterate.converged and stable is None:
                # K + c M is positive definite, so K is most negative in the first mode of M.
                inertia = operator(model, factor, lambda vector: self._masses * vector)
                mode = nearest_singularity(model, factor, inertia, 20)[1]
                state = self._nudged(state, mode, external)
            jump = largest_displacement(state - here.equilibrium.state - step * here.rate)
            if not unstable and (unstable := saddle or jump > _SNAP_STEP * self.thickness):
                yield Instability(mode)
            point = self._point(parameter, iterate)
            released = self._released(here, iterate, step)
            yield point._replace(within_snap=stable is None, dissipated=released)
            if stable is not None:
                return self._tangent(parameter, iterate, stable, mode), unstable
        raise ConvergenceError(
            f"The structure did not come to rest after it lost stability at a load of "
            f"{self.loading.gauge @ here.equilibrium.forces:.6g}.",
            state={"parameter": here.parameter},
        )

    def _nudged(self, state: Array, mode: Array, external: Array) -> Array:
        """Disturb a state along a mode, to whichever side has less energy."""
        sides = [state + sign * self.thickness / 20 * mode for sign in (1, -1)]
        return min(sides, key=lambda side: self.model.forces(side)[0] - external @ side)

    def _released(self, here: _Tangent, iterate: Iterate, step: float) -> float:
        """Return the work of the step that the structure does not hold."""
        old = here.equilibrium
        work = step * (self.loading.motion @ old.forces - self.loading.live @ old.state)
        return max(old.potential + float(work) - iterate.potential, 0.0)


def _distance(before: _Tangent | None, here: _Tangent) -> float:
    """Return the distance to the next instability.

    The linearised distance is right before a bifurcation, and twice too long before a limit
    point. It is too short where a soft mode only changes its shape. How fast it shrank in the last
    step tells which lies ahead.
    """
    if before is None or np.inf in (here.distance, before.distance):
        return here.distance
    shrinking = (before.distance - here.distance) / (here.parameter - before.parameter)
    return float(here.distance / np.clip(shrinking, 1 / 3, 2.5))
