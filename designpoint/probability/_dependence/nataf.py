"""Nataf's model: the correlation of normal variables that gives a wanted Pearson correlation."""

import math

import numpy as np
from scipy import optimize

from designpoint._core.errors import InputError
from designpoint.probability._distributions.base import Distribution
from designpoint.probability._distributions.families import LogNormal, Normal

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
_WEIGHTS /= _WEIGHTS.sum()


def pearson(a: Distribution, b: Distribution, rho: float) -> float:
    """Return the correlation of ``a`` and ``b`` when their normal images have ``rho``."""
    if rho == 0 or (isinstance(a, Normal) and isinstance(b, Normal)):
        return rho
    if isinstance(a, LogNormal) and isinstance(b, LogNormal):
        return math.expm1(rho * a.log_std * b.log_std) / (a.cov * b.cov)
    partner = rho * _NODES[:, None] + math.sqrt(1 - rho**2) * _NODES
    x, y = _quantiles(a, _NODES), _quantiles(b, partner)
    # Moments from the same rule cancel most of its error.
    x, y = x - _WEIGHTS @ x, y - _WEIGHTS @ y @ _WEIGHTS
    variances = (_WEIGHTS @ x**2) * (_WEIGHTS @ y**2 @ _WEIGHTS)
    return float((_WEIGHTS * x) @ y @ _WEIGHTS / math.sqrt(variances))


def _quantiles(distribution: Distribution, u: np.ndarray) -> np.ndarray:
    x = np.asarray(distribution.from_standard(u))
    # Some of SciPy's quantile functions overflow far out, where the weights are negligible.
    return x if np.isfinite(x).all() else np.asarray(distribution.from_standard(np.clip(u, -8, 8)))


def normal_correlation(a: Distribution, b: Distribution, target: float, label: str) -> float:
    """Invert `pearson`. ``label`` names the pair in errors."""
    if target == 0 or (isinstance(a, Normal) and isinstance(b, Normal)):
        return target
    if not math.isfinite(a.std + b.std):
        raise InputError(
            f"{label} have no Pearson correlation, because a variance does not exist. "
            "Use rank_correlation."
        )
    end = math.copysign(1, target)
    limit = pearson(a, b, end)
    if abs(target) > abs(limit) + 1e-9:
        raise InputError(
            f"{label} cannot have the correlation {target:g}: "
            f"the limit for their distributions is {limit:.4f}."
        )
    if abs(target) >= abs(limit):
        return end
    return float(optimize.brentq(lambda rho: pearson(a, b, rho) - target, 0, end, xtol=1e-13))
