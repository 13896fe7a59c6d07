"""A loaded structure: its displacements, ply stresses and bond tractions."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import spatial

from designpoint._core import checks
from designpoint._core.errors import InputError, warn
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites import (
    Failure,
    Laminate,
    PlyStresses,
    Strength,
    bond_failure,
    first_ply_failure,
    ply_stresses,
)
from designpoint.shells._fem.basis import ORDER
from designpoint.shells._fem.bond_element import Bonds
from designpoint.shells._fem.shell_element import nodal_strains
from designpoint.shells._structure.parts import Part
from designpoint.shells._structure.structure import Structure

Strengths = Strength | Sequence[Strength | None]


@result
class State(Result):
    """A structure at one point of its load curve.

    Attributes
    ----------
    shortening, load : float
    equilibrium : bool
        False only for the last state of a collapse, if that was caught in the middle of a snap.
    structure : Structure

    Examples
    --------
    >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.0))
    >>> plate = dp.shells.panel(sheet, length=100, width=100)
    >>> state = dp.shells.collapse(plate, max_shortening=0.01).states[-1]
    >>> round(state.load), round(state.ply_stresses().stress.min())
    (700, -7)
    """

    shortening: float
    load: float
    equilibrium: bool = True
    structure: Structure = field(repr=False, metadata={"json": False})
    _state: Array

    def displacement(self, z: ArrayLike, theta: ArrayLike) -> Array:
        """Return the skin's axial, hoop and outward displacement, along a last axis of three.

        ``z`` and ``theta`` broadcast together. On a panel, ``theta`` is the arc y.
        """
        return self.structure._interpolate(self._state.reshape(-1, 6)[:, :3], z, theta)

    def points(self, part: str = "skin") -> pd.DataFrame:
        """Return where the samples of `ply_stresses` lie, or for ``"bond"`` `bond_tractions`.

        They are the nodes of each element, so a node comes once for each element that it is in.
        The columns are those of `Structure.nodes`, and the ``area`` that each point stands for.
        """
        structure = self.structure
        if part == "bond":
            self._bonds()
            elements = np.concatenate([bond.skin for bond in structure._layout.bonds])
        else:
            elements = self._part(part).elements
        nodes = structure.nodes.iloc[structure._mesh.elements[elements].ravel()]
        areas = structure._mesh.element_areas[elements].ravel()
        return nodes.reset_index(drop=True).assign(area=areas)

    def ply_stresses(
        self, part: str = "skin", *, at: tuple[ArrayLike, ArrayLike] | None = None
    ) -> PlyStresses:
        """Return the strains and stresses in each ply, for `composites.first_ply_failure`.

        Parameters
        ----------
        part : str, default "skin"
            One of `Structure.parts`. There is a sample for each of its `points`.
        at : (z, theta), optional
            Places on the skin, such as a gauge's, to take instead. On a panel they are (z, y).

        Returns
        -------
        composites.PlyStresses
        """
        structure, (_, wall, offset, elements) = self.structure, self._part(part)
        if not isinstance(wall, Laminate):
            raise InputError(f"The {part} is a bare Stiffness, which has no plies.")
        change = structure._model.change(self._state)
        strains = nodal_strains(structure._mesh, elements, change).reshape(-1, 8)
        strains[:, :3] += offset * strains[:, 3:6]
        resultants = (wall.abd @ strains[:, :6, None])[..., 0].T
        names = "Nx", "Ny", "Nxy", "Mx", "My", "Mxy"
        found = ply_stresses(wall, **dict(zip(names, resultants, strict=True)))
        if at is None:
            return found
        if part != "skin":
            raise InputError(f"at= takes places on the skin. For the {part}, look at its points.")
        places = structure._locate(*at)

        def there(values: Array) -> Array:
            by_element = values.reshape(len(elements), -1, *values.shape[1:])
            return places.interpolate(by_element[places.elements])

        return dataclasses.replace(
            found,
            stress=there(found.stress),
            strain=there(found.strain),
            midplane=there(found.midplane),
        )

    def bond_tractions(self, *, averaging: float | None = None) -> Array:
        """Return the tractions under the stringers' feet, for `composites.bond_failure`.

        Parameters
        ----------
        averaging : float, optional
            Average across the foot, with weights that fall linearly to zero at this distance. That
            is what a mesh of linear elements of this width finds at its nodes.

        Returns
        -------
        ndarray
            A row for each of ``points("bond")``: the peel stress, positive in tension, and the
            shear stresses along the axis and around it.

        Notes
        -----
        They peak within a wall thickness or so of a foot's edge. The value at the edge itself is
        a mean over its point's area, and grows as the mesh is refined. The average does not.
        """
        change = self.structure._model.change(self._state)
        found = np.concatenate([bond.tractions(change) for bond in self._bonds()]).reshape(-1, 3)
        if averaging is None:
            return found
        width, points = checks.positive("averaging", averaging), self.points("bond")
        # Stretched along the axis, so that only the points of one cross-section are neighbours.
        rows = np.unique(points["z"].round(9), return_inverse=True)[1]
        tree = spatial.KDTree(np.column_stack([points[["X", "Y"]] / width, 2 * rows]))
        weights = tree.sparse_distance_matrix(tree, 1, output_type="coo_matrix")
        apart = weights.data > 0
        reached = np.bincount(weights.row, apart).reshape(-1, ORDER + 1, ORDER + 1)
        if not reached[:, ::ORDER, ::ORDER].all():
            warn(
                f"averaging={width:g} does not reach from one node to the next, so the tractions "
                "still depend on the mesh. Use a smaller element_size."
            )
        weights.data = (1 - weights.data) * points["area"].to_numpy()[weights.col]
        return np.asarray(weights @ found / (weights @ np.ones((len(found), 1))))

    def failure_indices(
        self,
        strength: Strengths,
        *,
        criterion: str = "hashin",
        bond_strength: tuple[float, float] | None = None,
        averaging: float | None = None,
    ) -> pd.Series:
        """Return the greatest failure index in each part, and in the bond. 1 is failure.

        Parameters
        ----------
        strength : composites.Strength or list of them
            That of every ply. Without stringers, it may be a list with one for each ply.
        criterion : str, default "hashin"
            As for `composites.ply_failure`.
        bond_strength : (peel, shear), optional
            The adhesive's strengths. Stringers with a foot need them.
        averaging : float, optional
            As for `bond_tractions`. A bond needs it, since its peak traction depends on the mesh.
            Use the element width with which the strengths were found from tests.

        Returns
        -------
        Series
            By `Structure.parts`, and ``"bond"``.

        Examples
        --------
        >>> sheet = dp.composites.Laminate([0], 1.0, dp.composites.Material.isotropic(70e3, 0.0))
        >>> plate = dp.shells.panel(sheet, length=100, width=100)
        >>> state = dp.shells.collapse(plate, max_shortening=0.01).states[-1]
        >>> state.failure_indices(dp.composites.Strength(*[70] * 5)).round(3).to_dict()
        {'skin': 0.1}
        """
        found = self._failures(strength, criterion, bond_strength, averaging)
        return pd.Series({part: failure.index.max() for part, failure in found.items()})

    def _failures(
        self, strength: Strengths, criterion: str, bond: Any, averaging: float | None
    ) -> dict[str, Failure]:
        found = {}
        for part in self.structure.parts:
            try:
                found[part] = first_ply_failure(
                    self.ply_stresses(part), strength, criterion=criterion
                )
            except InputError as error:
                raise InputError(f"Cannot judge the {part}: {error}") from error
        if self.structure._layout.bonds or bond is not None:
            self._bonds()
            if not isinstance(bond, Collection) or len(bond) != 2 or averaging is None:
                raise InputError(
                    "To judge the stringers' bond, give bond_strength=(peel, shear), and the "
                    "width across the foot over which its tractions count, as averaging."
                )
            peel, shear = (checks.positive("bond_strength", value) for value in bond)
            found["bond"] = bond_failure(
                self.bond_tractions(averaging=averaging), normal_strength=peel, shear_strength=shear
            )
        return found

    def _bonds(self) -> list[Bonds]:
        if not self.structure._layout.bonds:
            raise InputError("The structure has no stringer with a foot, and so no bond.")
        return [group for group in self.structure._model.groups if isinstance(group, Bonds)]

    def _part(self, name: str) -> Part:
        checks.one_of("part", name, self.structure.parts)
        return self.structure._layout.parts[self.structure.parts.index(name)]
