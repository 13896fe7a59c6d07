"""Linear buckling of a structure."""

from dataclasses import field

import numpy as np
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, Status, result
from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.composites._values import numbers, require
from designpoint.shells._solution.eigenmodes import LinearProblem
from designpoint.shells._structure.structure import Structure
from designpoint.shells._structure.supports import RADIAL

from .trust import greatest_compression, judge

_MAX_MODES = 100
_LINEAR = 1e-4
"""A state scaled by this is small enough for its strains to be the linear ones."""


@result
class LinearBuckling(Result):
    """The result of `linear_buckling`.

    Attributes
    ----------
    load, shortening : float
        The least buckling load, a total axial force, and the end shortening that it takes.
    loads : ndarray
        The load of each mode, in ascending order.
    unresolved : float
        The share of the first mode's bending energy in the elements' highest polynomials.
    status : str
        ``"unverified"`` if the mesh is too coarse to trust; the notes then name a finer one.
    structure : Structure

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> plate = dp.shells.panel(sheet, length=500, width=500, ends="simply_supported")
    >>> buckling = dp.shells.linear_buckling(plate, modes=2)
    >>> imperfect = buckling.with_imperfection([0.1, 0.0])
    >>> round(float(imperfect.nodes["X"].max()), 3)
    0.1
    """

    load: float
    shortening: float
    loads: Array
    unresolved: float = field(repr=False)
    status: Status = "converged"
    converged: bool = True
    structure: Structure = field(repr=False, metadata={"json": False})
    _modes: Array

    def mode(self, z: ArrayLike, theta: ArrayLike, number: int = 1) -> Array:
        """Return a mode's outward displacement on the skin. The first mode has the ``number`` 1.

        A mode's greatest displacement at any node is +1. ``z`` and ``theta`` broadcast together.
        On a panel, ``theta`` is the arc y.
        """
        return self.structure._interpolate(self._mode(number).reshape(-1, 6)[:, RADIAL], z, theta)

    def with_imperfection(self, amplitudes: ArrayLike) -> Structure:
        """Return the structure with these multiples of its first modes added, free of stress."""
        weights = np.atleast_1d(numbers("amplitudes", amplitudes))
        if weights.ndim > 1 or len(weights) > len(self.loads):
            raise InputError(
                f"Give one amplitude for each mode, from the first, and at most {len(self.loads)}. "
                "For more, raise modes= in linear_buckling."
            )
        state = weights @ self._modes[: len(weights)]
        return self.structure._moved(self.structure._model.displacements(state))

    def _mode(self, number: int) -> Array:
        if checks.count("A mode's number", number) > len(self.loads):
            raise InputError(f"There is no mode {number}. Raise modes= in linear_buckling.")
        return np.asarray(self._modes[int(number) - 1])

    def _title(self) -> str:
        return "Linear buckling"


def linear_buckling(structure: Structure, *, modes: int = 1) -> LinearBuckling:
    """Find the axial loads at which a structure bifurcates from its linear state.

    Parameters
    ----------
    structure : Structure
        From `cylinder` or `panel`.
    modes : int, default 1
        The number of modes. Those of a perfect cylinder come in pairs with one load.

    Returns
    -------
    LinearBuckling
        ``load``, ``loads`` and the modes.

    Notes
    -----
    The stresses are those of a linear analysis of the end shortening, so they include the
    restraint of the supports; a tilt adds stresses that do not grow with the load. The shape is
    taken as unchanged until it buckles. A real cylinder fails well below this load, and a panel
    may carry much more: see `collapse`.

    Examples
    --------
    >>> shell = dp.datasets.z_cylinders()["Z09"]
    >>> round(dp.shells.linear_buckling(dp.shells.cylinder(shell)).load / 1000)
    18
    """
    require("structure", structure, Structure)
    if (count := checks.count("modes", modes)) > min(_MAX_MODES, structure.n_nodes // 10):
        raise InputError(f"modes must be at most {_MAX_MODES}, and a tenth of the mesh's nodes.")
    _, shortening, tilt, reaction = (values.ravel() for values in structure._constraints)
    thickness = structure._skin.total_thickness
    with one_blas_thread():
        problem = LinearProblem(structure._model, thickness)
        live, dead = problem.solve(shortening), problem.solve(tilt)
        found = problem.buckling(live.stresses, dead.stresses, count)
        if found is None:
            raise InputError("The tilt alone buckles the structure. It is in degrees.")
        factors, shapes = found
        loads = reaction @ dead.forces + factors * (reaction @ live.forces)
        state = _LINEAR * (dead.state + factors[0] * live.state)
        compression = greatest_compression(structure, state) / _LINEAR
        verdict = judge(structure, loads[0], compression, [_LINEAR * thickness * shapes[0]])
    return LinearBuckling(
        load=float(loads[0]),
        shortening=float(factors[0]),
        loads=loads,
        unresolved=verdict.unresolved,
        status=verdict.status,
        notes=tuple(verdict.notes),
        structure=structure,
        _modes=shapes,
    )
