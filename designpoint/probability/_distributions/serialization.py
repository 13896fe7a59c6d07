"""Reading a `Distribution` from its description in JSON."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from designpoint._core.errors import InputError

from .base import Distribution
from .discrete import Discrete
from .families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
from .scipy_adapter import ScipyDistribution, Tabulated, as_distribution
from .truncated import Truncated


def _named_scipy(name: str, parameters: Mapping[str, Any]) -> Distribution:
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"SciPy has no distribution {name!r}.")
    source = family(**{key: np.float64(v) for key, v in parameters.items()})
    if isinstance(family, stats.rv_discrete):
        return as_distribution(source)
    return ScipyDistribution(source)


def _truncated(distribution: Mapping[str, Any], **bounds: float) -> Distribution:
    return Truncated(distribution_from_dict(distribution), **bounds)


_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
    "uniform": Uniform,
    "discrete": Discrete,
    "scipy": _named_scipy,
    "tabulated": Tabulated,
    "truncated": _truncated,
}


def distribution_from_dict(data: Mapping[str, Any]) -> Distribution:
    """Invert `Distribution.to_dict`."""
    try:
        parameters = dict(data)
        return _FAMILIES[parameters.pop("family")](**parameters)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{str(data)[:200]} describes no distribution. It needs a family "
            f"({', '.join(_FAMILIES)}) and that family's parameters."
        ) from error
