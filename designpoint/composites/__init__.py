"""Laminates, their failure criteria, and the buckling of imperfect cylindrical shells."""

from ._buckling.analysis import BucklingResult, linear_buckling, nonlinear_buckling
from ._curves import GlobalBuckling, PerturbationDesign, global_buckling, single_perturbation_load
from ._cylinder import Cylinder
from ._imperfections.coefficient_tables import read_imperfection
from ._imperfections.ensemble import RandomImperfection, align_imperfections, random_imperfection
from ._imperfections.fourier_series import ImperfectionField
from ._imperfections.measurement import fit_imperfection, radial_deviations
from ._knockdown import eccs_knockdown, nasa_knockdown
from ._laminates.failure_criteria import Strength
from ._laminates.first_ply_failure import (
    Failure,
    PlyStresses,
    bond_failure,
    first_ply_failure,
    ply_failure,
    ply_stresses,
)
from ._laminates.laminate import Laminate, Stiffness
from ._laminates.lamination_parameters import (
    ParameterMoments,
    lamination_parameter_moments,
    lamination_parameters,
    stiffness_from_parameters,
)
from ._laminates.material import Material

__all__ = [
    "BucklingResult",
    "Cylinder",
    "Failure",
    "GlobalBuckling",
    "ImperfectionField",
    "Laminate",
    "Material",
    "ParameterMoments",
    "PerturbationDesign",
    "PlyStresses",
    "RandomImperfection",
    "Stiffness",
    "Strength",
    "align_imperfections",
    "bond_failure",
    "eccs_knockdown",
    "first_ply_failure",
    "fit_imperfection",
    "global_buckling",
    "lamination_parameter_moments",
    "lamination_parameters",
    "linear_buckling",
    "nasa_knockdown",
    "nonlinear_buckling",
    "ply_failure",
    "ply_stresses",
    "radial_deviations",
    "random_imperfection",
    "read_imperfection",
    "single_perturbation_load",
    "stiffness_from_parameters",
]
