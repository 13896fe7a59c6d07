"""Copulas: dependence that a correlation coefficient does not describe."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array

from . import archimedean

_GENERATORS = {
    "clayton": archimedean.Clayton,
    "frank": archimedean.Frank,
    "gumbel": archimedean.Gumbel,
}
COPULA_FAMILIES = ("gaussian", *_GENERATORS)
# A weaker dependence is round-off, and the generators are singular at none.
_NO_TAU = 1e-9
MAX_TAU = 0.99  # Beyond it the generators overflow.


class Copula:
    """A one-parameter copula that ties the variables ``names`` together.

    ``family`` is ``"gaussian"``, ``"frank"``, ``"clayton"`` (strong in the lower tail) or
    ``"gumbel"`` (strong in the upper). Give Kendall's ``tau`` or the family's own ``theta``, which
    for the Gaussian copula is the correlation in normal space. Rosenblatt's transform conditions
    in the order of ``names``, and FORM's β depends slightly on that order.
    """

    def __init__(
        self,
        family: str,
        names: Sequence[str],
        *,
        tau: float | None = None,
        theta: float | None = None,
    ) -> None:
        checks.one_of("A copula's family", family, COPULA_FAMILIES)
        self.family, self.names = family, tuple(names)
        if isinstance(names, str) or len(set(self.names)) != len(self.names) or len(names) < 2:
            raise InputError(f"A copula needs two or more different names, not {names!r}.")
        if (tau is None) == (theta is None):
            raise InputError("A copula takes exactly one of tau and theta.")
        given = f"tau = {tau}" if theta is None else f"theta = {theta}"
        self.tau = checks.finite("tau", tau) if theta is None else _tau(family, theta)
        least = -MAX_TAU if family == "frank" and len(self.names) == 2 else 0.0
        if family == "gaussian":  # Three variables cannot all oppose each other strongly.
            least = max(-MAX_TAU, _tau(family, -1 / (len(self.names) - 1)))
        if not least <= self.tau <= MAX_TAU:
            raise InputError(
                f"The {family} copula of {checks.listing(self.names)} cannot have {given}: "
                f"Kendall's tau must lie between {least:.3g} and {MAX_TAU}."
            )
        self.theta = _theta(family, self.tau) if theta is None else float(theta)

    def _transform(self, scores: Array, *, forward: bool) -> Array:
        """Map independent normal columns to dependent ones, or back. Not for the Gaussian."""
        if abs(self.tau) < _NO_TAU:
            return scores
        generator, mirror = self._generator()
        return generator.transform(scores * mirror, forward=forward) * mirror

    def _log_density(self, scores: Array) -> Any:
        """Return the logarithm of the copula's density at rows of dependent normal scores."""
        if abs(self.tau) < _NO_TAU:
            return np.zeros(len(scores))
        if self.family == "gaussian":
            matrix = self.theta + (1 - self.theta) * np.eye(len(self.names))
            joint = stats.multivariate_normal(cov=matrix).logpdf(scores)
            return joint - stats.norm.logpdf(scores).sum(axis=1)
        generator, mirror = self._generator()
        return generator.log_density(scores * mirror)

    def _generator(self) -> tuple[archimedean.Generator, Array]:
        # Frank's copula with a negative parameter mirrors the one with a positive.
        mirror = np.array([1, -1] if self.theta < 0 else [1])
        return _GENERATORS[self.family](abs(self.theta)), mirror  # type: ignore[abstract]

    def to_dict(self) -> dict[str, Any]:
        """Describe the copula in JSON."""
        return {"family": self.family, "names": list(self.names), "theta": self.theta}

    def __repr__(self) -> str:
        return f"Copula({self.family!r}, {list(self.names)}, tau={self.tau:.6g})"


def _tau(family: str, theta: float) -> float:
    theta = checks.finite("theta", theta)
    if family == "gaussian":
        return 2 / math.pi * math.asin(theta) if abs(theta) <= 1 else math.nan
    if family == "clayton":
        return theta / (theta + 2) if theta >= 0 else math.nan
    if family == "gumbel":
        return 1 - 1 / theta if theta >= 1 else math.nan
    size = abs(theta)
    if size < 1e-2:
        return theta / 9 - theta**3 / 900
    debye = integrate.quad(lambda t: t / math.expm1(t), 0, min(size, 50))[0] / size
    return math.copysign(1 - 4 * (1 - debye) / size, theta)


def _theta(family: str, tau: float) -> float:
    if family == "gaussian":
        return math.sin(math.pi * tau / 2)
    if family == "clayton":
        return 2 * tau / (1 - tau)
    if family == "gumbel":
        return 1 / (1 - tau)
    return math.copysign(optimize.brentq(lambda t: _tau(family, t) - abs(tau), 0, 500), tau)
