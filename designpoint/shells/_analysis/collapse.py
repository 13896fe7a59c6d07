"""Nonlinear analysis of a structure under end shortening, up to its collapse."""

from collections.abc import Callable, Iterator
from dataclasses import field

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, Status, combined_status, result
from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.composites._values import require
from designpoint.shells._solution.eigenmodes import LinearProblem
from designpoint.shells._solution.path import Instability, Loading, Path, Point
from designpoint.shells._structure.structure import Structure
from designpoint.shells._structure.supports import RADIAL

from .record import Record
from .state import State
from .trust import greatest_compression, judge

_TOLERANCE = 1e-3
_FARTHEST = 6
"""The default limit of the shortening, in units of that at linear buckling."""


@result
class Collapse(Result):
    """The result of `collapse`.

    Attributes
    ----------
    load, shortening : float
        The greatest axial load before the global drop, and the end shortening there.
    first_instability : float or None
        The load at the first limit or bifurcation point. None if the path has neither.
    curve : DataFrame
        ``shortening`` and ``load`` in the order of loading.
    states : tuple of State
        One for each row of ``curve``, with its displacements and stresses. ``peak`` is the one
        at ``load``.
    snaps : DataFrame
        Each loss of stability: its ``shortening``, the ``load`` before it, the ``load_after``
        it, and the ``energy`` that damping took.
    dissipated : float
        The energy that damping took before the peak, over the strain energy there.
    unresolved : float
        The share of the bending energy in the elements' highest polynomials: the greater of
        those at the peak and in the first unstable mode.
    status : str
        ``"budget"`` if the shortening reached its limit before the load dropped, and
        ``"unverified"`` if the mesh is too coarse to trust, or the wall is near shear crimping.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> plate = dp.shells.panel(sheet, length=500, width=500, ends="simply_supported")
    >>> found = dp.shells.collapse(plate, max_shortening=0.02)
    >>> round(found.first_instability, -1), found.status
    (510.0, 'budget')
    """

    load: float
    shortening: float
    first_instability: float | None
    dissipated: float
    unresolved: float = field(repr=False)
    status: Status = "converged"
    converged: bool = True
    curve: pd.DataFrame = field(repr=False)
    snaps: pd.DataFrame = field(repr=False)
    peak: State = field(repr=False, metadata={"json": False})
    states: tuple[State, ...] = field(repr=False, metadata={"json": False})
    _doubts: tuple[str, ...] = ()
    """Why the mesh or the theory is in doubt, if it is, which the status "budget" would hide."""


def collapse(
    structure: Structure,
    *,
    perturbation_load: float = 0.0,
    perturbation_at: tuple[float, float] | None = None,
    until: str | Callable[[State], bool] = "collapse",
    drop: float = 0.1,
    max_shortening: float | None = None,
) -> Collapse:
    """Shorten a structure through its local snaps until it collapses.

    Parameters
    ----------
    structure : Structure
        From `cylinder` or `panel`.
    perturbation_load : float, default 0
        An inward point force, which goes on first and then stays (Hühne's approach).
    perturbation_at : (z, theta), optional
        Its place; (z, y) on a panel. By default it acts at half the length: at theta = 0, or in
        the middle of a panel.
    until : {"collapse", "first_instability"} or callable, default "collapse"
        With ``"first_instability"`` the analysis stops there, and that is its ``load``. A function
        gets each `State` in turn, and stops the analysis early by returning True.
    drop : float, default 0.1
        The share of the greatest load whose loss is the global drop. A smaller loss counts too,
        if a quarter more shortening does not make it good.
    max_shortening : float, optional
        Go this far, unless the load loses the share ``drop`` first. By default the analysis
        gives up at six times the shortening of linear buckling.

    Returns
    -------
    Collapse
        ``load``, ``first_instability``, the ``curve``, and the ``states`` along it.

    Raises
    ------
    ConvergenceError
        If the path cannot be followed. A `solvers.PythonSolver` stores the run as failed.

    Notes
    -----
    The analysis is static and geometrically nonlinear, and the plies stay elastic. Each
    instability is located to 0.1% of the shortening. The shortening is then held while viscous
    damping brings the structure to rest, so no damping force enters a load. Inertia is left out:
    a real local snap can overshoot and set off the collapse early, so it is prudent to design
    to ``first_instability`` unless that snap is small.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 2.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> curved = dp.shells.panel(sheet, length=200, width=200, radius=300, sides="clamped")
    >>> found = dp.shells.collapse(curved, perturbation_load=50)
    >>> found.converged, found.load < dp.shells.linear_buckling(curved).load
    (True, True)
    """
    require("structure", structure, Structure)
    if not callable(until):
        checks.one_of("until", until, ("collapse", "first_instability"))
    lead = float(np.abs(structure._constraints.tilt).max())
    record, notes = Record(drop=checks.fraction("drop", drop), lead=lead), list[str]()
    if max_shortening is not None:
        max_shortening = checks.positive("max_shortening", max_shortening)
    force = point_force(structure, perturbation_load, perturbation_at)
    with one_blas_thread():
        for event in _events(structure, force, max_shortening, notes):
            record.add(event)
            if callable(until):
                at_rest = isinstance(event, Point) and not event.within_snap
                stop = at_rest and until(_state(structure, record.points[-1]))
            else:
                stop = until == "first_instability" and record.first is not None
            if stop or record.dropped or (record.unrecovered and max_shortening is None):
                return _summary(structure, record, notes, ended=True)
        return _summary(structure, record, notes, ended=record.unrecovered)


def point_force(structure: Structure, size: float, at: tuple[float, float] | None) -> Array:
    """Return the nodal forces of an inward point force."""
    surface, force = structure._surface, np.zeros((structure.n_nodes, 6))
    if at is not None and np.shape(at) != (2,):
        raise InputError(f"perturbation_at is one place, (z, {surface.around}), not {at!r}.")
    if checks.finite("perturbation_load", size):
        found = structure._locate(*((surface.length / 2, surface.middle) if at is None else at))
        force[structure._mesh.elements[found.elements[0]], RADIAL] = -size * found.weights[0]
        if np.abs(force[~structure._constraints.held]).sum() < 1e-6 * abs(size):
            raise InputError("The perturbation load acts on a support. Move perturbation_at.")
    return force.ravel()


def _events(
    structure: Structure, force: Array, end: float | None, notes: list[str]
) -> Iterator[Point | Instability]:
    """Apply the tilt and the perturbation load, and then yield the path under end shortening."""
    model, thickness = structure._model, structure._skin.total_thickness
    _, shortening, tilt, reaction = (values.ravel() for values in structure._constraints)
    linear = LinearProblem(model, thickness)
    scale = min(linear.estimate(linear.solve(shortening).stresses), structure._surface.length / 20)
    state = nothing = linear.unloaded
    del linear
    if force.any() or tilt.any():
        path = Path(model, Loading(tilt, nothing, force, nothing), thickness, 4.0, 10 * _TOLERANCE)
        events = list(path.follow(state, 1.0))
        state = [event for event in events if isinstance(event, Point)][-1].state
        if any(isinstance(event, Instability) for event in events):
            notes.append(
                "The tilt or the perturbation load buckles the structure before it is shortened. "
                "first_instability is the first after that."
            )
    path = Path(model, Loading(shortening, force, nothing, reaction), thickness, scale, _TOLERANCE)
    yield from path.follow(state, end or _FARTHEST * scale)


def _state(structure: Structure, point: Point) -> State:
    return State(
        shortening=point.parameter,
        load=point.load,
        equilibrium=not point.within_snap,
        structure=structure,
        _state=point.state,
    )


def _summary(structure: Structure, record: Record, notes: list[str], *, ended: bool) -> Collapse:
    points, peak = record.points, record.points[record.peak]
    states = tuple(_state(structure, point) for point in points)
    shapes = [peak.state]
    if record.first_mode is not None:
        shapes.append(1e-4 * structure._skin.total_thickness * record.first_mode)
    verdict = judge(structure, peak.load, greatest_compression(structure, peak.state), shapes)
    if not ended:
        notes.append(
            f"The analysis stopped at a shortening of {points[-1].parameter:.4g} with no global "
            "drop, so load is only the greatest so far. Raise max_shortening, or judge the curve "
            "by its loss of stiffness with composites.global_buckling."
        )
    if peak.parameter < record.lead:
        notes.append(
            "At this load the tilted end still pulls on one side of the structure. A test rig "
            "may lift off there, which is left out."
        )
    snaps = [
        (points[i].parameter, points[i].load, points[i + 1].load, points[i + 1].dissipated)
        for i in record.unstable
        if i + 1 < len(points)
    ]
    dissipated = sum(point.dissipated for point in points[: record.peak + 1])
    return Collapse(
        load=peak.load,
        shortening=peak.parameter,
        first_instability=None if record.first is None else record.first.load,
        dissipated=dissipated and dissipated / structure._model.forces(peak.state)[0],
        unresolved=verdict.unresolved,
        status=combined_status("converged" if ended else "budget", verdict.status),
        notes=(*notes, *verdict.notes),
        curve=pd.DataFrame([point[:2] for point in points], columns=["shortening", "load"]),
        snaps=pd.DataFrame(
            snaps, columns=["shortening", "load", "load_after", "energy"], dtype=float
        ),
        peak=states[record.peak],
        states=states,
        _doubts=() if verdict.status == "converged" else tuple(verdict.notes),
    )
