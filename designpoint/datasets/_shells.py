"""The papers' cylinders, ready for the buckling solvers."""

from dataclasses import field
from typing import Any

import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import UnknownNameError
from designpoint._core.result import Result, result
from designpoint.composites import Cylinder, Laminate, Material

from ._measured import buckling_tests, material_statistics
from ._points import METRIC

_MM_PER_INCH, _MPA_PER_PSI = 25.4, 6.894757e-3
# The layup, E1 and G12 in psi, the minor Poisson's ratio, and the loads by STAGS and by Su in lb.
_SU = {
    1: ("[±45/∓45]2s", 18.5780e6, 0.8737e6, 0.0265, 104_044.0, 111_349.0),
    2: ("[±45/0/90]2s", 18.6705e6, 0.8780e6, 0.0264, 180_443.0, 185_420.0),
    3: ("[±45/0_4/∓45]s", 19.2588e6, 0.9057e6, 0.0255, 154_655.0, 158_319.0),
    4: ("[±45/90_4/∓45]s", 18.6154e6, 0.8754e6, 0.0264, 167_175.0, 167_717.0),
}
_AW_N1 = (120, 350, 505, 465, 420, 510, 115, 95, 120)  # kN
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
    """Return the nine AW cylinders, with the tested ``load`` and the nonlinear ``perfect_load``.

    ``n1`` is the design load by the single perturbation load approach (Kriegesmann's Table 6-10).
    """
    tests = buckling_tests("AW")
    specimen = {"AW-Cyl-2-1": 1, "AW-Cyl-4-1": 3, "AW-Cyl-5-1": 4}
    return Cylinders(
        cylinders={
            name: _langley(specimen.get(name, 2), layup, _MM_PER_INCH, _MPA_PER_PSI)
            for name, layup in tests.table["layup"].items()
        },
        published=_in_newtons(tests.table).assign(n1=[1e3 * load for load in _AW_N1]),
        units=dict(METRIC),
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
        units=dict(METRIC),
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
