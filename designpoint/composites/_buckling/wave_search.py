"""The least critical load over all wave numbers, on one mesh."""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array
from designpoint.composites._cylinder import Cylinder

from .classical import Estimates, Reach, reach
from .shell import Shell, State
from .stability import PRECISION, critical_load, stable_part

# Shares of the axisymmetric limit. The prebuckling waves grow as 1 / (1 - share), and a harmonic
# can lose its stability and regain it, so the load must be raised in steps, not bisected.
_STEPS = (0.2, 0.4, 0.56, 0.69, 0.78, 0.85, 0.9, 0.94, 0.97, 0.99, 0.997, 0.9995)
_MARGIN = 1.001


class Critical(NamedTuple):
    """``mode`` is None for shear crimping, whose waves have no length."""

    load: float
    waves: int
    mode: Array | None


class LinearSearch:
    """Bifurcation from the uniform membrane state."""

    def __init__(self, cylinder: Cylinder, estimates: Estimates, ends: str, elements: int) -> None:
        self.shell, self.estimates = Shell(cylinder, ends, elements), estimates

    def matrix(self, waves: int, load: float) -> Array:
        """Return the tangent stiffness."""
        return self.shell.matrix(waves, load)

    def compression(self, load: float) -> Array:
        """Return the tensor of compressive membrane forces, where they are greatest."""
        return np.diag([load / (2 * math.pi * self.shell.cylinder.radius), 0.0])

    def reach(self, load: float) -> Reach:
        """Return how short the waves that buckle under ``load`` could be."""
        return reach(self.shell.cylinder, self.estimates.bending, self.compression(load))

    def crimping_margin(self, load: float) -> float:
        """Return the transverse shear stiffness that the membrane forces leave."""
        if (shear := self.shell.cylinder.laminate.shear) is None:
            return math.inf
        return float(np.linalg.eigvalsh(shear - self.compression(load))[0])

    def candidates(self, load: float, waves: int | None = None) -> Iterable[int]:
        """Return the wave numbers that could be unstable, or just ``waves``."""
        return range(self.reach(load).waves + 1) if waves is None else [waves]

    def unstable(self, waves: Iterable[int], load: float) -> list[int]:
        """Return the wave numbers that are unstable, the likeliest to be the weakest first."""
        parts = {n: stable_part(self.matrix(n, load)) for n in waves}
        failed = [n for n in parts if parts[n] < 1]
        middle = sum(failed) / max(len(failed), 1)
        return sorted(failed, key=lambda n: (parts[n], abs(n - middle)))

    def lowest(self, waves: int | None = None, near: float | None = None) -> Critical:
        """Return the critical state of the shell, or of one wave number.

        ``near`` is the answer on a coarser mesh.
        """
        load = self.estimates.load if near is None else _MARGIN * near
        for _ in range(200):
            load = min(load, self.estimates.crimping)
            if failed := self.unstable(self.candidates(load, waves), load):
                return self.descend(failed, load)
            if load == self.estimates.crimping:
                return Critical(load, waves or 0, None)
            load *= 1.2
        raise ConvergenceError("The shell buckles at no load.", state=load)

    def descend(self, failed: list[int], load: float) -> Critical:
        """Lower ``load``, at which the wave numbers ``failed`` are unstable, until none is."""
        step = 0.04
        while True:
            waves = failed[0]
            load, mode = critical_load(partial(self.matrix, waves), load, step=step)
            if not (failed := self.unstable(failed[1:], load)):
                return Critical(load, waves, mode)
            step = 0.005

    def agrees(self, found: Critical, tolerance: float) -> bool:
        """Return whether this mesh has the same critical load within a relative ``tolerance``."""
        below, above = (
            self.crimping_margin(load) <= 0 or bool(self.unstable([found.waves], load))
            for load in (found.load * (1 - tolerance), found.load * (1 + tolerance))
        )
        return above and not below


class NonlinearSearch(LinearSearch):
    """Bifurcation from the bent axisymmetric state."""

    def __init__(
        self, cylinder: Cylinder, estimates: Estimates, ends: str, elements: int, slope: Array
    ) -> None:
        super().__init__(cylinder, estimates, ends, elements)
        self.initial_slope = slope
        self._last: tuple[float, State | None] = (math.nan, None)
        self._limit: Critical | None = None

    def state(self, load: float) -> State | None:
        """Return `Shell.prebuckling`, or None beyond the axisymmetric limit."""
        if load != self._last[0]:
            self._last = load, self.shell.prebuckling(load, self.initial_slope)
        return self._last[1]

    def matrix(self, waves: int, load: float) -> Array:
        # The axisymmetric equations are linear, so their stability does not depend on the state.
        if waves == 0 or (state := self.state(load)) is None:
            return self.shell.matrix(0, load)
        return self.shell.bent_matrix(waves, state)

    def compression(self, load: float) -> Array:
        forces = super().compression(load)
        if (state := self.state(load)) is not None:
            forces[1, 1] = max(-state.least_hoop_force, 0.0)
            forces[0, 1] = forces[1, 0] = -state.shear_force
        return forces

    def lowest(self, waves: int | None = None, near: float | None = None) -> Critical:
        """Raise the load until a harmonic bifurcates. The axisymmetric limit ends the path."""
        limit = self._limit = self._limit or super().lowest(0)
        if waves == 0:
            return limit
        loads = [share * limit.load for share in _STEPS]
        if near is not None and (start := _MARGIN * near) < loads[-1]:
            # The coarser mesh has taken the steps below.
            loads = [start, *(load for load in loads if load > start)]
        for load in loads:
            found = None
            if waves is None and self.crimping_margin(load) <= 0:
                load = optimize.brentq(self.crimping_margin, 0, load, xtol=PRECISION * load)
                found = Critical(load, 0, None)
            # A harmonic that was stable at the step may not be so just below the load found.
            while failed := self.unstable(self.candidates(load, waves), load):
                found = self.descend(failed, load)
                load = found.load * (1 - 10 * PRECISION)
            if found is not None:
                return found
        return limit if waves is None else Critical(math.inf, waves, None)
