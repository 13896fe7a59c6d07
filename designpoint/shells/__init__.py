"""A nonlinear finite-element solver for laminated cylinders and panels under axial compression."""

from ._analysis.collapse import Collapse, collapse
from ._analysis.linear import LinearBuckling, linear_buckling
from ._analysis.state import State
from ._structure.build import cylinder, panel
from ._structure.features import Adhesive, Hole, Stringer
from ._structure.structure import Structure

__all__ = [
    "Adhesive",
    "Collapse",
    "Hole",
    "LinearBuckling",
    "State",
    "Stringer",
    "Structure",
    "collapse",
    "cylinder",
    "linear_buckling",
    "panel",
]
