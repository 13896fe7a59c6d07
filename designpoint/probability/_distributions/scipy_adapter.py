"""SciPy's distributions, of the classic kind and the newer one, as ours."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special, stats

from designpoint._core.errors import InputError

from .base import Distribution, standard_from_tails
from .discrete import Discrete
from .families import Normal, Uniform
from .scipy_discrete import is_discrete, tabulate

_TABLE_GRID = np.linspace(-8.0, 8.0, 2049)


def as_distribution(value: Any) -> Distribution:
    """Accept one of our distributions or one of SciPy's."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if value.numargs:
            raise InputError(f"scipy.stats.{value.name} needs its parameters ({value.shapes}).")
        value = value()
    if is_discrete(value):
        table, description = tabulate(value, _label(value)), _description(value)
        return table if description is None else NamedDiscrete(table, description, _label(value))
    classic = isinstance(getattr(value, "dist", None), stats.rv_continuous)
    newer = hasattr(value, "iccdf") and not isinstance(value, type)
    if not (classic or newer):
        raise InputError(
            f"Expected a distribution, such as Normal(mean=1, std=0.1), not {value!r}."
        )
    wrapped = ScipyDistribution(value)
    # Ours are faster, and have exact formulas for correlation and polynomial chaos.
    if value.dist.name == "norm" if classic else isinstance(value, stats.Normal):
        return Normal(wrapped.mean, wrapped.std)
    if value.dist.name == "uniform" if classic else isinstance(value, stats.Uniform):
        return Uniform(*wrapped.support)
    return wrapped


class ScipyDistribution(Distribution):
    """A frozen ``rv_continuous``, or a random variable of SciPy's newer interface."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self._classic = hasattr(source, "ppf")
        self._ppf = source.ppf if self._classic else source.icdf
        self._isf = source.isf if self._classic else source.iccdf
        self._sf = source.sf if self._classic else source.ccdf
        with np.errstate(invalid="ignore"):
            median = self._ppf(0.5)
        if np.ndim(median) != 0:
            raise InputError(f"{self!r} has arrays as parameters; give one variable at a time.")
        if not np.isfinite(median):
            raise InputError(f"{self!r} has invalid parameters, such as a negative scale.")
        self.mean = float(source.mean())
        self.std = float(source.std() if self._classic else source.standard_deviation())

    def from_standard(self, u: ArrayLike) -> Any:
        z = np.asarray(u, dtype=float)
        # The survival side keeps precision beyond u = 8.
        tail, x = special.ndtr(-np.abs(z)), np.empty(z.shape)
        for side, inverse in ((z < 0, self._ppf), (~(z < 0), self._isf)):
            if side.any():
                x[side] = inverse(tail[side])
        return x[()]

    def to_standard(self, x: ArrayLike) -> Any:
        values = np.asarray(x, dtype=float)
        return standard_from_tails(self.source.cdf(values), self._sf(values))

    def pdf(self, x: ArrayLike) -> Any:
        return self.source.pdf(np.asarray(x, dtype=float))

    def to_dict(self) -> dict[str, Any]:
        return _description(self.source) or self._tabulated().to_dict()

    def _tabulated(self) -> "Tabulated":
        return Tabulated(_TABLE_GRID, self.from_standard(_TABLE_GRID), self.mean, self.std)

    def __deepcopy__(self, memo: Any) -> "ScipyDistribution":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # SciPy's newer objects do not pickle, or come back with other parameters.
        if self._classic:
            return ScipyDistribution, (self.source,)
        table = self._tabulated()
        return Tabulated, (table.u, table.x, table.mean, table.std)

    def __repr__(self) -> str:
        return _label(self.source)


class NamedDiscrete(Discrete):
    """A discrete family of SciPy's, stored by name: its table's last digits vary with SciPy."""

    def __init__(self, table: Discrete, description: dict[str, Any], label: str) -> None:
        super().__init__(table.values, table.probabilities)
        self._description, self._label = description, label

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._description)

    def __reduce__(self) -> tuple[Any, ...]:
        table = Discrete(self.values, self.probabilities)
        return NamedDiscrete, (table, self._description, self._label)

    def __repr__(self) -> str:
        return self._label


def _description(source: Any) -> dict[str, Any] | None:
    """Describe a classic distribution by SciPy's name for it, if it has one."""
    if not hasattr(source, "ppf"):
        return None
    family = source.dist
    namesake: Any = getattr(stats, str(family.name), None)
    if type(family) is not type(namesake):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, source.args, strict=False)) | source.kwds
    if any(np.ndim(v) for v in given.values()):
        return None
    # JSON has no infinity, which a truncation bound may be.
    parameters = {key: float(v) if np.isfinite(v) else str(v) for key, v in given.items()}
    return {"family": "scipy", "name": family.name, "parameters": parameters}


def _label(source: Any) -> str:
    if not hasattr(source, "ppf"):
        return str(source)
    given = [*map(str, source.args), *(f"{k}={v}" for k, v in source.kwds.items())]
    return f"scipy.stats.{source.dist.name}({', '.join(given)})"


class Tabulated(Distribution):
    """A distribution stored as quantiles, for one that has no name and parameters to store.

    It ends at the table's ends, 8 standard normal units from the median.
    """

    def __init__(
        self, u: Sequence[float] | Any, x: Sequence[float] | Any, mean: float, std: float
    ) -> None:
        u, x = np.asarray(u, dtype=float), np.asarray(x, dtype=float)
        # Near a bound, neighbouring quantiles round to one number.
        self.x, first = np.unique(x[np.isfinite(x)], return_index=True)
        self.u = u[np.isfinite(x)][first]
        self.mean, self.std = float(mean), float(std)
        self._forward = interpolate.PchipInterpolator(self.u, self.x)
        self._backward = interpolate.PchipInterpolator(self.x, self.u)

    def from_standard(self, u: ArrayLike) -> Any:
        return self._forward(np.clip(u, self.u[0], self.u[-1]))[()]

    def to_standard(self, x: ArrayLike) -> Any:
        u = self._backward(np.clip(x, self.x[0], self.x[-1]))
        return np.select([np.less(x, self.x[0]), np.greater(x, self.x[-1])], [-np.inf, np.inf], u)[
            ()
        ]

    def pdf(self, x: ArrayLike) -> Any:
        slope = self._backward(np.clip(x, self.x[0], self.x[-1]), 1)
        return stats.norm.pdf(self.to_standard(x)) * slope

    def to_dict(self) -> dict[str, Any]:
        moments = {"mean": self.mean, "std": self.std}
        return {"family": "tabulated", "u": self.u.tolist(), "x": self.x.tolist()} | {
            key: value if np.isfinite(value) else str(value) for key, value in moments.items()
        }

    def __repr__(self) -> str:
        return f"Tabulated(mean={self.mean:.6g}, std={self.std:.6g})"
