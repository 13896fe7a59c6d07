"""Surrogate modelling and reliability-based design for slow solvers."""

import importlib
from typing import TYPE_CHECKING, Any

from designpoint._core.errors import (
    ConvergenceError,
    DesignPointError,
    DesignPointWarning,
    ExtrapolationWarning,
    FileFormatError,
    InputError,
    MissingExtraError,
    ModelError,
    RunsPending,
)

if TYPE_CHECKING:
    from designpoint.probability import (
        Discrete,
        Exponential,
        Gamma,
        Gumbel,
        Inputs,
        LogNormal,
        Normal,
        Uniform,
        Weibull,
    )

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "DesignPointError",
    "DesignPointWarning",
    "Discrete",
    "Exponential",
    "ExtrapolationWarning",
    "FileFormatError",
    "Gamma",
    "Gumbel",
    "InputError",
    "Inputs",
    "LogNormal",
    "MissingExtraError",
    "ModelError",
    "Normal",
    "RunsPending",
    "Uniform",
    "Weibull",
]

_PARTS = (
    "composites",
    "datasets",
    "doe",
    "optimization",
    "probability",
    "reliability",
    "report",
    "shells",
    "solvers",
    "surrogates",
    "tracking",
)


def __getattr__(name: str) -> Any:
    # The parts load on first use, because some take seconds to import.
    if name in _PARTS:
        return importlib.import_module(f"designpoint.{name}")
    # So do the distributions: a solver's worker process has no use for SciPy's statistics.
    if name in __all__:
        return getattr(importlib.import_module("designpoint.probability"), name)
    raise AttributeError(f"module 'designpoint' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PARTS})
