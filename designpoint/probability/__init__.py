"""Random variables: distributions, their dependence, random fields, and fitting them to data."""

from ._dependence.copula import Copula
from ._distributions.base import Distribution
from ._distributions.discrete import Discrete
from ._distributions.families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
from ._distributions.truncated import Truncated
from ._fitting.joint import fit_copula, fit_inputs
from ._fitting.marginals import DistributionFit, fit_distribution
from ._fitting.small_sample import ConservativeEstimates, conservative_estimates
from ._fitting.tolerance_limits import ToleranceLimit, basis_value, tolerance_limit
from ._inputs import Inputs
from ._principal_components import Expansion, mahalanobis
from ._random_field import random_field

__all__ = [
    "ConservativeEstimates",
    "Copula",
    "Discrete",
    "Distribution",
    "DistributionFit",
    "Expansion",
    "Exponential",
    "Gamma",
    "Gumbel",
    "Inputs",
    "LogNormal",
    "Normal",
    "ToleranceLimit",
    "Truncated",
    "Uniform",
    "Weibull",
    "basis_value",
    "conservative_estimates",
    "fit_copula",
    "fit_distribution",
    "fit_inputs",
    "mahalanobis",
    "random_field",
    "tolerance_limit",
]
