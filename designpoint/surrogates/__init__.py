"""Surrogates: fast approximations of a slow model, their validation, and model files."""

from ._base import Surrogate
from ._io.model_file import ModelRecord, load, save
from ._kriging.gradient_enhanced import GradientKriging
from ._kriging.kpls import KPLS
from ._kriging.kriging import Kriging
from ._kriging.multi_fidelity import MultiFidelityKriging
from ._polynomial.anova import RegressionSummary, StationaryPoint
from ._polynomial.chaos import ChaosStatistics, PolynomialChaos
from ._polynomial.response_surface import ResponseSurface
from ._validation import Comparison, Validation, compare, validate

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
