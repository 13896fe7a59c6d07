"""The linear buckling problem (K + λ Kσ) φ = 0 of any model."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array
from designpoint.shells._fem.cholesky import Factor
from designpoint.shells._fem.model import Model, Stresses

from .stability import Operator, derivative, nearest_singularity, operator, scaled_step


class LinearResponse(NamedTuple):
    """The solution of the linear equations."""

    state: Array
    forces: Array
    stresses: Stresses


class LinearProblem:
    """The equations of a model, linearised in its unloaded shape."""

    def __init__(self, model: Model, thickness: float) -> None:
        self.model, self.thickness, self.unloaded = model, thickness, np.zeros(model.size)
        factor = model.factorize(self.unloaded)
        if factor is None:
            raise ConvergenceError(
                "The unloaded stiffness matrix is singular to rounding. Check the units, and "
                "that no stiffness is many decades from the others."
            )
        self.factor: Factor = factor

    def _linearized(self, state: Array) -> LinearResponse:
        # With nothing to cancel against, a step can be so short that the response is linear.
        step = 1e-10 * scaled_step(state, self.thickness)
        forces, stresses = self.model.forces(step * state)[1], self.model.stresses(step * state)
        return LinearResponse(state, forces / step, [values / step for values in stresses])

    def solve(self, motion: Array, external: Array | float = 0.0) -> LinearResponse:
        """Solve for a motion of the held freedoms, and forces on the others."""
        unbalanced = (external - self._linearized(motion).forces)[self.model.free]
        return self._linearized(motion + self.model.expand(self.factor.solve(unbalanced)))

    def _loss(self, stresses: Stresses, factor: Factor) -> Operator:
        """Return the operator of -Kσ."""

        def forces(state: Array) -> Array:
            return -self.model.forces(state, stresses)[1]

        return operator(
            self.model, factor, lambda v: derivative(forces, self.unloaded, v, self.thickness)
        )

    def estimate(self, stresses: Stresses, factor: Factor | None = None) -> float:
        """Return an upper bound on the first eigenvalue, usually within 10% of it."""
        factor = factor or self.factor
        return nearest_singularity(self.model, factor, self._loss(stresses, factor), 12)[0]

    def buckling(self, live: Stresses, dead: Stresses, count: int) -> tuple[Array, Array] | None:
        """Return the least eigenvalues and their modes; None if ``dead`` alone buckles it."""
        model = self.model

        def shifted(shift: float) -> Factor | None:
            stresses = [fixed + shift * unit for fixed, unit in zip(dead, live, strict=True)]
            return model.factorize(self.unloaded, stresses)

        # A shell's eigenvalues crowd together, and a shift to just below them spreads them out.
        # That the shifted matrix has a Cholesky factor proves that none lies lower.
        shift, factor = 0.0, shifted(0.0) if any(map(np.any, dead)) else self.factor
        if factor is None:
            return None
        while np.isfinite(gap := self.estimate(live, factor)) and gap > 0.03 * shift:
            gap *= 0.9
            while (nearer := shifted(shift + gap)) is None:
                gap *= 0.7
            shift, factor = shift + gap, nearer
        if np.isinf(gap):
            raise ConvergenceError("The structure does not buckle under this load.")
        size = len(model.free)
        values, vectors = linalg.eigsh(
            linalg.LinearOperator((size, size), self._loss(live, factor), dtype=float),
            count,
            which="LA",
            v0=np.random.default_rng(0).standard_normal(size),
            tol=1e-7,
        )
        modes = np.array([model.expand(factor.backward(vector)) for vector in vectors.T[::-1]])
        moves = modes.reshape(count, -1, 6)[..., :3].reshape(count, -1)
        # Of two peaks that are equal by symmetry, the first is taken, whatever the rounding.
        peaks = np.argmax(np.abs(moves) > (1 - 1e-4) * np.abs(moves).max(1, keepdims=True), axis=1)
        return shift + 1 / values[::-1], modes / moves[range(count), peaks, None]
