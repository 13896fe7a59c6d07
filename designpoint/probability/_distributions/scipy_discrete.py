"""SciPy's discrete distributions, of the classic kind and the newer one, as tables."""

from typing import Any

import numpy as np
from scipy import stats

from designpoint._core.errors import InputError
from designpoint._core.types import Array

from .discrete import Discrete

# A tail is cut where it holds less than this, which is a reliability index of 11.5.
_NEGLIGIBLE = 1e-30
_MAX_VALUES = 2**21


def is_discrete(source: Any) -> bool:
    """Tell whether this is one of SciPy's discrete random variables, with its parameters."""
    if isinstance(getattr(source, "dist", None), stats.rv_discrete):
        return True
    # SciPy does not export the newer kind's base class.
    return hasattr(source, "iccdf") and any("Discrete" in c.__name__ for c in type(source).__mro__)


def tabulate(source: Any, label: str) -> Discrete:
    """Return the values and probabilities of ``source``, which errors call ``label``."""
    with np.errstate(invalid="ignore"):
        median = source.median()
    if np.ndim(median) != 0:
        raise InputError(f"{label} has arrays as parameters; give one variable at a time.")
    if not np.isfinite(median):
        raise InputError(f"{label} has invalid parameters, such as a probability above 1.")
    shift = 0.0
    if hasattr(source, "dist"):
        # SciPy's pmf is 0 wherever subtracting loc leaves round-off, so shift afterwards.
        n_shapes, options = source.dist.numargs, dict(source.kwds)
        shift = source.args[n_shapes] if source.args[n_shapes:] else options.pop("loc", 0.0)
        if hasattr(source.dist, "xk"):
            return Discrete(source.dist.xk + shift, source.dist.pk)
        source = source.dist(*source.args[:n_shapes], **options)
    values, probabilities = _whole_numbers(source, round(float(median - shift)), label)
    return Discrete(values + shift, probabilities)


def _whole_numbers(source: Any, median: int, label: str) -> tuple[Array, Array]:
    # SciPy's discrete quantiles fail below 1e-16, so the table widens until its ends are empty.
    lower, upper = map(float, source.support())
    reach = 64
    while reach <= _MAX_VALUES:
        values = np.arange(max(median - reach, lower), min(median + reach, upper) + 1)
        p = np.asarray(source.pmf(values))
        open_ends = p[[0, -1]][[values[0] > lower, values[-1] < upper]]
        if (open_ends * reach < _NEGLIGIBLE).all() and abs(p.sum() - 1) < 1e-6:
            keep = np.minimum(np.cumsum(p), np.cumsum(p[::-1])[::-1]) >= _NEGLIGIBLE
            return values[keep], p[keep]
        reach *= 2
    raise InputError(
        f"{label} has too long a tail to list its values. Use a continuous distribution, or "
        "give the values that matter to Discrete."
    )
