"""Alfano and Bisagni's sandwich shells."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import UnknownNameError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites import Cylinder, Laminate, Material, nonlinear_buckling
from designpoint.probability import Inputs, Normal


class _Sandwich(NamedTuple):
    angles: tuple[float, ...]
    core_thickness: float
    length: float
    half_waves: int

    def cylinder(self, e1: float, errors: Any = 0.0) -> Cylinder:
        face, core = Material(e1, 9080, 5290, 0.32), Material.isotropic(350, 0.33, G=150)
        laminate = Laminate(
            np.insert(np.add(self.angles, errors), 3, 0.0),
            [0.131] * 3 + [self.core_thickness] + [0.131] * 3,
            [face] * 3 + [core] + [face] * 3,
        )
        return Cylinder(350.0, self.length, laminate)


_ANGLE_ERRORS = [f"angle_error{ply}" for ply in range(1, 7)]


@result
class SandwichCylinder(Result):
    """One of Alfano and Bisagni's shells. ``cylinder`` has the design modulus, E1 = 150 GPa.

    ``inputs`` are the paper's random variables: the imperfection's amplitude ``xi``, ``E1``, and
    the errors of the six face plies' angles. ``published`` has its loads and its factors at 99%.
    """

    cylinder: Cylinder
    inputs: Inputs = field(repr=False)
    published: dict[str, float]
    units: dict[str, str]
    source: str
    _design: _Sandwich

    def imperfection(self, xi: float) -> Callable[[Array], Array]:
        """Return the paper's axisymmetric sine wave, ``xi`` wall thicknesses high."""
        amplitude = checks.finite("xi", xi) * self.cylinder.laminate.total_thickness
        wavenumber = self._design.half_waves * np.pi / self.cylinder.length
        return lambda z: amplitude * np.sin(wavenumber * z)

    def model(self, x: pd.DataFrame) -> Array:
        """Return the nonlinear buckling loads. A variable left out of ``x`` is at its mean.

        The exception is ``xi``, which is then 0.
        """
        nominal = self.inputs.mean.to_dict() | {"xi": 0.0}
        if not any(name in x for name in nominal):
            raise UnknownNameError(f"The points have none of {checks.listing(nominal)}.")
        loads = []
        for row in x.to_dict("records"):
            point = nominal | row
            cylinder = self._design.cylinder(point["E1"], [point[k] for k in _ANGLE_ERRORS])
            loads.append(nonlinear_buckling(cylinder, self.imperfection(point["xi"])).load)
        return np.array(loads)


def sylda() -> SandwichCylinder:
    """Return the scale model of Ariane 5's dual launch system, without cut-outs."""
    return _sandwich(
        _Sandwich((19, -19, 90, 90, -19, 19), 1.5, 620.0, 12),
        {"perfect_load": 417e3, "perfect_load_mean_E1": 459e3, "load_xi_0.1": 304e3},
        (0.57, 0.73, 0.92, 0.97, 0.89, 0.71),
    )


def iss() -> SandwichCylinder:
    """Return the scale model of Ariane 5's interstage skirt."""
    return _sandwich(
        _Sandwich((30, -30, 0, 0, -30, 30), 2.6, 318.0, 4),
        {"perfect_load": 513e3, "perfect_load_mean_E1": 545e3},
        (0.64, 0.84, 0.96, 0.99, 0.92, 0.79),
    )


def _sandwich(
    design: _Sandwich, loads: dict[str, float], factors: tuple[float, ...]
) -> SandwichCylinder:
    labels = [
        f"{name}_factor" for name in ["nasa", "geometric", "E1", "angle", "boundary", "combined"]
    ]
    variables = {"xi": Normal(-0.0083, 0.0316), "E1": Normal(171_420, 6_840)}
    return SandwichCylinder(
        cylinder=design.cylinder(150_000),
        inputs=Inputs(variables | dict.fromkeys(_ANGLE_ERRORS, Normal(0, 2 / 3))),
        published=loads | dict(zip(labels, factors, strict=True)),
        units={"length": "mm", "force": "N", "modulus": "MPa", "angle": "degree"},
        source="Alfano and Bisagni (2017), sections 2 to 5 and Tables 1 to 6",
        notes=(
            "The std of the angle errors is inferred: the paper's tolerance of ±2° is taken as "
            "three standard deviations.",
            "The paper gives the faces no transverse shear moduli, so only the core shears.",
            "The published boundary and combined factors include uneven edge loads, which "
            "nonlinear_buckling leaves out.",
        ),
        _design=design,
    )
