"""How far a load can be trusted: whether the mesh resolves the buckles, and shell theory holds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.composites._cylinder import shell_theory_notes
from designpoint.shells._fem.basis import gauss
from designpoint.shells._fem.model import Model
from designpoint.shells._fem.shell_element import nodal_strains
from designpoint.shells._structure.structure import Structure

_LARGEST_SHARE = 0.08
"""On generated cylinders, the load was too high by a third to a half of this share."""
_COARSEST = 1.25
"""Times the default size. A coarser mesh can miss the first mode and resolve a later one well."""
_CRIMPING = 0.8
"""The axial force per width, over the transverse shear stiffness."""


class Verdict(NamedTuple):
    """What a result says of itself."""

    status: Status
    notes: list[str]
    unresolved: float


def unresolved_share(model: Model, state: Array) -> float:
    """Return the share of the bending energy that lies in the elements' highest polynomials.

    Where the mesh resolves a shape, the Legendre series of its curvatures has died out by then.
    """
    order = model.mesh.order
    points, weights = gauss(order + 1)
    # The weighted strains hold the root of the quadrature weight, so this matrix is orthogonal.
    series = np.sqrt(weights[:, None] * (np.arange(order + 1) + 0.5)) * legendre.legvander(
        points, order
    )
    strains = model.groups[0].weighted_strains(model.change(state))
    bending = np.kron(series, series).T @ strains[..., 3:6]
    energy = np.sum(bending**2, axis=(0, 2)).reshape(order + 1, -1)
    # A state that hardly bends has no buckles to resolve.
    total = max(energy.sum(), 1e-3 * np.sum(strains**2), np.finfo(float).tiny)
    return float((energy.sum() - energy[:-2, :-2].sum()) / total)


def greatest_compression(structure: Structure, state: Array) -> float:
    """Return the skin's greatest axial force per width."""
    _, wall, _, elements = structure._layout.parts[0]
    strains = nodal_strains(structure._mesh, elements, structure._model.change(state))
    return float(-np.sum(wall.abd[..., 0, :] * strains.reshape(-1, 8)[:, :6], axis=-1).min())


def judge(
    structure: Structure, load: float, compression: float, shapes: Iterable[Array]
) -> Verdict:
    """Judge a load, with its `greatest_compression` and the states that show its buckles."""
    surface, skin = structure._surface, structure._skin
    # Stringers carry their share, at the skin's strain.
    stiffness = [
        structure._mesh.element_areas[part.elements].sum()
        / np.linalg.inv(part.wall.A)[..., 0, 0].mean()
        for part in structure._layout.parts
    ]
    line_load = load / surface.width * stiffness[0] / sum(stiffness)
    theory, doubts = shell_theory_notes(skin, surface.radius, line_load), [*structure._doubts]
    unresolved = max(unresolved_share(structure._model, shape) for shape in shapes)
    if unresolved > _LARGEST_SHARE or structure._coarseness > _COARSEST:
        finer = np.divide(structure.element_size, max(1.4, structure._coarseness))
        doubts.append(
            "The mesh is too coarse for the buckles, so the load may be several percent too high, "
            f"or more. Try element_size=({finer[0]:.3g}, {finer[1]:.3g})."
        )
    flexibility = 0.0 if skin.shear is None else np.linalg.inv(skin.shear)[0, 0]
    if line_load * flexibility > _CRIMPING:
        doubts.append(
            "The wall is near shear crimping, whose waves are shorter than any mesh resolves. The "
            "faces' own bending stiffness, and their wrinkling, are left out."
        )
    elif compression * flexibility > 1:
        theory.append(
            "The compression passes the wall's transverse shear stiffness in one place, such as a "
            "hole's edge. The core may crimp there before this load is reached."
        )
    return Verdict("unverified" if doubts else "converged", doubts + theory, unresolved)
