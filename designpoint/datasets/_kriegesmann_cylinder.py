"""Kriegesmann's cylinder with random imperfections, material, wall thickness and edge tilt."""

from collections.abc import Iterable
from dataclasses import field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from designpoint._core.errors import ConvergenceError
from designpoint._core.result import Result, result
from designpoint.composites import (
    Cylinder,
    ImperfectionField,
    Laminate,
    Material,
    RandomImperfection,
    align_imperfections,
    random_imperfection,
)
from designpoint.probability import Inputs, Normal, Uniform

from ._measured import material_statistics
from ._points import METRIC, filled

if TYPE_CHECKING:
    from designpoint import shells

_RADIUS, _LENGTH = 250.0, 500.0
_ANGLES = {"angle1": 24.0, "angle2": -24.0, "angle3": 41.0, "angle4": -41.0}
# In kN: Table 6-4's mean and std; Table 6-6's std; and Table 6-9.
_MOMENTS = {
    "fosm": (24.36, 2.25),
    "sotm": (23.10, 2.20),
    "isoa": (23.10, 2.53),
    "sosm": (23.10, 3.53),
    "sampling": (24.06, 2.75),
}
_SOURCES = {"geometry": 1.17, "material": 0.41, "wall_thickness": 1.45, "tilt": 1.67}
_DESIGN_LOADS = {
    "isoa_99.9": (15.3, 8.5, 7.0, 14.8),
    "isoa_99": (17.2, 9.5, 9.0, 16.0),
    "convex": (17.1, 9.8, 11.7, 16.7),
    "nasa": (10.2, 5.5, 7.2, 6.9),
    "n1": (17.4, 14.7, 13.8, 20.2),
}


@result
class KriegesmannCylinder(Result):
    """A cylinder of four plies with R/t = 500, and the scatter of the shells Z15 to Z26.

    Attributes
    ----------
    nominal : dict
        Every variable that the methods take: the means of ``inputs``, and the plies' ``angle1``
        to ``angle4``, from the inside.
    inputs : Inputs
        The variables of ``geometry``; the moduli; the ``wall_thickness``; and the loaded edge's
        ``tilt`` and ``tilt_direction``, in degrees.
    geometry : composites.RandomImperfection
        The imperfection field.
    published : DataFrame
        The buckling load's ``mean`` and ``std`` by each method (Table 6-4).
    published_sources : Series
        Its std by ISOA from each source of scatter alone (Table 6-6).
    design_loads : DataFrame
        Those of five approaches, in the layups of Z07, Z09, Z10 and Z12 (Table 6-9). The last two
        are of Hühne's shells, whose material and length differ: see `z_cylinders`.

    Examples
    --------
    >>> dp.datasets.kriegesmann_cylinder().design_loads.loc["Z07", "convex"].item()
    17100.0
    """

    nominal: dict[str, float] = field(repr=False)
    inputs: Inputs = field(repr=False)
    geometry: RandomImperfection = field(repr=False)
    published: pd.DataFrame
    published_sources: pd.Series = field(repr=False)
    design_loads: pd.DataFrame
    units: dict[str, str]
    source: str

    def cylinder(self, **point: float) -> Cylinder:
        """Return the perfect shell.

        Parameters
        ----------
        **point : float
            Variables of ``nominal``. The others keep their values.

        Returns
        -------
        composites.Cylinder

        Examples
        --------
        >>> float(dp.datasets.kriegesmann_cylinder().cylinder().laminate.total_thickness)
        0.479
        """
        x = filled(self.nominal, point)
        ply = Material(x["E1"], x["E2"], x["G12"], 0.277)
        wall = Laminate([x[name] for name in _ANGLES], x["wall_thickness"] / 4, ply)
        return Cylinder(_RADIUS, self.geometry.mean.length, wall)

    def structure(self, **point: float) -> "shells.Structure":
        """Mesh the shell, with its imperfection and its tilted edge.

        Parameters
        ----------
        **point : float
            As for `cylinder`.

        Returns
        -------
        shells.Structure

        Examples
        --------
        >>> dp.datasets.kriegesmann_cylinder().structure(tilt=0.009).parts
        ('skin',)
        """
        # Loaded here, because its compiler takes a second to import.
        from designpoint import shells

        x = filled(self.nominal, point)
        return shells.cylinder(
            self.cylinder(**point),
            imperfection=self.geometry.at(x),
            tilt=x["tilt"],
            tilt_direction=x["tilt_direction"],
        )

    def solve(self, **point: float) -> float:
        """Return the buckling load: the first instability, at which a test under force would end.

        Parameters
        ----------
        **point : float
            As for `cylinder`.

        Returns
        -------
        float

        Raises
        ------
        ConvergenceError
            If the analysis has not converged. A `solvers.PythonSolver` stores the run as failed.

        Examples
        --------
        >>> shell = dp.datasets.kriegesmann_cylinder()
        >>> solver = dp.solvers.PythonSolver(shell.solve, names=shell.inputs.names)
        """
        from designpoint import shells

        found = shells.collapse(self.structure(**point), until="first_instability")
        if not found.converged:
            raise ConvergenceError(" ".join(found.notes))
        return found.load


def kriegesmann_cylinder(fields: Iterable[ImperfectionField] | None = None) -> KriegesmannCylinder:
    """Return the random cylinder of Kriegesmann's chapters 6 and 8.

    Parameters
    ----------
    fields : iterable of composites.ImperfectionField, optional
        The measured imperfections of some specimens. Those of Z15 to Z26 are not public, so by
        default ten synthetic ones stand in for them.

    Returns
    -------
    KriegesmannCylinder

    Examples
    --------
    >>> dp.datasets.kriegesmann_cylinder().inputs.dimension
    15
    """
    specimens = align_imperfections(_synthetic_fields() if fields is None else fields, mode=(0, 2))
    geometry = random_imperfection(specimens)
    inputs = (
        geometry.inputs
        | material_statistics("Z15-Z26").inputs[["E1", "E2", "G12", "wall_thickness"]]
        | {"tilt": Normal(0.01157, 0.00274), "tilt_direction": Uniform(0, 360)}
    )
    notes = ["The thesis fitted the tilt to the tests. Its direction is taken as uniform."]
    if fields is None:
        notes.append("The imperfections are synthetic, so the loads are not those of Z15 to Z26.")
    return KriegesmannCylinder(
        nominal=_ANGLES | inputs.mean.to_dict(),
        inputs=inputs,
        geometry=geometry,
        published=1e3 * pd.DataFrame(_MOMENTS, ["mean", "std"]).T,
        published_sources=1e3 * pd.Series(_SOURCES),
        design_loads=1e3 * pd.DataFrame(_DESIGN_LOADS, ["Z07", "Z09", "Z10", "Z12"]),
        units=METRIC | {"angle": "degree"},
        source="Kriegesmann (2012), chapter 6",
        notes=tuple(notes),
    )


def _synthetic_fields() -> list[ImperfectionField]:
    """Return ten shells from one mandrel: its shape, and each one's own of half that size.

    The spectrum has the order of magnitude of Z07 to Z12: tenths of a millimetre in the long
    waves, and a micrometre in the shortest.
    """
    along, around = np.ogrid[:11, :21]
    spectrum = 0.2 / (1 + 3 * along**2 + (around / 3.5) ** 3)
    # A scan's fit takes out the radius, and the offset and lean of the axis.
    spectrum[:2, :2] = 0
    # This generator's numbers, unlike the newer one's, are the same in every version of NumPy.
    mandrel, *own = np.random.RandomState(0).normal(size=(11, 2, *spectrum.shape)) * spectrum
    return [
        ImperfectionField(cos=cos, sin=sin * (around > 0), length=_LENGTH)
        for cos, sin in mandrel + np.multiply(own, 0.5)
    ]
