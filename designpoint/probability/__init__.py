"""Random variables: distributions, their dependence, random fields, and fitting them to data."""

from designpoint.probability._dependence.copula import Copula
from designpoint.probability._distributions.base import Distribution
from designpoint.probability._distributions.families import (
    Exponential,
    Gamma,
    Gumbel,
    LogNormal,
    Normal,
    Uniform,
    Weibull,
)
from designpoint.probability._distributions.truncated import Truncated
from designpoint.probability._fitting.joint import fit_copula, fit_inputs
from designpoint.probability._fitting.marginals import DistributionFit, fit_distribution
from designpoint.probability._fitting.small_sample import (
    ConservativeEstimates,
    conservative_estimates,
)
from designpoint.probability._fitting.tolerance_limits import (
    ToleranceLimit,
    basis_value,
    tolerance_limit,
)
from designpoint.probability._inputs import Inputs
from designpoint.probability._principal_components import Expansion, mahalanobis
from designpoint.probability._random_field import random_field

__all__ = [
    "ConservativeEstimates",
    "Copula",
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
