"""The joint distribution of a model's inputs."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError, UnknownNameError
from designpoint._core.types import Array, Seed

from ._dependence.copula import Copula
from ._dependence.dependence import Dependence, Pairs, build_dependence
from ._dependence.nataf import pearson
from ._distributions.base import Distribution
from ._distributions.discrete import Discrete, likeliest_cases
from ._distributions.families import Normal
from ._distributions.scipy_adapter import as_distribution
from ._distributions.serialization import distribution_from_dict
from ._distributions.truncated import Truncated


class Inputs:
    """Named random variables and constants, and how they depend on each other.

    ``variables`` maps each name to one of our distributions, one of SciPy's, or a number.
    ``correlation`` is Pearson's, of the variables themselves (Nataf's model), and
    ``rank_correlation`` is Spearman's; both are ``{(a, b): rho}`` or a labelled DataFrame.
    ``copula`` is one `Copula` or several. What is not named is independent, and a discrete
    variable always is.

    Standard normal space has one axis per random variable, in the order of `random_names`.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        correlation: Pairs | None = None,
        *,
        rank_correlation: Pairs | None = None,
        copula: Copula | Sequence[Copula] = (),
    ) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError("Inputs takes a mapping of one or more names to distributions.")
        self._variables = {name: _as_variable(name, value) for name, value in variables.items()}
        self._random = {k: v for k, v in self._variables.items() if isinstance(v, Distribution)}
        self._columns = pd.Index(list(self._variables))
        copulas: list[Any] = list(copula) if isinstance(copula, list | tuple) else [copula]
        self._dependence = build_dependence(self._random, correlation, rank_correlation, copulas)

    @classmethod
    def multivariate_normal(cls, mean: Mapping[str, float], covariance: ArrayLike) -> "Inputs":
        """Make jointly normal inputs. The covariance may be singular.

        A DataFrame is matched by its labels, an array by the order of ``mean``. A variable with
        no variance becomes a constant.
        """
        means = dict(mean)
        names = list(means)
        if isinstance(covariance, pd.DataFrame):
            covariance = covariance.reindex(index=names, columns=names)
        matrix = np.asarray(covariance, dtype=float)
        if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
            raise InputError(
                f"The covariance needs a finite row and column for each of {checks.listing(names)}."
            )
        std = np.sqrt(np.maximum(np.diag(matrix), 0))
        if (faulty := (std == 0) & matrix.any(axis=0)).any():
            raise InputError(
                f"The covariance is not positive semi-definite: {names[faulty.argmax()]!r} has a "
                "negative variance, or covariance without variance."
            )
        random = np.flatnonzero(std)
        labels = [names[i] for i in random]
        correlation = matrix[np.ix_(random, random)] / np.outer(std[random], std[random])
        normals = {names[i]: Normal(means[names[i]], std[i]) for i in random}
        return cls(means | normals, pd.DataFrame(correlation, labels, labels))

    @property
    def names(self) -> list[str]:
        """All names, constants included."""
        return list(self._variables)

    @property
    def random_names(self) -> list[str]:
        """The names of the random variables."""
        return list(self._random)

    @property
    def discrete_names(self) -> list[str]:
        """The names of the random variables that are `Discrete`."""
        return [name for name, marginal in self._random.items() if isinstance(marginal, Discrete)]

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """The distribution of each random variable."""
        return MappingProxyType(self._random)

    @property
    def constants(self) -> dict[str, float]:
        """The value of each constant."""
        return {k: v for k, v in self._variables.items() if not isinstance(v, Distribution)}

    @property
    def dimension(self) -> int:
        """The number of random variables."""
        return len(self._random)

    @property
    def independent(self) -> bool:
        """Whether no variable depends on another."""
        return not self._dependence.tied

    @property
    def mean(self) -> pd.Series:
        """The means, constants included."""
        return pd.Series({k: getattr(v, "mean", v) for k, v in self._variables.items()})

    @property
    def std(self) -> pd.Series:
        """The standard deviations; 0 for a constant."""
        return pd.Series({k: getattr(v, "std", 0.0) for k, v in self._variables.items()})

    @property
    def correlation(self) -> pd.DataFrame:
        """Pearson's correlation of the random variables."""
        names, normal = self.random_names, self._dependence.matrix
        tied = [names[i] for i in sorted(self._dependence.tied)]
        if heavy := [name for name in tied if not np.isfinite(self._random[name].std)]:
            raise InputError(
                f"{checks.listing(heavy)}: without a variance there is no Pearson correlation."
            )
        matrix = pd.DataFrame(np.eye(self.dimension), names, names)
        for i, j in zip(*np.nonzero(np.triu(normal, 1)), strict=True):
            rho = pearson(self._random[names[i]], self._random[names[j]], normal[i, j])
            matrix.iloc[i, j] = matrix.iloc[j, i] = rho
        for copula in self._dependence.copulas:
            for i, a in enumerate(copula.names):
                for b in copula.names[:i]:
                    matrix.loc[a, b] = matrix.loc[b, a] = self[[a, b]]._pair_correlation()
        return matrix

    def _pair_correlation(self) -> float:
        nodes, weights = np.polynomial.hermite_e.hermegauss(48)
        x = self.from_standard(np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2))
        covariance = np.cov(x.to_numpy().T, aweights=np.outer(weights, weights).ravel())
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    def from_standard(self, u: ArrayLike) -> pd.DataFrame:
        """Map rows of independent standard normal values to points, constants included."""
        scores = np.asarray(u, dtype=float)
        if scores.ndim < 2:
            scores = scores.reshape((-1, 1) if self.dimension == 1 else (1, -1))
        if scores.ndim != 2 or scores.shape[1] != self.dimension:
            raise InputError(
                f"Expected a column for each of the {self.dimension} random variables, "
                f"not shape {np.shape(u)}."
            )
        scores = self._dependence.transform(scores, forward=True)
        columns = zip(self._random.values(), scores.T, strict=True)
        return self._frame(len(scores), (marginal.from_standard(z) for marginal, z in columns))

    def to_standard(self, points: pd.DataFrame | Mapping[str, Any]) -> Array:
        """Map points to rows of independent standard normal values. Extra columns are ignored.

        With a singular correlation, a point is first projected onto the possible ones.
        """
        if not isinstance(points, pd.DataFrame | pd.Series | Mapping):
            raise InputError(f"Expected a DataFrame of points, not {type(points).__name__}.")
        if missing := [name for name in self._random if name not in points]:
            raise UnknownNameError(f"The points have no column {checks.listing(missing)}.")
        if not self._random:
            return np.empty((len(points) if isinstance(points, pd.DataFrame) else 1, 0))
        scores = []
        for name, marginal in self._random.items():
            try:
                values = np.asarray(points[name], dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(f"The column {name!r} is not all numbers: {error}.") from None
            scores.append(marginal.to_standard(values))
        return self._dependence.transform(np.column_stack(scores), forward=False)

    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw ``n`` independent points."""
        n, generator = checks.count("n", n), checks.generator(rng)
        if not self.independent:
            return self.from_standard(generator.standard_normal((self.dimension, n)).T)
        # Drawing each family directly is over twice as fast as going through normal space.
        return self._frame(n, (marginal._draw(n, generator) for marginal in self._random.values()))

    def _cases(self, negligible: float) -> Iterator[tuple[int, ...]]:
        """Yield the `likeliest_cases` of the variables in `discrete_names`."""
        discrete = [m for m in self._random.values() if isinstance(m, Discrete)]
        return likeliest_cases(discrete, negligible)

    def _frame(self, n: int, random_columns: Iterator[Array]) -> pd.DataFrame:
        block = np.empty((len(self._variables), n))
        for row, variable in zip(block, self._variables.values(), strict=True):
            row[:] = next(random_columns) if isinstance(variable, Distribution) else variable
        return pd.DataFrame(block.T, columns=self._columns.view(), copy=False)

    @overload
    def __getitem__(self, names: str) -> Distribution | float: ...
    @overload
    def __getitem__(self, names: list[str]) -> "Inputs": ...
    def __getitem__(self, names: str | list[str]) -> "Distribution | float | Inputs":
        """Return one variable or, for a list of names, those variables with their dependence."""
        wanted = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
        if unknown := [name for name in wanted if name not in self._variables]:
            raise UnknownNameError(
                f"There is no variable {checks.listing(unknown)} among "
                f"{checks.listing(self._variables, most=40)}."
            )
        if isinstance(names, str):
            return self._variables[names]
        part = Inputs({name: self._variables[name] for name in wanted})
        part._dependence = self._dependence.subset(part.random_names)
        return part

    def __or__(self, other: "Inputs | Mapping[str, Any]") -> "Inputs":
        """Join two independent groups of variables: ``material | {"P": Gumbel(...)}``."""
        other = other if isinstance(other, Inputs) else Inputs(other)
        if shared := [name for name in other if name in self]:
            raise InputError(f"Both groups of inputs have {checks.listing(shared)}.")
        joined = Inputs(self._variables | other._variables)
        matrix, n = np.eye(joined.dimension), self.dimension
        matrix[:n, :n], matrix[n:, n:] = self._dependence.matrix, other._dependence.matrix
        copulas = self._dependence.copulas + other._dependence.copulas
        joined._dependence = Dependence(joined.random_names, matrix, copulas)
        return joined

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Inputs) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self._variables))

    def to_dict(self) -> dict[str, Any]:
        """Describe the inputs in JSON."""
        names, matrix = self.random_names, self._dependence.matrix
        return {
            "variables": {
                k: v.to_dict() if isinstance(v, Distribution) else v
                for k, v in self._variables.items()
            },
            "normal_correlation": [
                [names[i], names[j], float(matrix[i, j])]
                for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True)
            ],
            "copulas": [copula.to_dict() for copula in self._dependence.copulas],
        }

    def _solver_identity(self) -> list[Any] | None:
        """Stand for the inputs in a solver's fingerprint, by data that no release renames."""
        if type(self) is not Inputs:
            return None
        # A distribution of the user's own has code, which its description does not show.
        return [self.to_dict(), *filter(_has_users_code, self._random.values())]

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Inputs":
        """Invert `to_dict`."""
        try:
            inputs = cls(
                {
                    name: distribution_from_dict(value) if isinstance(value, Mapping) else value
                    for name, value in data["variables"].items()
                }
            )
            pairs = {(a, b): rho for a, b, rho in data.get("normal_correlation", ())}
            copulas = [Copula(**copula) for copula in data.get("copulas", ())]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"This is no description of Inputs: {error!r}.") from error
        scores: dict[str, Distribution] = dict.fromkeys(inputs.random_names, Normal(0, 1))
        scores |= {name: inputs.marginals[name] for name in inputs.discrete_names}
        inputs._dependence = build_dependence(scores, pairs, None, copulas)
        return inputs

    def __repr__(self) -> str:
        width = max(map(len, self._variables))
        lines = [f"  {name:<{width}}  {value!r}" for name, value in self._variables.items()]
        if tied := sorted(self._dependence.tied):
            lines.append(f"  dependent: {checks.listing(self.random_names[i] for i in tied)}")
        return "\n".join(["Inputs", *lines])


def require_inputs(inputs: Any) -> Inputs:
    """Return what an analysis was given as `Inputs` with at least one random variable."""
    if isinstance(inputs, Mapping):
        inputs = Inputs(inputs)
    if not isinstance(inputs, Inputs):
        raise InputError(f"inputs must be an Inputs, not {type(inputs).__name__}.")
    if not inputs.dimension:
        raise InputError("All the inputs are constants; at least one must be random.")
    return inputs


def require_continuous(inputs: Inputs, user: str, remedy: str) -> Inputs:
    """Refuse discrete variables on behalf of the ``user`` of the inputs."""
    if names := inputs.discrete_names:
        raise InputError(
            f"{user} needs continuous variables, but {checks.listing(names)} "
            f"{'is' if len(names) == 1 else 'are'} discrete. {remedy}"
        )
    return inputs


def _has_users_code(distribution: Distribution) -> bool:
    if type(distribution) is Truncated:
        return _has_users_code(distribution.distribution)
    return not type(distribution).__module__.startswith("designpoint.")


def _as_variable(name: Any, value: Any) -> Distribution | float:
    if not isinstance(name, str) or not name:
        raise InputError(f"A variable's name must be text, not {name!r}.")
    if isinstance(value, numbers.Real):
        return checks.finite(f"The constant {name!r}", value)
    try:
        distribution = as_distribution(value)
    except InputError as error:
        raise InputError(f"Variable {name!r}: {error}") from None
    # A study of a switch's probability may well include 0 and 1.
    if isinstance(distribution, Discrete) and len(distribution.values) == 1:
        return float(distribution.values[0])
    return distribution
