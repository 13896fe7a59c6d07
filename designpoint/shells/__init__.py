"""A nonlinear finite-element solver for laminated cylinders and panels under axial compression."""

from ._analysis.collapse import Collapse, collapse
from ._analysis.degradation import Degradation, onset_of_degradation
from ._analysis.linear import LinearBuckling, linear_buckling
from ._analysis.perturbation import PerturbationStudy, single_perturbation_approach
from ._analysis.state import State
from ._structure.build import cylinder, panel
from ._structure.features import Adhesive, Hole, Stringer
from ._structure.structure import Structure

__all__ = [
    "Adhesive",
    "Collapse",
    "Degradation",
    "Hole",
    "LinearBuckling",
    "PerturbationStudy",
    "State",
    "Stringer",
    "Structure",
    "collapse",
    "cylinder",
    "linear_buckling",
    "onset_of_degradation",
    "panel",
    "single_perturbation_approach",
]
