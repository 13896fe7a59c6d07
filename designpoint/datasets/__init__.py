"""Published measurements and benchmark problems, and a reader for users' own tables."""

from designpoint._core.tables import read_table, write_table

from ._kriegesmann_cylinder import KriegesmannCylinder, kriegesmann_cylinder
from ._measured import MaterialStatistics, Measurements, buckling_tests, material_statistics
from ._moment_example import MomentExample, moment_example
from ._optimization import DesignProblem, design_problems
from ._park_beam import ParkBeam, park_beam
from ._park_panel import ParkPanel, park_panel
from ._reliability import ReliabilityProblem, reliability_problems
from ._sandwich import SandwichCylinder, iss, sylda
from ._shells import Cylinders, aw_cylinders, su_specimens, z_cylinders
from ._stiffened_panels import StiffenedPanel, stiffened_panel
from ._su import SuCylinder, su_cylinder

__all__ = [
    "Cylinders",
    "DesignProblem",
    "KriegesmannCylinder",
    "MaterialStatistics",
    "Measurements",
    "MomentExample",
    "ParkBeam",
    "ParkPanel",
    "ReliabilityProblem",
    "SandwichCylinder",
    "StiffenedPanel",
    "SuCylinder",
    "aw_cylinders",
    "buckling_tests",
    "design_problems",
    "iss",
    "kriegesmann_cylinder",
    "material_statistics",
    "moment_example",
    "park_beam",
    "park_panel",
    "read_table",
    "reliability_problems",
    "stiffened_panel",
    "su_cylinder",
    "su_specimens",
    "sylda",
    "write_table",
    "z_cylinders",
]
