"""An input deck of S8R shells, in the keywords that CalculiX shares with Abaqus."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites import Laminate
from designpoint.shells._fem.basis import lobatto, shapes
from designpoint.shells._fem.mesh import Mesh

from .parts import Layout, Part
from .supports import AXIAL, HOOP, RADIAL, Constraints
from .surface import Surface

# The deck's degree of freedom for each of ours, in cylindrical axes and in a flat panel's alike.
_FREEDOMS = 3, 2, 1, 6, 5, 4
# The corners and then the midsides of an S8R element, on a grid of 3 by 3 nodes.
_S8R = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)])
_SANDWICH = 1.5
"""The sum of G t over the true shear stiffness, from which a wall is one. A metal has 1.2."""


class DeckMesh(NamedTuple):
    """Nodes and elements count from 0 here, and from 1 in the deck."""

    places: Array
    positions: Array
    profile: Array
    elements: Array
    """By the structure's element, its piece, and that piece's eight nodes."""
    nearest: Array
    """For each piece of an element, the element's node nearest to its centre."""


def divided(
    surface: Surface, layout: Layout, mesh: Mesh, profile: Array, divisions: int
) -> DeckMesh:
    """Cut each element into ``divisions`` by ``divisions`` pieces."""
    points = np.linspace(-1, 1, 2 * divisions + 1)
    corners = 2 * np.array(list(np.ndindex(divisions, divisions)))
    pieces = (corners[:, None] + _S8R) @ [len(points), 1]
    functions = shapes(mesh.order, points, points)[0][pieces.ravel()]
    places = functions @ layout.places
    first, elements = surface.merge(places)
    nearest = np.abs(points[corners + 1, None] - lobatto(mesh.order)[0]).argmin(axis=-1)
    places = places.reshape(-1, 3)[first]
    places[np.abs(places) < 1e-9 * surface.length] = 0
    return DeckMesh(
        places,
        (functions @ mesh.positions[mesh.elements]).reshape(-1, 3)[first],
        (profile[mesh.elements] @ functions.T).ravel()[first],
        elements.reshape(len(elements), -1, 8),
        nearest @ [mesh.order + 1, 1],
    )


def _line(*values: Any) -> str:
    # CalculiX reads only 20 characters of a number.
    return ", ".join(f"{v:.11g}" if isinstance(v, float) else str(v) for v in values)


def _set(keyword: str, name: str, members: Iterable[int]) -> Iterator[str]:
    numbers = [member + 1 for member in members]
    yield f"*{keyword}, {keyword}={name}"
    yield from (_line(*numbers[i : i + 12]) for i in range(0, len(numbers), 12))


def model_lines(
    surface: Surface, layout: Layout, constraints: Constraints, mesh: DeckMesh
) -> Iterator[str]:
    """Yield the mesh, its walls and its supports. The node set UPPER is left free to be pushed."""
    yield "*HEADING\nA shell under end shortening along Z, written by designpoint"
    yield "*NODE, NSET=SHELL"
    yield from (_line(i + 1, *position) for i, position in enumerate(mesh.positions))
    yield "*ELEMENT, TYPE=S8R, ELSET=SHELL"
    yield from (_line(i + 1, *nodes) for i, nodes in enumerate(mesh.elements.reshape(-1, 8) + 1))
    for part in layout.parts:
        yield from _sections(surface, part, mesh)
    yield from _supports(surface, constraints)
    yield from _ties(layout, mesh)


def _sections(surface: Surface, part: Part, mesh: DeckMesh) -> Iterator[str]:
    """Give a section to each strip of elements, whose plies have the same directions in space."""
    wall, name = part.wall, part.name.upper().replace(" ", "")
    if not isinstance(wall, Laminate):
        raise InputError(f"A deck needs plies, but the {part.name} is a bare Stiffness.")
    count, varies = mesh.elements.shape[1], wall.abd.ndim > 2
    numbers = (count * part.elements[:, None] + np.arange(count)).ravel()
    yield from _set("ELSET", name, numbers)
    centers = mesh.positions[mesh.elements.reshape(-1, 8)[numbers]].mean(axis=1)
    angles = np.degrees(np.arctan2(centers[:, 1], centers[:, 0])) * np.isfinite(surface.radius)
    plies, shear = _plies(wall)
    samples = np.zeros(len(numbers), dtype=int)
    if varies:
        per_element = len(plies) // len(part.elements)
        samples = (per_element * np.arange(len(part.elements))[:, None] + mesh.nearest).ravel()
    # The directions are projected onto each element, so a degree off the normal costs nothing.
    strips, members = np.unique([np.round(angles), samples], axis=1, return_inverse=True)
    materials, orientations = dict[tuple[float, ...], str](), dict[tuple[float, float], str]()
    for number, (around, sample) in enumerate(strips.T):
        axial, hoop, radial = surface.axes(np.radians(around) * np.nan_to_num(surface.radius))
        across, normal = (-radial, hoop) if name.startswith("BLADE") else (hoop, radial)
        layers = []
        for angle, thickness, *constants in plies[int(sample)].tolist():
            if (key := tuple(constants)) not in materials:
                materials[key] = f"{name}_M{len(materials) + 1}"
                yield from _material(materials[key], *constants)
            if (around, angle) not in orientations:
                orientations[around, angle] = f"{name}_O{len(orientations) + 1}"
                fiber = np.cos(np.radians(angle)) * axial + np.sin(np.radians(angle)) * across
                yield f"*ORIENTATION, NAME={orientations[around, angle]}"
                yield _line(*np.round([*fiber, *np.cross(normal, fiber)], 12)) + "\n3, 0."
            layers.append(_line(thickness, "", materials[key], orientations[around, angle]))
        yield from _set("ELSET", f"{name}_S{number + 1}", numbers[members == number])
        offset = f", OFFSET={-part.offset / wall.total_thickness:.11g}" if part.offset else ""
        yield f"*SHELL SECTION, ELSET={name}_S{number + 1}, COMPOSITE{offset}"
        yield from layers
        if shear is not None:
            # Abaqus then ignores the plies' G13 and G23. CalculiX skips this keyword.
            yield "*TRANSVERSE SHEAR STIFFNESS\n" + _line(*shear[[int(sample)] * 2], 0.0)


def _plies(wall: Laminate) -> tuple[Array, Array | None]:
    """Return the angle, thickness, E1, E2, ν12, G12, G13 and G23, by sample and ply.

    For a sandwich, also return each sample's transverse shear stiffness.
    """
    rows = []
    for i, ply in enumerate(wall.materials):
        # S8R elements lock if they are made rigid in shear.
        transverse = (ply.G12, ply.G12) if ply.G13 is None else (ply.G13, ply.G23)
        layer = wall.angles[..., i], wall.ply_thickness[..., i], ply.E1, ply.E2, ply.nu12, ply.G12
        rows.append(np.broadcast_arrays(*layer, *transverse, wall.abd[..., 0, 0])[:-1])
    plies = np.array(rows).reshape(len(rows), 8, -1).transpose(2, 0, 1)
    if wall.shear is None:
        return plies, None
    shear = np.broadcast_to(np.trace(wall.shear, 0, -2, -1) / 2, len(plies))
    thickness, stiffness = plies[..., 1], plies[..., 2] + plies[..., 3]
    # CalculiX shears a whole wall as one, with the stiffness Σ G t.
    excess = np.sum(thickness * plies[..., 6:].mean(axis=-1), axis=1) / shear
    if np.all(excess < _SANDWICH):
        plies[..., 6:] /= excess[:, None, None]
        return plies, None
    # A sandwich's stiffness goes to the plies that carry the load. Spread evenly, it would let the
    # faces buckle in spurious modes at a third of the crimping load.
    shares = stiffness / np.sum(thickness * stiffness, axis=1, keepdims=True)
    plies[..., 6:] = (shear[:, None] * shares)[..., None]
    return plies, shear


def _material(
    name: str, e1: float, e2: float, nu12: float, g12: float, g13: float, g23: float
) -> Iterator[str]:
    yield f"*MATERIAL, NAME={name}\n*ELASTIC, TYPE=ENGINEERING CONSTANTS"
    # Without Poisson's effect through the thickness, a solid shell is in plane stress too.
    yield _line(e1, e2, e2, nu12, 0.0, 0.0, g12, g13) + "\n" + _line(g23)


def _supports(surface: Surface, constraints: Constraints) -> Iterator[str]:
    held, upper = constraints.held.copy(), constraints.reaction[:, AXIAL] != 0
    yield from _set("NSET", "UPPER", np.flatnonzero(upper))
    local = held.any(axis=1) & ~held[:, HOOP:].all(axis=1)
    if np.isfinite(surface.radius) and local.any():
        yield from _set("NSET", "CYLINDRICAL", np.flatnonzero(local))
        yield "*TRANSFORM, NSET=CYLINDRICAL, TYPE=C\n0., 0., 0., 0., 0., 1."
    held[upper, AXIAL] = False
    yield "*BOUNDARY"
    for node, freedom in np.argwhere(held):
        yield _line(node + 1, _FREEDOMS[freedom], _FREEDOMS[freedom])


def _ties(layout: Layout, mesh: DeckMesh) -> Iterator[str]:
    count = mesh.elements.shape[1]
    for number, bond in enumerate(layout.bonds, 1):
        faces = ("SPOS", "SNEG") if bond.faces[0] > 0 else ("SNEG", "SPOS")
        for name, elements, face in zip(("SKIN", "FOOT"), bond[:2], faces, strict=True):
            pieces = count * elements[:, None] + np.arange(count)
            yield from _set("ELSET", f"BOND{number}_{name}", pieces.ravel())
            yield f"*SURFACE, NAME=BOND{number}_{name}_FACE\nBOND{number}_{name}, {face}"
        yield f"*TIE, NAME=BOND{number}, POSITION TOLERANCE={abs(bond.faces[0]):.6g}"
        yield f"BOND{number}_SKIN_FACE, BOND{number}_FOOT_FACE"


def buckling_lines(constraints: Constraints, force: float, modes: int) -> Iterator[str]:
    """Yield a linear buckling analysis under this force. Two nodes push and tilt the end."""
    held, shortening, tilt, reaction = constraints
    push = len(held) + 1
    yield f"*NODE, NSET=PUSH\n{push}, 0., 0., 0.\n*NODE, NSET=TILT\n{push + 1}, 0., 0., 0."
    yield "*BOUNDARY\nPUSH, 1, 2\nTILT, 1, 3\n*EQUATION"
    for node in np.flatnonzero(reaction[:, AXIAL]):
        terms = push, 3, shortening[node, AXIAL], push + 1, 3, -tilt[node, AXIAL]
        yield "3\n" + _line(node + 1, 3, 1.0, *terms)
    if tilt.any():
        yield "*STEP\n*STATIC\n*BOUNDARY\nTILT, 3, 3, 1.\n*END STEP"
    yield "*STEP, PERTURBATION" if tilt.any() else "*STEP"
    yield f"*BUCKLE\n{modes}, 1e-6, {max(4 * modes, 40)}, 1000"
    yield f"*BOUNDARY\nTILT, 3, 3, 0.\n*CLOAD\n{_line('PUSH', 3, -force)}\n*NODE FILE\nU\n*END STEP"


def static_lines(
    surface: Surface, constraints: Constraints, mesh: DeckMesh, shortening: float, force: float
) -> Iterator[str]:
    """Yield nonlinear steps: the tilt and the perturbation load, and then the end shortening."""

    def step(increment: float, pushed: float, *loads: str) -> Iterator[str]:
        yield f"*STEP, NLGEOM, INC=1000\n*STATIC\n{increment}, 1., 1e-4, {increment}\n*BOUNDARY"
        # Node by node, since CalculiX misreports the reaction of a node that drives equations.
        moves = (constraints.tilt + pushed * constraints.shortening)[:, AXIAL]
        for node in np.flatnonzero(constraints.reaction[:, AXIAL]):
            yield _line(node + 1, 3, 3, moves[node])
        yield from loads
        yield "*NODE PRINT, NSET=UPPER, TOTALS=ONLY\nRF\n*NODE FILE\nU\n*END STEP"

    if force:
        y, z, offset = mesh.places.T
        distance = np.hypot(surface.apart(y, surface.middle), z - surface.length / 2)
        node = int(np.where(offset == 0, distance, np.inf).argmin())
        x, y, _ = -force * surface.axes(y[node])[RADIAL]
        yield from step(0.5, 0.0, "*CLOAD", _line(node + 1, 1, x), _line(node + 1, 2, y))
    elif constraints.tilt.any():
        yield from step(1.0, 0.0)
    yield from step(0.1, shortening)
