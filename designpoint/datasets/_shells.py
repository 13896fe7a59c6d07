"""The papers' cylinders, ready for the buckling solvers."""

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

from ._measured import buckling_tests, material_statistics

_MM_PER_INCH, _MPA_PER_PSI = 25.4, 6.894757e-3
_METRIC = {"length": "mm", "force": "N", "modulus": "MPa"}
# The layup, E1 and G12 in psi, the minor Poisson's ratio, and the loads by STAGS and by Su in lb.
_SU = {
    1: ("[±45/∓45]2s", 18.5780e6, 0.8737e6, 0.0265, 104_044.0, 111_349.0),
    2: ("[±45/0/90]2s", 18.6705e6, 0.8780e6, 0.0264, 180_443.0, 185_420.0),
    3: ("[±45/0_4/∓45]s", 19.2588e6, 0.9057e6, 0.0255, 154_655.0, 158_319.0),
    4: ("[±45/90_4/∓45]s", 18.6154e6, 0.8754e6, 0.0264, 167_175.0, 167_717.0),
}
_MINOR_RATIO = (
    "nu12 is inferred: Su's Table 3.1 prints the minor Poisson's ratio, here multiplied by E1/E2."
)


@result
class Cylinders(Result):
    """``cylinders`` by name, and their ``published`` loads, in the same ``units``."""

    cylinders: dict[Any, Cylinder] = field(repr=False)
    published: pd.DataFrame
    units: dict[str, str]
    source: str

    def __getitem__(self, name: Any) -> Cylinder:
        if name not in self.cylinders:
            known = checks.listing(self.cylinders, most=20)
            raise UnknownNameError(f"There is no cylinder {name!r} among {known}.")
        return self.cylinders[name]


def su_specimens() -> Cylinders:
    """Return Su's specimens 1 to 4, with the linear buckling loads by STAGS and by his own code."""
    rows = [(layup, *loads) for layup, _, _, _, *loads in _SU.values()]
    return Cylinders(
        cylinders={number: _langley(number, row[0], 1.0, 1.0) for number, row in _SU.items()},
        published=pd.DataFrame(rows, pd.Index(_SU, name="specimen"), ["layup", "stags", "su"]),
        units={"length": "in", "force": "lb", "modulus": "psi"},
        source="Su (2001), Tables 3.1 and 3.3",
        notes=(_MINOR_RATIO,),
    )


def aw_cylinders() -> Cylinders:
    """Return the nine AW cylinders, with the tested ``load`` and the nonlinear ``perfect_load``."""
    tests = buckling_tests("AW")
    specimen = {"AW-Cyl-2-1": 1, "AW-Cyl-4-1": 3, "AW-Cyl-5-1": 4}
    return Cylinders(
        cylinders={
            name: _langley(specimen.get(name, 2), layup, _MM_PER_INCH, _MPA_PER_PSI)
            for name, layup in tests.table["layup"].items()
        },
        published=_in_newtons(tests.table),
        units=dict(_METRIC),
        source=f"{tests.source}; sizes and materials from Su (2001), Table 3.1",
        notes=(
            *tests.notes,
            "Sizes and materials are inferred. AW-Cyl-2-1 to 5-1 have the layups of Su's specimens "
            "1 to 4 and take their data; the other five take those of specimen 2.",
            _MINOR_RATIO,
        ),
    )


def z_cylinders() -> Cylinders:
    """Return Z07 to Z26, with the tested ``load`` and the nonlinear ``perfect_load``."""
    first, second = buckling_tests("Z07-Z12"), buckling_tests("Z15-Z26")
    measured = material_statistics("Z15-Z26").table["mean"]
    series = [
        (first, 510.0, Material(125_774, 10_030, 5_555, 0.271)),
        (second, 500.0, Material(measured["E1"], measured["E2"], measured["G12"], 0.277)),
    ]
    return Cylinders(
        cylinders={
            name: Cylinder(250.0, length, Laminate(layup, 0.125, material))
            for tests, length, material in series
            for name, layup in tests.table["layup"].items()
        },
        published=_in_newtons(pd.concat([first.table, second.table])),
        units=dict(_METRIC),
        source=f"{first.source}; {second.source}; sizes and materials from his section 6.1",
        notes=(
            *first.notes,
            "The plies have their nominal thickness. That the first is innermost is inferred from "
            "the perfect loads.",
        ),
    )


def _langley(specimen: int, layup: str, inch: float, psi: float) -> Cylinder:
    _, e1, g12, minor, *_ = _SU[specimen]
    material = Material(e1 * psi, 1.64e6 * psi, g12 * psi, minor * e1 / 1.64e6)
    return Cylinder(15.75 / 2 * inch, 14 * inch, Laminate(layup, 0.005 * inch, material))


def _in_newtons(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(load=1e3 * table["load"], perfect_load=1e3 * table["perfect_load"])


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
        units=_METRIC | {"angle": "degree"},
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
