"""The walls of a structure: its skin, and its stringers' feet and blades."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array
from designpoint.composites import Stiffness
from designpoint.shells._fem.elements import Indices

from .features import Adhesive, Stringer
from .grid import Grid, refuse_too_many
from .surface import Surface

# For a wall that is rigid in transverse shear: S t² / D, where real plies have 0.3 to 4. It lowers
# a cylinder's buckling load by about 0.07 t / R.
_RIGID_SHEAR = 50


class Part(NamedTuple):
    """Elements with one wall, whose mid-plane lies ``offset`` along the director from the nodes.

    A skin that varies over the surface has a wall with a sample for each node of each element.
    """

    name: str
    wall: Stiffness
    offset: float
    elements: Indices


class Bond(NamedTuple):
    """Elements of the skin and of a foot, in pairs, and each one's distance to the bonded face."""

    skin: Indices
    foot: Indices
    faces: tuple[float, float]
    adhesive: Adhesive


class Layout(NamedTuple):
    """``places`` are by element and node. Elements of one ``sheet`` join smoothly."""

    places: Array
    sheets: Indices
    parts: list[Part]
    bonds: list[Bond]


def lay_out(
    surface: Surface, grid: Grid, skin: Stiffness, stringers: Sequence[Stringer], blade_size: float
) -> Layout:
    """Mesh the skin, lay each foot on it node over node, and stand the blades on top."""
    cells = grid.skin()
    blocks, sheets = [np.insert(cells, 2, 0.0, axis=-1)], [0] * len(cells)
    parts, bonds = [Part("skin", skin, 0.0, np.arange(len(cells)))], []

    def add(kind: str, wall: Stiffness, offset: float, places: Array) -> Indices:
        elements = len(sheets) + np.arange(len(places))
        blocks.append(places)
        sheets.extend([int(kind == "blade")] * len(places))
        _join(parts, Part(kind, wall, offset, elements))
        return elements

    for stringer in stringers:
        # The grid joins lines that all but coincide, and a blade must stand on the one it kept.
        y = grid.y[np.abs(surface.apart(grid.y, surface.arc(stringer))).argmin()]
        sign, root = 1 if stringer.side == "outer" else -1, 0.0
        if stringer.adhesive is not None:
            half = max(wall.total_thickness for wall, _ in stringer.steps) / 2
            root = sign * (skin.total_thickness / 2 + half)
            apart, covered = 2 * np.abs(surface.apart(cells[..., 0].mean(axis=1), y)), 0.0
            below, feet = [], []
            for wall, width in stringer.steps:
                below.append(np.flatnonzero((covered < apart) & (apart < width)))
                places = np.insert(cells[below[-1]], 2, root, axis=-1)
                feet.append(add("foot", wall, sign * (wall.total_thickness / 2 - half), places))
                covered = width
            faces = sign * skin.total_thickness / 2, -sign * half
            bonds.append(
                Bond(np.concatenate(below), np.concatenate(feet), faces, stringer.adhesive)
            )
        rows = grid.count(stringer.height / blade_size)
        # From the outside inward, which turns every blade's normal toward greater y.
        lines = np.sort(root + sign * np.linspace(0, stringer.height, rows + 1))[::-1]
        add("blade", stringer.blade, 0.0, np.insert(grid.cells(lines, grid.z)[..., ::-1], 0, y, -1))
    refuse_too_many(len(sheets))
    return Layout(np.concatenate(blocks), np.array(sheets), parts, bonds)


def _join(parts: list[Part], new: Part) -> None:
    """Add elements to the part that has the same wall, or else start "foot 2" and so on."""
    alike = [i for i, part in enumerate(parts) if part.name.startswith(new.name)]
    for i in alike:
        if parts[i].offset == new.offset and _same(parts[i].wall, new.wall):
            parts[i] = parts[i]._replace(elements=np.append(parts[i].elements, new.elements))
            return
    parts.append(new._replace(name=f"{new.name} {len(alike) + 1}" if alike else new.name))


def _same(a: Stiffness, b: Stiffness) -> bool:
    return type(a) is type(b) and all(np.array_equal(v, vars(b)[k]) for k, v in vars(a).items())


def moduli(wall: Stiffness, offset: float = 0.0) -> Array:
    """Return the 8 x 8 stiffness of a wall about nodes that lie ``offset`` below its mid-plane."""
    shear = wall.shear
    if shear is None:
        bending = np.trace(wall.D, axis1=-2, axis2=-1) / np.square(wall.total_thickness)
        shear = _RIGID_SHEAR * bending[..., None, None] * np.eye(2)
    shift = np.eye(6) + offset * np.eye(6, k=3)
    matrix = np.zeros((*np.broadcast_shapes(wall.abd.shape[:-2], shear.shape[:-2]), 8, 8))
    matrix[..., :6, :6], matrix[..., 6:, 6:] = shift.T @ wall.abd @ shift, shear
    return matrix
