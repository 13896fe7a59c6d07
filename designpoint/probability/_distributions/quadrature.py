"""Higher moments of any distribution, and whether they exist."""

from typing import Any

import numpy as np
from scipy import stats

from designpoint._core.types import Array

_STEP = 1 / 16
_ORDERS = np.arange(7)[:, None]


def scaled_moments(distribution: Any, center: float, scale: float) -> Array:
    """Return E[((X - center) / scale)^k] for k = 0 to 6; infinity where it does not exist.

    The trapezoidal rule in normal space. A moment exists if its integrand falls in both tails.
    """
    moments = np.full(len(_ORDERS), np.inf)
    for reach in (7, 12, 37):
        u = np.arange(-reach, reach + _STEP / 2, _STEP)
        with np.errstate(all="ignore"):
            z = (distribution.from_standard(u) - center) / scale
            terms = np.sign(z) ** _ORDERS * np.exp(
                _ORDERS * np.log(np.abs(z) + 1e-300) + stats.norm.logpdf(u)
            )
            size = np.abs(terms)
            falling = (size[:, [0, -1]] < 0.99 * size[:, [16, -17]]).all(axis=1)
            # Some of SciPy's quantile functions overflow, level off or go astray far out.
            sound = np.isfinite(z).all() and (reach == 7 or _round_trips(distribution, reach))
            if sound:
                moments = np.where(falling, terms.sum(axis=1) * _STEP, np.inf)
        if not sound or (size[:, [0, -1]].max(axis=1) < 1e-5 * size.max(axis=1)).all():
            break
    return moments


def _round_trips(distribution: Any, reach: float) -> bool:
    ends = np.array([-reach, reach])
    misses = np.abs(distribution.to_standard(distribution.from_standard(ends)) - ends)
    return bool(((misses < 1e-4) | np.isfinite(distribution.support)).all())
