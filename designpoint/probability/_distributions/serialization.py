"""Reading a `Distribution` from its description in JSON."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from designpoint._core.errors import InputError

from .base import Distribution
from .families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
from .scipy_adapter import ScipyDistribution, Tabulated
from .truncated import Truncated


def _named_scipy(name: str, parameters: Mapping[str, Any]) -> Distribution:
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(f"SciPy has no continuous distribution {name!r}.")
    return ScipyDistribution(family(**{key: np.float64(v) for key, v in parameters.items()}))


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
