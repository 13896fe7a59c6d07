"""Alfano and Bisagni's sandwich shells."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError, UnknownNameError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites import Cylinder, Laminate, Material, nonlinear_buckling
from designpoint.probability import Inputs, Normal

from ._points import METRIC, filled

if TYPE_CHECKING:
    from designpoint import shells

_RADIUS = 350.0
_ANGLE_ERRORS = [f"angle_error{ply}" for ply in range(1, 7)]
_HARMONICS = 110
"""As many as the 220 nodes of the paper's edge can hold."""
_LOW_HARMONICS = 12
"""As many as the default mesh follows. The shorter waves die out close to the edge."""
_EDGE = [f"edge_{wave}{n}" for n in range(1, _HARMONICS + 1) for wave in ("cos", "sin")]
_SOURCES = ["geometric", "E1", "angle", "boundary", "combined"]


class _Sandwich(NamedTuple):
    angles: tuple[float, ...]
    core_thickness: float
    length: float
    half_waves: int
    edge_std: float
    cut_outs: bool = False

    def wall(self, point: Mapping[Any, float]) -> Laminate:
        face, core = Material(point["E1"], 9080, 5290, 0.32), Material.isotropic(350, 0.33, G=150)
        errors = [point.get(name, 0.0) for name in _ANGLE_ERRORS]
        return Laminate(
            np.insert(np.add(self.angles, errors), 3, 0.0),
            [0.131] * 3 + [self.core_thickness] + [0.131] * 3,
            [face] * 3 + [core] + [face] * 3,
        )

    def cylinder(self, point: Mapping[Any, float]) -> Cylinder:
        return Cylinder(_RADIUS, self.length, self.wall(point))


@result
class SandwichCylinder(Result):
    """One of Alfano and Bisagni's shells. ``cylinder`` has the design modulus, E1 = 150 GPa.

    Attributes
    ----------
    cylinder : composites.Cylinder
        The wall and its size, without any cut-outs.
    cut_outs : bool
        Whether the shell has the three holes.
    inputs : Inputs
        The paper's random variables but for the edge's: the imperfection's amplitude ``xi``,
        ``E1``, and the errors of the six face plies' angles.
    edge_inputs : Inputs
        The first 12 harmonics of `edge_series`, which are those that change the load.
    edge_std : float
        The standard deviation of the edge's shortening, over the nominal shortening.
    published : dict
        The paper's loads and shortenings, and its factors at 99% with their loads.

    Examples
    --------
    >>> shell = dp.datasets.iss()
    >>> round(shell.solve(E1=150e3)["load"] / shell.published["perfect_load"], 2)
    1.03
    """

    cylinder: Cylinder
    cut_outs: bool = False
    inputs: Inputs = field(repr=False)
    edge_inputs: Inputs = field(repr=False)
    edge_std: float
    published: dict[str, float]
    units: dict[str, str]
    source: str
    _design: _Sandwich

    def imperfection(self, xi: float) -> Callable[[Array], Array]:
        """Return the paper's axisymmetric sine wave, ``xi`` wall thicknesses high."""
        amplitude = checks.finite("xi", xi) * self.cylinder.laminate.total_thickness
        wavenumber = self._design.half_waves * np.pi / self.cylinder.length
        return lambda z: amplitude * np.sin(wavenumber * z)

    def edge_series(self, harmonics: int = _HARMONICS) -> Inputs:
        """Return the Fourier coefficients of the uneven edge, which are independent and normal.

        Parameters
        ----------
        harmonics : int, default 110
            How many to keep. The paper's mesh holds 110.

        Returns
        -------
        Inputs
            ``edge_cos1``, ``edge_sin1``, ``edge_cos2`` and so on, as shares of the shortening.

        Notes
        -----
        The field's correlation is exp(-d / πR) at a distance d along the edge. Its constant term
        is left out, since that only changes how fast the shell is shortened.

        Examples
        --------
        >>> dp.datasets.sylda().edge_series(1).std.round(4).to_dict()
        {'edge_cos1': 0.0231, 'edge_sin1': 0.0231}
        """
        if checks.count("harmonics", harmonics) > _HARMONICS:
            raise InputError(f"harmonics must be at most {_HARMONICS}, not {harmonics}.")
        return _edge_series(self.edge_std, int(harmonics))

    def edge(self, **point: float) -> Callable[[Array], Array]:
        """Return the loaded edge's shortening over the nominal one, as a function of theta.

        Parameters
        ----------
        **point : float
            As for `structure`. Only the variables of `edge_series` count.

        Returns
        -------
        callable
            It takes angles in degrees from the large hole.

        Examples
        --------
        >>> dp.datasets.sylda().edge(edge_cos1=0.1)([0, 90, 180]).round(3).tolist()
        [1.1, 1.0, 0.9]
        """
        values = self._filled(point)
        cosines, sines = np.reshape([values[name] for name in _EDGE], (-1, 2)).T

        def profile(theta: Array) -> Array:
            phases = np.multiply.outer(np.radians(theta), np.arange(1, _HARMONICS + 1))
            return np.asarray(1 + np.cos(phases) @ cosines + np.sin(phases) @ sines)

        return profile

    def wall(self, **point: float) -> Laminate:
        """Return the sandwich wall at one point.

        Parameters
        ----------
        **point : float
            As for `structure`. Only ``E1`` and the angles' errors count.

        Returns
        -------
        composites.Laminate

        Examples
        --------
        >>> dp.datasets.iss().wall(angle_error1=2).angles.tolist()
        [32.0, -30.0, 0.0, 0.0, 0.0, -30.0, 30.0]
        """
        return self._design.wall(self._filled(point))

    def structure(self, **point: float) -> "shells.Structure":
        """Mesh the shell at one point, for `designpoint.shells`.

        Parameters
        ----------
        **point : float
            Any variables of ``inputs`` and `edge_series`. ``E1`` is by default at its mean, and
            the others are 0. With cut-outs, ``pair_angle`` turns the two small holes about their
            middle, from side by side at 0 to one above the other at 90. ``refinement``, by default
            1, divides the elements' size.

        Returns
        -------
        shells.Structure
            On the default mesh, or a finer one if the point names a harmonic above 12.

        Examples
        --------
        >>> dp.datasets.iss().structure(xi=0.1, edge_cos1=0.02).parts
        ('skin',)
        """
        from designpoint import shells  # Slow to import, and most data sets do without it.

        values = self._filled(point)
        cylinder, wave = self._design.cylinder(values), self.imperfection(values["xi"])
        highest = max((i // 2 + 1 for i, name in enumerate(_EDGE) if name in point), default=0)
        size, refinement = None, checks.positive("refinement", values["refinement"])
        if highest > _LOW_HARMONICS or refinement != 1:
            along, around = np.divide(shells.cylinder(cylinder).element_size, refinement)
            size = (along, around / max(highest / _LOW_HARMONICS, 1))
        holes = _holes(cylinder.length, values["pair_angle"]) if self.cut_outs else []
        return shells.cylinder(
            cylinder,
            imperfection=lambda z, theta: wave(z),
            holes=[shells.Hole(z=z, theta=theta, diameter=across) for z, theta, across in holes],
            uneven_edge=self.edge(**point),
            element_size=size,
        )

    def solve(self, **point: float) -> dict[str, float]:
        """Shorten the shell until it collapses. That takes seconds, or half a minute with cut-outs.

        Parameters
        ----------
        **point : float
            As for `structure`.

        Returns
        -------
        dict
            The greatest ``load``, the ``shortening`` there, and the ``first_instability``.

        Raises
        ------
        ConvergenceError
            If the load never drops, or the mesh is too coarse to trust and so is a finer one. With
            cut-outs, about one run in five is not resolved on the default mesh.

        Examples
        --------
        >>> round(dp.datasets.iss().solve(edge_cos1=0.05)["load"] / 1000)
        559
        """
        from designpoint import shells

        found = shells.collapse(self.structure(**point))
        if found.status == "unverified":
            finer = {"refinement": 1.4 * point.get("refinement", 1.0)}
            found = shells.collapse(self.structure(**point | finer))
        if not found.converged or found.first_instability is None:
            raise ConvergenceError(" ".join(found.notes), state={"load": found.load})
        return {
            "load": found.load,
            "shortening": found.shortening,
            "first_instability": found.first_instability,
        }

    def model(self, x: pd.DataFrame) -> Array:
        """Return the nonlinear buckling loads. A variable left out of ``x`` is at its mean.

        The exception is ``xi``, which is then 0. The solver is the axisymmetric one, so cut-outs
        and an uneven edge need `solve`.
        """
        if self.cut_outs or any(name in x for name in _EDGE):
            raise InputError(
                "model runs the axisymmetric solver, which cannot take "
                f"{'cut-outs' if self.cut_outs else 'an uneven edge'}. Use solve, as in "
                "solvers.PythonSolver(shell.solve)."
            )
        nominal = self._nominal()
        if not any(name in x for name in nominal):
            raise UnknownNameError(f"The points have none of {checks.listing(nominal)}.")
        loads = []
        for row in x.to_dict("records"):
            point = nominal | row
            cylinder = self._design.cylinder(point)
            loads.append(nonlinear_buckling(cylinder, self.imperfection(point["xi"])).load)
        return np.array(loads)

    def _nominal(self) -> dict[Any, float]:
        return dict(self.inputs.mean.to_dict() | {"xi": 0.0})

    def _filled(self, point: Mapping[str, float]) -> dict[str, float]:
        zeros = dict.fromkeys(["pair_angle", *_EDGE] if self.cut_outs else _EDGE, 0.0)
        values = filled(self._nominal() | {"refinement": 1.0} | zeros, point)
        return {name: checks.finite(name, value) for name, value in values.items()}


def _edge_series(std: float, harmonics: int) -> Inputs:
    n = np.arange(1, harmonics + 1)
    # A coefficient's variance is its term in the cosine series of the correlation, exp(-|θ| / π).
    shares = 2 * (1 - (-1.0) ** n / np.e) / (1 + (np.pi * n) ** 2)
    stds = np.repeat(std * np.sqrt(shares), 2)
    return Inputs({name: Normal(0, each) for name, each in zip(_EDGE, stds, strict=False)})


def _holes(length: float, pair_angle: float) -> list[tuple[float, float, float]]:
    """Return each hole's z, theta and diameter."""
    along, around = 46 * np.sin(np.radians(pair_angle)), 46 * np.cos(np.radians(pair_angle))
    turn = np.degrees(around / _RADIUS)
    pair = [(length / 2 + side * along, 180 + side * turn, 46.0) for side in (-1, 1)]
    return [(length / 2, 0.0, 92.0), *pair]


def sylda(*, cut_outs: bool = False) -> SandwichCylinder:
    """Return the scale model of Ariane 5's dual launch system.

    Parameters
    ----------
    cut_outs : bool, default False
        Give it a hole of 92 mm, and two of 46 mm on the opposite side.

    Returns
    -------
    SandwichCylinder

    Examples
    --------
    >>> dp.datasets.sylda(cut_outs=True).published["combined_factor"]
    0.87
    """
    design = _Sandwich((19, -19, 90, 90, -19, 19), 1.5, 620.0, 12, 0.0461, bool(cut_outs))
    if cut_outs:
        return _sandwich(
            design,
            {
                "perfect_load": 294e3,
                "perfect_shortening": 1.45,
                "local_load": 200e3,
                "local_shortening": 0.90,
                "global_load": 287e3,
                "global_shortening": 1.31,
                "perfect_load_mean_E1": 325e3,
                "load_xi_0.1": 259e3,
                "combined_mean": 0.97,
                "combined_cov": 0.04,
            },
            factors=(0.90, 0.93, 0.97, 0.94, 0.87),
            loads=(293e3, 302e3, 315e3, 306e3, 283e3),
        )
    return _sandwich(
        design,
        {
            "perfect_load": 417e3,
            "perfect_shortening": 1.78,
            "perfect_load_mean_E1": 459e3,
            "load_xi_0.1": 304e3,
            "nasa_factor": 0.57,
            "combined_factor_99.99": 0.61,
            "combined_factor_300_runs": 0.70,
            "loss_tripled_xi_std": 0.26,
        },
        factors=(0.73, 0.92, 0.97, 0.89, 0.71),
        loads=(335e3, 422e3, 445e3, 409e3, 326e3),
    )


def iss() -> SandwichCylinder:
    """Return the scale model of Ariane 5's interstage skirt."""
    return _sandwich(
        _Sandwich((30, -30, 0, 0, -30, 30), 2.6, 318.0, 4, 0.0827),
        {
            "perfect_load": 513e3,
            "perfect_shortening": 1.23,
            "perfect_load_mean_E1": 545e3,
            "nasa_factor": 0.64,
        },
        factors=(0.84, 0.96, 0.99, 0.92, 0.79),
        loads=(456e3, 523e3, 540e3, 501e3, 431e3),
    )


def _sandwich(
    design: _Sandwich,
    figures: dict[str, float],
    *,
    factors: tuple[float, ...],
    loads: tuple[float, ...],
) -> SandwichCylinder:
    table = {
        f"{source}_{column}": value
        for column, values in {"factor": factors, "load": loads}.items()
        for source, value in zip(_SOURCES, values, strict=True)
    }
    variables = {"xi": Normal(-0.0083, 0.0316), "E1": Normal(171_420, 6_840)}
    notes = [
        "The std of the angle errors is inferred: the paper's tolerance of ±2° is taken as "
        "three standard deviations.",
        "The paper gives the faces no transverse shear moduli, so only the core shears.",
        "The published boundary and combined factors include an uneven edge, which solve takes "
        "and model does not.",
        "edge_std is inferred: with it, 110 harmonics make the line load on the edge of the "
        "whole shell scatter by the paper's 15%, in a linear analysis. The paper's coarser mesh "
        "may have needed 1.4 times as much. The unevenness grows with the shortening.",
    ]
    if design.cut_outs:
        notes.append(
            "The holes' places are inferred: all at half the length, with the small ones side by "
            "side, opposite the large one. They are not reinforced."
        )
    return SandwichCylinder(
        cylinder=design.cylinder({"E1": 150_000}),
        cut_outs=design.cut_outs,
        inputs=Inputs(variables | dict.fromkeys(_ANGLE_ERRORS, Normal(0, 2 / 3))),
        edge_inputs=_edge_series(design.edge_std, _LOW_HARMONICS),
        edge_std=design.edge_std,
        published=figures | table,
        units=METRIC | {"angle": "degree"},
        source="Alfano and Bisagni (2017), sections 2 to 5 and Tables 1 to 6",
        notes=tuple(notes),
        _design=design,
    )
