"""Surrogates: fast approximations of a slow model, their validation, and model files."""

from designpoint.surrogates._base import Surrogate
from designpoint.surrogates._io.model_file import ModelRecord, load, save
from designpoint.surrogates._kriging.gradient_enhanced import GradientKriging
from designpoint.surrogates._kriging.kpls import KPLS
from designpoint.surrogates._kriging.kriging import Kriging
from designpoint.surrogates._kriging.multi_fidelity import MultiFidelityKriging
from designpoint.surrogates._polynomial.anova import RegressionSummary, StationaryPoint
from designpoint.surrogates._polynomial.chaos import ChaosStatistics, PolynomialChaos
from designpoint.surrogates._polynomial.response_surface import ResponseSurface
from designpoint.surrogates._validation import Comparison, Validation, compare, validate

__all__ = [
    "KPLS",
    "ChaosStatistics",
    "Comparison",
    "GradientKriging",
    "Kriging",
    "ModelRecord",
    "MultiFidelityKriging",
    "PolynomialChaos",
    "RegressionSummary",
    "ResponseSurface",
    "StationaryPoint",
    "Surrogate",
    "Validation",
    "compare",
    "load",
    "save",
    "validate",
]
