"""A meshed and supported shell."""

import dataclasses
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites import Stiffness
from designpoint.shells._fem.basis import lobatto
from designpoint.shells._fem.bond_element import Bonds
from designpoint.shells._fem.mesh import Mesh, mesh_of
from designpoint.shells._fem.model import Model, Supports
from designpoint.shells._fem.shell_element import shell_elements
from designpoint.shells._solution.eigenmodes import LinearProblem

from . import deck
from .locate import Located, locate
from .parts import Layout, moduli
from .supports import ABOUT_AXIS, Constraints, Edges, on_sides
from .surface import Surface


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Structure:
    """A meshed and supported shell, as `cylinder` and `panel` build it.

    Attributes
    ----------
    element_size : tuple of float
        The greatest length of an element along the axis, and its greatest width around it.
    n_elements, n_nodes : int
    parts : tuple of str
        ``"skin"``, and ``"foot"`` and ``"blade"`` if there are stringers. Feet and blades with
        another laminate than the first are ``"foot 2"``, ``"blade 2"`` and so on.
    nodes : DataFrame
        Each node's ``z``, its ``theta`` or ``y``, its ``offset`` outward from the skin, and its
        global ``X``, ``Y`` and ``Z`` with the imperfection.

    Examples
    --------
    >>> structure = dp.shells.cylinder(dp.datasets.z_cylinders()["Z07"], element_size=65)
    >>> structure.n_elements, structure.parts
    (200, ('skin',))
    """

    element_size: tuple[float, float]
    _coarseness: float
    """The element size over the default one."""
    _surface: Surface
    _layout: Layout
    _edges: Edges
    _skin: Stiffness
    """The nominal wall."""
    _skin_moduli: Array
    """The skin's 8 x 8 stiffness, as one matrix or by element and Gauss point."""
    _places: Array
    _profile: Array
    _mesh: Mesh
    _doubts: tuple[str, ...]
    """Notes on what the mesh misses of the functions that it was given."""

    @property
    def n_elements(self) -> int:
        """The number of shell elements."""
        return len(self._mesh.elements)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self._places)

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the walls."""
        return tuple(part.name for part in self._layout.parts)

    @property
    def nodes(self) -> pd.DataFrame:
        """Where each node lies."""
        y, z, offset = self._places.T
        place = {"z": z, self._surface.around: self._surface.to_user(y), "offset": offset}
        return pd.DataFrame(place | dict(zip("XYZ", self._mesh.positions.T, strict=True)))

    def write_deck(
        self,
        path: str | PathLike[str],
        *,
        shortening: float | None = None,
        perturbation_load: float = 0.0,
        modes: int = 5,
        divisions: int = 3,
    ) -> Path:
        """Write an input deck for CalculiX, in the keywords that it shares with Abaqus.

        Parameters
        ----------
        path : path
            The file to write, usually with the suffix ``.inp``.
        shortening : float, optional
            Ask for a geometrically nonlinear static step up to this end shortening. By default
            the deck asks for linear buckling.
        perturbation_load : float, default 0
            An inward force at the default place of `collapse`, which goes on before that step.
        modes : int, default 5
            The number of buckling modes.
        divisions : int, default 3
            Each element becomes this many S8R elements along each side, at least 2.

        Returns
        -------
        Path

        Notes
        -----
        The buckling factors are loads: the deck pushes the upper end with a load of 1.
        The manual lists what a deck cannot hold.

        Examples
        --------
        >>> structure = dp.shells.cylinder(dp.datasets.z_cylinders()["Z07"], element_size=130)
        >>> "*BUCKLE" in structure.write_deck("z07.inp").read_text()
        True
        """
        if self._edges.side_spring:
            raise InputError(
                "CalculiX has no rotational spring for shells. Write the deck of the same panel "
                "without side_spring, or with clamped sides, which bound it."
            )
        surface, divisions = self._surface, checks.count("divisions", divisions, minimum=2)
        mesh = deck.divided(surface, self._layout, self._mesh, self._profile, divisions)
        supports = self._edges.constraints(surface, mesh.places, mesh.profile)
        lines = list(deck.model_lines(surface, self._layout, supports, mesh))
        force = checks.finite("perturbation_load", perturbation_load)
        if shortening is not None:
            shortening = checks.positive("shortening", shortening)
            if force:
                self._locate(surface.length / 2, surface.middle)
            lines += deck.static_lines(surface, supports, mesh, shortening, force)
        elif force:
            raise InputError("A perturbation load needs a nonlinear step: give shortening too.")
        else:
            lines += deck.buckling_lines(supports, self._unit_push(), checks.count("modes", modes))
        Path(path).write_text("\n".join(lines) + "\n", encoding="ascii")
        return Path(path)

    def __repr__(self) -> str:
        shape = "cylinder" if self._surface.closed else "panel"
        along, around = self.element_size
        return f"Structure({shape}, {self.n_elements} elements of up to {along:.3g} x {around:.3g})"

    def __getstate__(self) -> dict[str, Any]:
        # The model is a hundred times the size of what it is built from.
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def _moved(self, displacements: Array) -> "Structure":
        """Return the structure with its nodes moved, free of stress."""
        peak = np.abs(displacements).max()
        if peak > 0.1 * min(self._surface.radius, self._surface.width):
            raise InputError(
                f"The imperfection reaches {peak:.3g}, over a tenth of the radius or the width. "
                "Give the deviation from the perfect wall, in the unit of its size."
            )
        mesh = self._mesh
        positions = mesh.positions + displacements
        moved = mesh_of(positions, mesh.elements, self._layout.sheets)
        # A bond is free of stress in a rigid turn only if its two faces meet exactly.
        for skin, foot, (to_bond, from_foot), _ in self._layout.bonds:
            normals = moved.directors[mesh.fibers[skin]]
            lift = (to_bond - from_foot) * normals
            positions[mesh.elements[foot]] = positions[mesh.elements[skin]] + lift
            moved.directors[mesh.fibers[foot]] = normals
        return dataclasses.replace(self, _mesh=moved)

    @cached_property
    def _constraints(self) -> Constraints:
        return self._edges.constraints(self._surface, self._places, self._profile)

    @cached_property
    def _model(self) -> Model:
        mesh, configuration = self._mesh, self._mesh.configuration
        walls = np.empty((*mesh.elements.shape, 8, 8))
        for name, wall, offset, elements in self._layout.parts:
            walls[elements] = self._skin_moduli if name == "skin" else moduli(wall, offset)
        groups = [shell_elements(mesh.vectors, configuration, walls)]
        for skin, foot, faces, adhesive in self._layout.bonds:
            vectors = np.hstack([mesh.vectors[skin], mesh.vectors[foot]])
            groups.append(Bonds(vectors, configuration, faces, *adhesive.stiffness))
        springs = np.zeros((self.n_nodes, 6))
        springs[:, ABOUT_AXIS] = self._edges.side_spring * self._side_lengths()
        supports = Supports(self._surface.axes(self._places[:, 0]), self._constraints.held, springs)
        centers = self._layout.places[..., :2].mean(axis=1)
        centers = np.concatenate([centers, *(centers[bond.skin] for bond in self._layout.bonds)])
        return Model(mesh, groups, supports, centers)

    def _unit_push(self) -> float:
        """Return the force that works on the nominal shortening when the axial load is 1."""
        _, shortening, _, reaction = (values.ravel() for values in self._constraints)
        if np.array_equal(shortening, reaction):
            return 1.0
        forces = LinearProblem(self._model, self._skin.total_thickness).solve(shortening).forces
        return float(shortening @ forces / (reaction @ forces))

    def _side_lengths(self) -> Array:
        """Return the length of side edge that belongs to each node."""
        elements, weights = self._mesh.elements, lobatto(self._mesh.order)[1]
        on_side = on_sides(self._surface, self._places)[elements]
        z = np.ma.array(self._places[elements, 1], mask=~on_side)
        # In every element, s is the coordinate that runs along a side edge.
        lengths = np.ma.ptp(z, axis=1).filled(0)[:, None] / 2 * np.tile(weights, len(weights))
        return np.bincount(elements[on_side], lengths[on_side], self.n_nodes)

    def _locate(self, z: ArrayLike, around: ArrayLike) -> Located:
        return locate(self._surface, self._layout.places[self._layout.parts[0].elements], z, around)

    def _interpolate(self, values: Array, z: ArrayLike, around: ArrayLike) -> Array:
        """Interpolate values at the nodes to places on the skin."""
        found = self._locate(z, around)
        return found.interpolate(values[self._mesh.elements[found.elements]])
