"""The dependence of normal scores: a correlation matrix, and copulas on groups of variables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability._distributions.base import Distribution
from designpoint.probability._distributions.discrete import Discrete

from .copula import Copula
from .nataf import normal_correlation

Pairs: TypeAlias = Mapping[tuple[str, str], float] | pd.DataFrame
_ROUND_OFF = 1e-10


class Dependence:
    """Maps independent standard normal columns to dependent ones, and back."""

    def __init__(self, names: Sequence[str], matrix: Array, copulas: Sequence[Copula]) -> None:
        self.names, self.matrix, self.copulas = list(names), matrix, tuple(copulas)
        self._roots = list(self._symmetric_roots())
        self._columns = [[self.names.index(name) for name in c.names] for c in self.copulas]
        groups = [columns for columns, _, _ in self._roots] + self._columns
        tied = [int(column) for columns in groups for column in columns]
        if twice := {self.names[i] for i in tied if tied.count(i) > 1}:
            raise InputError(
                f"{checks.listing(sorted(twice))}: a variable in a non-Gaussian copula cannot "
                "also be in another copula or correlation."
            )
        self.tied = frozenset(tied)

    def _symmetric_roots(self) -> Iterator[tuple[Any, Array, Array]]:
        """Yield each correlated group's columns, root and inverse root.

        Unlike Cholesky's factor, the symmetric root does not depend on the order of the
        variables, and it exists for a singular matrix.
        """
        if np.count_nonzero(self.matrix) == len(self.matrix):
            return
        n_groups, labels = csgraph.connected_components(self.matrix != 0, directed=False)
        for columns in (np.flatnonzero(labels == group) for group in range(n_groups)):
            if len(columns) == 1:
                continue
            values, vectors = np.linalg.eigh(self.matrix[np.ix_(columns, columns)])
            if values[0] < -_ROUND_OFF * values[-1]:
                raise InputError(
                    f"The correlations of {checks.listing(self.names[i] for i in columns)} "
                    "contradict each other: their matrix in normal space is not positive definite "
                    f"(least eigenvalue {values[0]:.4g})."
                )
            keep = values > 1e-13 * values[-1]
            vectors, roots = vectors[:, keep], np.sqrt(values[keep])
            yield columns, (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T

    def transform(self, scores: Array, *, forward: bool) -> Array:
        """Make independent scores dependent (``forward``), or the reverse."""
        if not self.tied:
            return scores
        mapped = scores.copy()
        for columns, root, inverse in self._roots:
            mapped[:, columns] = scores[:, columns] @ (root if forward else inverse)
        for columns, copula in zip(self._columns, self.copulas, strict=True):
            mapped[:, columns] = copula._transform(scores[:, columns], forward=forward)
        return mapped

    def subset(self, names: Sequence[str]) -> "Dependence":
        """Return the dependence among ``names`` alone."""
        columns = [self.names.index(name) for name in names]
        copulas = []
        for copula in self.copulas:
            if len(kept := [name for name in copula.names if name in names]) > 1:
                copulas.append(Copula(copula.family, kept, theta=copula.theta))
        return Dependence(names, self.matrix[np.ix_(columns, columns)], copulas)


def build_dependence(
    marginals: Mapping[str, Distribution],
    correlation: Pairs | None,
    rank_correlation: Pairs | None,
    copulas: Sequence[Copula],
) -> Dependence:
    """Check what the user gave, and convert it to normal space."""
    index = {name: i for i, name in enumerate(marginals)}
    matrix = np.eye(len(index))
    seen: dict[frozenset[str], float] = {}

    def require_random(names: Sequence[str]) -> None:
        if unknown := [name for name in names if name not in index]:
            raise InputError(
                f"A correlation or copula names {checks.listing(unknown)}, but the random "
                f"variables are {checks.listing(index, most=40)}."
            )

    def require_continuous(names: Sequence[str]) -> None:
        if discrete := [name for name in names if isinstance(marginals[name], Discrete)]:
            raise InputError(
                f"{checks.listing(discrete)}: a discrete variable cannot be in a correlation or "
                "copula. Write the dependence in the model, as in np.where(x['on'] == 1, x['a'], "
                "x['b']), or make one Discrete of the combinations of several."
            )

    def put(a: str, b: str, rho: float) -> None:
        if abs(seen.setdefault(frozenset((a, b)), rho) - rho) > _ROUND_OFF:
            raise InputError(f"The correlation of {a!r} and {b!r} is given twice, differently.")
        matrix[index[a], index[b]] = matrix[index[b], index[a]] = rho

    for a, b, rho in _pairs(correlation):
        require_random((a, b))
        require_continuous((a, b) if rho else ())
        put(a, b, normal_correlation(marginals[a], marginals[b], rho, f"{a!r} and {b!r}"))
    for a, b, rho in _pairs(rank_correlation):
        require_random((a, b))
        require_continuous((a, b) if rho else ())
        put(a, b, 2 * math.sin(math.pi * rho / 6))
    for copula in copulas:
        if not isinstance(copula, Copula):
            raise InputError(f"copula must be a probability.Copula or several, not {copula!r}.")
        require_random(copula.names)
        require_continuous(copula.names)
        if copula.family == "gaussian":
            for i, a in enumerate(copula.names):
                for b in copula.names[:i]:
                    put(a, b, copula.theta)
    return Dependence(list(index), matrix, [c for c in copulas if c.family != "gaussian"])


def _pairs(given: Pairs | None) -> Iterator[tuple[str, str, float]]:
    if given is None:
        return
    if isinstance(given, pd.DataFrame):
        given = {(a, b): rho for a, row in given.iterrows() for b, rho in row.items()}
    if not isinstance(given, Mapping):
        raise InputError(
            'Give correlations as {("a", "b"): rho}, or as a DataFrame with names on both axes.'
        )
    for pair, value in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"A correlation's key must be a pair of names, not {pair!r}.")
        a, b = pair
        rho = checks.finite(f"The correlation of {a!r} and {b!r}", value)
        if abs(rho) > 1 + _ROUND_OFF or (a == b and abs(rho - 1) > _ROUND_OFF):
            allowed = "be 1" if a == b else "lie between -1 and 1"
            raise InputError(f"The correlation of {a!r} and {b!r} must {allowed}, not {rho:g}.")
        if a != b:
            yield a, b, min(max(rho, -1.0), 1.0)
