"""Failure probabilities: design-point, sampling and moment methods, systems, updating by tests."""

from ._active_learning.active_learning import ActiveLearningResult, active_learning
from ._anti_optimization import Ellipsoid, WorstCase, enclosing_ellipsoid, worst_case
from ._bayesian_updating.load_strain import LoadStrainCurve, load_strain_curve
from ._bayesian_updating.model_error import ErrorUpdate, update_by_test
from ._bayesian_updating.updated_reliability import UpdatedReliability, reliability_after_test
from ._common.results import FormResult, ReliabilityResult, SamplingResult
from ._failure_probability import failure_probability
from ._form.form import form
from ._form.inverse_form import InverseFormResult, inverse_form
from ._form.sorm import SormResult, sorm
from ._knockdown_factor import BucklingFactor, buckling_factor
from ._moment_methods.design_value import DesignValue, design_value, reliability_at
from ._moment_methods.moments import Moments, moments
from ._sampling.importance_sampling import importance_sampling
from ._sampling.monte_carlo import monte_carlo
from ._sampling.subset_simulation import subset_simulation
from ._sobol_indices import SobolIndices, sobol_indices

__all__ = [
    "ActiveLearningResult",
    "BucklingFactor",
    "DesignValue",
    "Ellipsoid",
    "ErrorUpdate",
    "FormResult",
    "InverseFormResult",
    "LoadStrainCurve",
    "Moments",
    "ReliabilityResult",
    "SamplingResult",
    "SobolIndices",
    "SormResult",
    "UpdatedReliability",
    "WorstCase",
    "active_learning",
    "buckling_factor",
    "design_value",
    "enclosing_ellipsoid",
    "failure_probability",
    "form",
    "importance_sampling",
    "inverse_form",
    "load_strain_curve",
    "moments",
    "monte_carlo",
    "reliability_after_test",
    "reliability_at",
    "sobol_indices",
    "sorm",
    "subset_simulation",
    "update_by_test",
    "worst_case",
]
