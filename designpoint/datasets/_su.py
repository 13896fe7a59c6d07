"""Su's study: the scatter of a cylinder's buckling load, and its least volume for a reliability."""

import math
from dataclasses import field
from typing import Any

import pandas as pd

from designpoint._core import checks
from designpoint._core.result import Result, result
from designpoint.composites import Cylinder, Laminate, Material, linear_buckling
from designpoint.optimization import Problem
from designpoint.probability import Inputs, Normal
from designpoint.solvers import PythonSolver

_HALF = (45, -45, 90, 90, 90, 90, -45, 45)
_LOAD = 143_690.0
_THICKNESSES = [f"t{i + 1}" for i in range(len(_HALF))]
_MIN_VOLUMES = {
    (20, 10): (51.858, 52.585, 53.213),
    (15, 15): (58.448, 59.251, 59.940),
    (10, 20): (54.572, 55.335, 56.035),
}
_GREATEST_BETAS = [
    (20, 10, 52.5, 3.803),
    (20, 10, 55.5, 6.326),
    (15, 15, 58.5, 3.280),
    (15, 15, 63.0, 6.864),
    (10, 20, 54.5, 3.103),
    (10, 20, 59.0, 6.578),
]


@result
class SuCylinder(Result):
    """A cylinder of 16 plies with 38 random ``inputs``, under a random axial ``load``.

    ``published`` has the figures of his reliability analysis, and the least ``volume`` for β = 3.09
    with its ``runs``. That, ``least_volumes`` and ``greatest_betas`` are the optima of
    `design_problem` that he found on a global surface.
    """

    inputs: Inputs = field(repr=False)
    load: Normal
    published: pd.Series
    least_volumes: pd.DataFrame
    greatest_betas: pd.DataFrame
    units: dict[str, str]
    source: str

    def solver(self, **options: Any) -> PythonSolver:
        """Return the linear buckling load of ``inputs``, with the options of `PythonSolver`."""
        return PythonSolver(_buckling_load, names=self.inputs.names, **options)

    def design_problem(
        self, *, diameter: float = 15.0, length: float = 15.0, **options: Any
    ) -> Problem:
        """Return the choice of eight ply thicknesses, mirrored, with the volume as the cost.

        The load ``P`` has a c.o.v. of 3.04%. ``options`` go to the `PythonSolver`.
        """
        fixed = _scatter(
            checks.positive("diameter", diameter), checks.positive("length", length), 8
        )
        solver = PythonSolver(_buckling_load, names=list(fixed), **options)
        fixed["P"] = Normal(_LOAD, cov=0.0304)

        def volume(design: Any) -> float:
            wall = 2 * sum(design[name] for name in _THICKNESSES)
            return float(math.pi * (diameter + wall) * length * wall)

        return Problem(
            design=dict.fromkeys(_THICKNESSES, (0.0026, 0.007)),
            inputs=lambda d: Inputs(fixed | {name: Normal(d[name], 5e-5) for name in _THICKNESSES}),
            cost=volume,
            limit_state=lambda x: solver(x) - x["P"],
        )


def su_cylinder() -> SuCylinder:
    """Return the cylinder of Su's thesis, ready for analysis and for optimisation."""
    volumes = [
        (*size, beta, volume)
        for size, row in _MIN_VOLUMES.items()
        for beta, volume in zip((3.09, 3.72, 4.26), row, strict=True)
    ]
    published = {"nominal": 151_310, "mean": 151_203, "std": 4_245, "r2": 0.9989, "rmse": 151}
    return SuCylinder(
        inputs=Inputs(_scatter(15.0, 14.0, 16)),
        load=Normal(_LOAD, cov=0.05),
        published=pd.Series(published | {"beta": 0.91, "pf": 0.186, "volume": 58.45, "runs": 3000}),
        least_volumes=pd.DataFrame(volumes, columns=["diameter", "length", "beta", "volume"]),
        greatest_betas=pd.DataFrame(
            _GREATEST_BETAS, columns=["diameter", "length", "volume", "beta"]
        ),
        units={"length": "in", "force": "lb", "modulus": "psi", "angle": "degree"},
        source="Su (2001), chapter 3 and Tables 3.4, 4.3 and 4.4",
        notes=(
            "Su's solver has too few axial terms, so his loads are 3.7% above the converged ones "
            "and his beta is too high.",
        ),
    )


def _scatter(diameter: float, length: float, plies: int) -> dict[str, Normal]:
    angles = (_HALF + _HALF[::-1])[:plies]
    return {
        "L": Normal(length, cov=0.01),
        "D": Normal(diameter, cov=0.01),
        **{f"t{i + 1}": Normal(0.005, cov=0.01) for i in range(plies)},
        **{f"theta{i + 1}": Normal(angle, cov=0.01) for i, angle in enumerate(angles)},
        "E11": Normal(1.8e7, cov=0.0319),
        "E22": Normal(1.35e6, cov=0.0426),
        "nu12": Normal(0.226, cov=0.05),
        "G12": Normal(5.43e5, cov=0.0516),
    }


def _buckling_load(**x: float) -> float:
    """Take 16 plies as they are, or mirror 8."""
    plies = range(1, 17) if "t16" in x else [*range(1, 9), *range(8, 0, -1)]
    material = Material(x["E11"], x["E22"], x["G12"], x["nu12"])
    laminate = Laminate([x[f"theta{i}"] for i in plies], [x[f"t{i}"] for i in plies], material)
    return linear_buckling(Cylinder(x["D"] / 2, x["L"], laminate)).load
