"""Hühne's single perturbation load approach, from the choice of forces to the design load."""

from dataclasses import field
from typing import NamedTuple

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.result import Result, Status, result
from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.composites import PerturbationDesign, single_perturbation_load
from designpoint.composites._cylinder import equivalent_thickness
from designpoint.composites._values import require
from designpoint.shells._solution.eigenmodes import LinearProblem
from designpoint.shells._structure.structure import Structure

from .collapse import collapse, point_force

_FIRST_DENT = 0.18
"""The linear deflection under the first force, in equivalent wall thicknesses."""
_GROWTH = 2**0.5
_BEYOND = 1.5
"""The greatest force over that at the knee, so that the plateau is seen and not guessed."""


@result
class PerturbationStudy(Result):
    """The result of `single_perturbation_approach`.

    Attributes
    ----------
    load, perturbation_load : float or None
        The design load N1, and the force P1 at the knee. None if no knee was found.
    curve : DataFrame
        A row for each run: its ``perturbation_load``, the collapse ``load``, the
        ``first_instability`` and the ``status``.
    status : str
        ``"budget"`` if the plateau was not seen within ``max_runs``, ``"failed_runs"`` if a run
        could not be followed, and ``"unverified"`` if one has not converged, or if the load falls
        over 5% below N1, so that there is no true plateau.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 2.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> curved = dp.shells.panel(sheet, length=200, width=200, radius=300, sides="clamped")
    >>> found = dp.shells.single_perturbation_approach(curved, max_runs=2)
    >>> found.load, found.status, len(found.curve)
    (None, 'budget', 2)
    """

    load: float | None
    perturbation_load: float | None
    status: Status = "converged"
    converged: bool = True
    curve: pd.DataFrame = field(repr=False)


def single_perturbation_approach(
    structure: Structure, *, perturbation_at: tuple[float, float] | None = None, max_runs: int = 12
) -> PerturbationStudy:
    """Find Hühne's design load N1, at which a deeper dent hardly lowers the collapse load further.

    Parameters
    ----------
    structure : Structure
        A cylinder or a curved panel, usually a perfect one.
    perturbation_at : (z, theta), optional
        The place of the inward point force, as for `collapse`.
    max_runs : int, default 12
        The most collapse analyses. About six are needed.

    Returns
    -------
    PerturbationStudy
        ``load`` (N1), ``perturbation_load`` (P1) and the ``curve`` of all runs.

    Notes
    -----
    The first run has no force. The second dents the wall by a fifth of its thickness, and further
    forces differ by factors of √2, which is also about as well as P1 is known. The runs end when
    one force lies well below the knee that `composites.single_perturbation_load` finds, two lie
    beyond it, and the greatest is 1.5 times the knee's.

    N1 is no lower bound. It leaves out uneven edge loads (Kriegesmann 2012, section 6.9), and
    beyond the knee a local snap comes before it, which can set off a real shell's collapse.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.3))
    >>> tube = dp.shells.cylinder(dp.composites.Cylinder(radius=50, length=50, laminate=sheet))
    >>> found = dp.shells.single_perturbation_approach(tube)
    >>> found.load < found.curve["load"][0].item()  # The first run is the perfect shell's.
    True
    """
    require("structure", structure, Structure)
    max_runs = checks.count("max_runs", max_runs)
    if not np.isfinite(structure._surface.radius):
        raise InputError("A flat panel is not sensitive to a dent. The approach needs a radius.")
    first = _FIRST_DENT * _denting_force(structure, perturbation_at)
    runs: list[_Run] = []
    force: float | None = 0.0
    while force is not None and len(runs) < max_runs:
        runs = sorted([*runs, _run(structure, force, perturbation_at)])
        force = _next_force(runs) if force else first
    design, doubtful = _knee(runs), [run for run in runs if run.status != "converged"]
    notes = list(design.notes if design else ())
    if doubtful:
        forces = ", ".join(f"{run.perturbation_load:.3g}" for run in doubtful)
        notes.append(f"In doubt are the runs at a force of {forces}. {doubtful[0].notes}")
    status: Status = "unverified" if notes else "converged"
    if any(run.status == "failed_runs" for run in runs):
        status = "failed_runs"
    if force is not None:
        status = "budget"
        notes.insert(0, f"The {max_runs} runs do not show both a fall and a plateau of the load.")
    return PerturbationStudy(
        load=design.load if design else None,
        perturbation_load=design.perturbation_load if design else None,
        status=status,
        notes=tuple(notes),
        curve=pd.DataFrame(runs).drop(columns="notes"),
    )


class _Run(NamedTuple):
    perturbation_load: float
    load: float
    first_instability: float
    status: Status
    notes: str


def _run(structure: Structure, force: float, at: tuple[float, float] | None) -> _Run:
    try:
        found = collapse(structure, perturbation_load=force, perturbation_at=at)
    except ConvergenceError as error:
        return _Run(force, np.nan, np.nan, "failed_runs", str(error))
    first = found.first_instability or np.nan
    return _Run(force, found.load, first, found.status, " ".join(found.notes))


def _next_force(runs: list[_Run]) -> float | None:
    """Return the force that the knee still needs, or None if it is enclosed."""
    greater, design = runs[-1].perturbation_load * _GROWTH, _knee(runs)
    if design is None:
        return greater
    forces, knee = _solved(runs)[0], design.perturbation_load
    if forces[1] * _GROWTH**0.5 > knee:
        return runs[1].perturbation_load / _GROWTH
    return None if forces[-2] > knee and forces[-1] >= _BEYOND * knee else greater


def _solved(runs: list[_Run]) -> Array:
    """Return the forces and the loads of the runs that did not fail."""
    pairs = [(run.perturbation_load, run.load) for run in runs if np.isfinite(run.load)]
    return np.reshape(pairs, (-1, 2)).T


def _knee(runs: list[_Run]) -> PerturbationDesign | None:
    try:
        return single_perturbation_load(*_solved(runs))
    except InputError:
        return None


def _denting_force(structure: Structure, at: tuple[float, float] | None) -> float:
    """Return the force whose linear deflection is the wall's equivalent thickness."""
    unit, wall = point_force(structure, 1.0, at), structure._skin
    thickness = equivalent_thickness(wall)
    with one_blas_thread():
        linear = LinearProblem(structure._model, wall.total_thickness)
        return float(thickness / (unit @ linear.solve(linear.unloaded, unit).state))
