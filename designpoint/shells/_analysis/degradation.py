"""The onset of degradation: where a ply or a bond first fails along a load curve."""

from dataclasses import field

import numpy as np
import pandas as pd

from designpoint._core.result import Result, Status, result
from designpoint._core.types import Array
from designpoint.composites._values import require
from designpoint.shells._fem.basis import ORDER

from .collapse import Collapse
from .state import State, Strengths

_STANDS_OUT = 1.02
"""In a uniform field the greatest index may lie in a corner by chance."""


@result
class Degradation(Result):
    """The result of `onset_of_degradation`.

    Attributes
    ----------
    load, shortening : float or None
        Where the first failure index reaches 1. None if none does on this curve.
    part : str or None
        What fails: one of `Structure.parts`, or ``"bond"``.
    mode, place : str and dict, or None
        How it fails, and at which ``z`` and ``theta`` or ``y``.
    indices : DataFrame
        The greatest failure index of each part, with a row for each of the collapse's ``curve``.
    status : str
        ``"budget"`` if nothing fails, and ``"unverified"`` if the collapse is so, or if the failure
        lies in a corner of a support, where stresses are singular.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 5.0, dp.composites.Material.isotropic(70e3, 0.0))
    >>> plate = dp.shells.panel(sheet, length=100, width=100)
    >>> found = dp.shells.collapse(plate, max_shortening=0.1)
    >>> onset = dp.shells.onset_of_degradation(found, dp.composites.Strength(*[300] * 5))
    >>> onset.load, onset.status, onset.indices["skin"].round(2).max().item()
    (None, 'budget', 0.23)
    """

    load: float | None = None
    shortening: float | None = None
    part: str | None = None
    mode: str | None = None
    place: dict[str, float] | None = None
    status: Status = "converged"
    converged: bool = True
    indices: pd.DataFrame = field(repr=False)


def onset_of_degradation(
    collapse: Collapse,
    strength: Strengths,
    *,
    criterion: str = "hashin",
    bond_strength: tuple[float, float] | None = None,
    averaging: float | None = None,
) -> Degradation:
    """Find where a ply or a stringer's bond first fails (Kriegesmann 2012, section 7.2).

    Parameters
    ----------
    collapse : Collapse
        The path. To go on past global buckling, give `collapse` a larger ``drop``.
    strength, criterion, bond_strength, averaging
        As for `State.failure_indices`.

    Returns
    -------
    Degradation
        ``load``, ``shortening`` and the ``part`` that fails.

    Notes
    -----
    The index is interpolated between the states of the curve. A failure during a snap is given
    the load from which the structure snaps. Nothing is degraded, so the curve beyond the onset is
    that of the intact structure. Stresses converge more slowly than loads: check the onset on a
    finer mesh.

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 5.0, dp.composites.Material.isotropic(70e3, 0.0))
    >>> plate = dp.shells.panel(sheet, length=100, width=100)
    >>> found = dp.shells.collapse(plate, max_shortening=0.1)
    >>> onset = dp.shells.onset_of_degradation(found, dp.composites.Strength(*[50] * 5))
    >>> round(onset.load, -2), onset.part
    (25000.0, 'skin')
    """
    require("collapse", collapse, Collapse)
    indices = pd.DataFrame(
        state.failure_indices(
            strength, criterion=criterion, bond_strength=bond_strength, averaging=averaging
        )
        for state in collapse.states
    )
    failed = np.flatnonzero(indices.max(axis=1) >= 1)
    if not len(failed):
        note = (
            f"Nothing fails before the curve ends, at a greatest index of {indices.max().max():.2f}"
            ". Run collapse with a larger max_shortening or drop."
        )
        return Degradation(status="budget", notes=(note,), indices=indices)
    after = collapse.states[failed[0]]
    before = collapse.states[max(failed[0] - 1, 0)]
    doubts, notes = list(collapse._doubts), []
    if after is before:
        part, share = indices.iloc[0].idxmax(), 0.0
        notes.append("The tilt or the perturbation load causes the failure, before any shortening.")
    else:
        start, end = indices.iloc[failed[0] - 1], indices.iloc[failed[0]]
        shares = ((1 - start) / (end - start))[end >= 1]
        part = shares.idxmin()
        share = 0.0 if before.shortening in collapse.snaps["shortening"].array else shares.min()
    if (greatest := collapse.curve["load"][: failed[0] + 1].max()) > max(before.load, after.load):
        notes.append(f"The load has fallen from {greatest:.6g}, so under a force it fails there.")
    failure = after._failures(strength, criterion, bond_strength, averaging)[part]
    points, worst = after.points(part), failure.index.argmax()
    if failure.index[worst] > _STANDS_OUT * failure.index[~_supported_corners(after, points)].max():
        doubts.append(
            f"The {part} fails in a corner of a support. The stress there is singular, so a finer "
            "mesh gives a lower load without limit. Judge it at a distance, by State.ply_stresses."
        )
    return Degradation(
        load=float(before.load + share * (after.load - before.load)),
        shortening=float(before.shortening + share * (after.shortening - before.shortening)),
        part=part,
        mode=str(failure.mode[worst]),
        place=points.iloc[worst, :2].to_dict(),
        status="unverified" if doubts else "converged",
        notes=(*doubts, *notes),
        indices=indices,
    )


def _supported_corners(state: State, points: pd.DataFrame) -> Array:
    """Mark the points at which a side of a part meets an end, or the potting."""
    length, potting = state.structure._surface.length, state.structure._edges.potting
    held = np.isclose(np.minimum(points["z"], length - points["z"]), potting, atol=1e-7 * length)
    vertex = np.zeros((len(points) // (ORDER + 1) ** 2, ORDER + 1, ORDER + 1), dtype=bool)
    vertex[:, ::ORDER, ::ORDER] = True
    elements = points.round(9).groupby(["X", "Y", "Z"])["area"].transform("size")
    return np.asarray(held & vertex.ravel() & (elements <= (2 if potting else 1)))
