"""Buckling of a cylinder under axial compression."""

import math
from collections.abc import Callable
from dataclasses import field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import interpolate

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.result import Result, Status, result
from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.composites._cylinder import Cylinder, check_slenderness, shell_theory_notes
from designpoint.composites._values import evaluate, numbers, require

from .classical import Estimates, estimate
from .mesh import DEGREE, mesh_of
from .shell import W
from .wave_search import Critical, LinearSearch, NonlinearSearch

_TOLERANCE = 1e-4
_REFINEMENTS = 4
_MAX_HALF_WAVES = 2000


class _Model(NamedTuple):
    """All that is needed to build a search again. ``slope`` is None in the linear analysis."""

    cylinder: Cylinder
    estimates: Estimates
    ends: str
    elements: int
    slope: Array | None

    def search(self) -> LinearSearch:
        given = self.cylinder, self.estimates, self.ends, self.elements
        return LinearSearch(*given) if self.slope is None else NonlinearSearch(*given, self.slope)


@result
class BucklingResult(Result):
    """The least buckling ``load``, a total axial force, and its number of circumferential waves.

    A mesh a fifth coarser gave the same load within the relative ``error``. The error of the
    load itself is usually twenty times less.
    """

    method: str
    load: float
    waves: int
    error: float
    status: Status = "converged"
    converged: bool = True
    cylinder: Cylinder = field(repr=False, metadata={"json": False})
    _model: _Model
    _mode: Array | None

    @cached_property
    def loads(self) -> pd.Series:
        """The load of each wave number that could be critical; computed when first read."""
        with one_blas_thread():
            search = self._model.search()
            waves = pd.RangeIndex(search.reach(self.load).waves + 1, name="waves")
            loads = [self.load if n == self.waves else search.lowest(n).load for n in waves]
        return pd.Series(loads, waves, name="load")

    def load_at(self, waves: int) -> float:
        """Return the load of one wave number.

        In the nonlinear analysis it is infinite if the axisymmetric state collapses first.
        """
        with one_blas_thread():
            return self._model.search().lowest(checks.count("waves", waves, minimum=0)).load

    def mode(self, z: ArrayLike, theta: ArrayLike = 0.0) -> Array:
        """Return the mode's radial displacement, scaled to a peak of 1 that lies at theta = 0.

        ``z`` runs from 0 to the length and ``theta`` is in degrees; they broadcast together.
        """
        if self._mode is None:
            raise InputError("Shear crimping has waves of vanishing length, and no mode shape.")
        along = numbers("z", z) / self.cylinder.length
        if np.any(np.abs(along - 0.5) > 0.5 + 1e-9):
            raise InputError(f"z must lie between 0 and the length, {self.cylinder.length:g}.")
        mesh = mesh_of(self._model.elements)
        radial = interpolate.BSpline(mesh.knots, self._mode.reshape(mesh.size, -1)[:, W], DEGREE)
        dense = radial(np.linspace(0, 1, 100 * mesh.size))
        around = np.exp(1j * self.waves * np.radians(numbers("theta", theta)))
        return np.real(radial(along) / dense[np.abs(dense).argmax()] * around)  # type: ignore[no-any-return]

    def _title(self) -> str:
        return self.method

    def _rows(self) -> dict[str, Any]:
        return {label: value for label, value in super()._rows().items() if label != "method"}


def linear_buckling(cylinder: Cylinder, *, ends: str = "clamped") -> BucklingResult:
    """Find the axial force at which a perfect cylinder bifurcates from its membrane state.

    A Ritz solution of Sanders' equations for any laminate, with transverse shear if the plies
    have ``G13`` and ``G23``. ``ends`` are ``"clamped"`` to rigid plates, or ``"simply_supported"``
    (held round, but free to rotate and to warp). Real shells buckle well below this load: see
    `nonlinear_buckling` and `nasa_knockdown`.
    """
    estimates = _checked_estimates(cylinder, ends)

    def model(elements: int) -> _Model:
        return _Model(cylinder, estimates, ends, elements, None)

    with one_blas_thread():
        return _converge("Linear buckling", model, math.ceil(2.1 * estimates.half_waves) + 4, [])


def nonlinear_buckling(
    cylinder: Cylinder,
    imperfection: Callable[[Array], ArrayLike] | None = None,
    *,
    ends: str = "clamped",
) -> BucklingResult:
    """Find the least axial force at which the bent, axisymmetric state of a cylinder bifurcates.

    The state includes the restraint of the ends and ``imperfection(z)``: the stress-free radial
    deviation, outward positive, at z from 0 to the length. The theory and ``ends`` are those of
    `linear_buckling`; the ends cannot twist against each other.

    Non-axisymmetric imperfections, uneven edge loads, cut-outs and stiffeners are left out, and
    each can lower the load. For those, use `shells.collapse`.
    """
    estimates = _checked_estimates(cylinder, ends)
    if imperfection is not None and not callable(imperfection):
        raise InputError(
            f"imperfection must be a function of z, not {type(imperfection).__name__}. "
            "Of a fitted field, pass its `axisymmetric` part."
        )

    def model(elements: int) -> _Model:
        slope = _fit_imperfection(cylinder, imperfection, elements)[0]
        return _Model(cylinder, estimates, ends, elements, slope)

    with one_blas_thread():
        elements, notes = math.ceil(2.3 * estimates.half_waves) + 6, []
        for _ in range(_REFINEMENTS):
            if (missed := _fit_imperfection(cylinder, imperfection, elements)[1]) < 1e-3:
                break
            elements = math.ceil(1.5 * elements)
        else:
            notes.append(
                "The imperfection has steps or waves far shorter than a buckle, which were "
                f"smoothed out (by up to {missed:.2g} wall thicknesses)."
            )
        return _converge("Nonlinear buckling", model, elements, notes)


def _converge(
    method: str, model: Callable[[int], _Model], elements: int, notes: list[str]
) -> BucklingResult:
    """Refine the mesh until a coarser one gives the same load."""
    most, near = 3 * elements, None
    for _ in range(_REFINEMENTS):
        fine = model(elements)
        search, coarse = fine.search(), model(int(0.8 * elements)).search()
        found, error = search.lowest(near=near), _TOLERANCE
        # Two meshes also agree when both miss a short skew wave.
        needed = min(math.ceil(1.45 * search.reach(found.load).half_waves), most)
        if elements >= needed and coarse.agrees(found, error):
            break
        elements, near = max(math.ceil(1.4 * elements), needed), found.load
    else:
        error = next((bound for bound in (1e-3, 1e-2) if coarse.agrees(found, bound)), math.inf)
        if error == math.inf:
            raise ConvergenceError(
                f"The buckling load, near {found.load:.4g}, still changes by over 1% with "
                f"{fine.elements} elements. The imperfection may be too rough or the wall too "
                "soft in transverse shear for a shell theory.",
                state={"load": found.load, "waves": found.waves, "elements": fine.elements},
            )
        notes.append(f"The load converges slowly with the mesh; it is known to about {error:.1%}.")
    return BucklingResult(
        method=method,
        load=found.load,
        waves=found.waves,
        error=error,
        status="converged" if error == _TOLERANCE else "stalled",
        notes=(*notes, *_wall_notes(fine.cylinder, found), *_state_notes(search, found)),
        cylinder=fine.cylinder,
        _model=fine,
        _mode=found.mode,
    )


def _checked_estimates(cylinder: Cylinder, ends: str) -> Estimates:
    require("cylinder", cylinder, Cylinder)
    checks.one_of("ends", ends, ("clamped", "simply_supported"))
    thickness = cylinder.laminate.total_thickness
    check_slenderness(thickness, radius=cylinder.radius, length=cylinder.length)
    estimates = estimate(cylinder)
    if estimates.half_waves > _MAX_HALF_WAVES or cylinder.radius > 1e5 * thickness:
        raise InputError(
            f"The shell is too slender for this solver: its radius is "
            f"{cylinder.radius / thickness:.3g} wall thicknesses (at most 1e5) and its length "
            f"{estimates.half_waves:.3g} buckles (at most {_MAX_HALF_WAVES}). Check the units."
        )
    return estimates


def _fit_imperfection(
    cylinder: Cylinder, imperfection: Callable[[Array], ArrayLike] | None, elements: int
) -> tuple[Array, float]:
    """Return the slope of the nearest spline, and what it misses in wall thicknesses."""
    mesh = mesh_of(elements)
    if imperfection is None:
        return np.zeros(mesh.points.shape), 0.0
    along = mesh.points.ravel()
    deviation = evaluate(
        "The imperfection", imperfection, along * cylinder.length, of="values of z"
    )
    spline = interpolate.make_lsq_spline(
        along, deviation, mesh.knots, DEGREE, w=np.sqrt(mesh.weights.ravel())
    )
    slope = spline(mesh.points, 1) / cylinder.length
    if (peak := np.abs(deviation).max()) > 0.1 * cylinder.radius:
        raise InputError(
            f"The imperfection reaches {peak:.3g}, over a tenth of the radius. Give the deviation "
            "from the nominal radius, in the radius's unit."
        )
    missed = np.abs(spline(along) - deviation).max() / cylinder.laminate.total_thickness
    return slope, float(missed)


def _wall_notes(cylinder: Cylinder, found: Critical) -> list[str]:
    line_load = found.load / (2 * math.pi * cylinder.radius)
    notes = shell_theory_notes(cylinder.laminate, cylinder.radius, line_load)
    if found.mode is None:
        notes.append(
            "The wall fails by shear crimping: compression cancels its transverse shear "
            "stiffness. The faces' own bending stiffness, and their wrinkling, are left out."
        )
    return notes


def _state_notes(search: LinearSearch, found: Critical) -> list[str]:
    if not isinstance(search, NonlinearSearch):
        return []
    if found.waves == 0 and found.mode is not None:
        return [
            "No harmonic bifurcates before the axisymmetric deflection grows without bound. The "
            "load is that limit, an upper bound: large rotations or the material will end the "
            "path sooner."
        ]
    state = search.state(found.load)
    if state is not None and (slope := state.steepest_slope) > 0.2:
        return [
            f"The wall slopes by {math.degrees(math.atan(slope)):.0f}° before it buckles, beyond "
            "the moderate rotations of this theory. Check the load with shells.collapse."
        ]
    return []
