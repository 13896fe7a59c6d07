"""A polynomial fitted by least squares: what response surfaces and chaos expansions share."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.surrogates._base import MAX_BYTES, Fit, stored

from .basis import Basis, count_terms, full_exponents, term_names

MAX_DEGREE = 40
_STRIP = 512


class LeastSquares(Fit):
    """Coefficients on a basis, with the classical formulas for their uncertainty."""

    def __init__(self, z: Array, y: Array, basis: Basis, coefficients: Array | None = None) -> None:
        self.z, self.y, self.basis = z, y, basis
        self.n_terms, self.freedom = len(basis), len(y) - len(basis)
        self.coefficients = self._solve() if coefficients is None else coefficients

    @cached_property
    def qr(self) -> tuple[Array, Array]:
        q, r = linalg.qr(self.basis.matrix(self.z).T, mode="economic", overwrite_a=True)
        return q, r

    def _solve(self) -> Array:
        # The first term is the constant. Taking a run's value out keeps constant data exact.
        q, r = self.qr
        offset = self.y[np.abs(self.y - self.y.mean()).argmin()]
        coefficients = linalg.solve_triangular(r, q.T @ (self.y - offset))
        coefficients[0] += offset
        return np.asarray(coefficients)

    def state(self) -> dict[str, Any]:
        return {
            "powers": self.basis.powers,
            "recurrence": self.basis.recurrence,
            "coefficients": self.coefficients,
        }

    @cached_property
    def errors(self) -> Array:
        """Fitted minus actual, at the training points."""
        return np.asarray(self.basis.combine(self.coefficients, self.z) - self.y)

    @cached_property
    def residual_std(self) -> float:
        """The root of the residual sum of squares over N - p; NaN for a saturated fit."""
        return float(linalg.norm(self.errors)) / math.sqrt(self.freedom or math.nan)

    def mean(self, z: Array) -> Array:
        return self.basis.combine(self.coefficients, z)

    def gradient(self, z: Array) -> Array:
        return self.basis.gradient(self.coefficients, z)

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        leverage = np.empty(z.shape[1])
        for start in range(0, z.shape[1], _STRIP):
            terms = self.basis.matrix(z[:, start : start + _STRIP])
            white = linalg.blas.dtrsm(1.0, self.qr[1], terms.T, side=1, overwrite_b=1)
            leverage[start : start + _STRIP] = np.einsum("ij,ij->i", white, white)
        return self.basis.combine(self.coefficients, z), self.residual_std * np.sqrt(1 + leverage)

    def leave_one_out(self) -> tuple[Array, Array]:
        slack = 1 - np.einsum("ij,ij->i", self.qr[0], self.qr[0])
        # Without such a run, the terms cannot be told apart.
        slack[slack < 1e-10] = np.nan
        return self.errors / slack, self.residual_std / np.sqrt(slack)


def restore(z: Array, state: Mapping[str, Any]) -> tuple[Basis, Array]:
    """Return the basis and the coefficients that `LeastSquares.state` wrote."""
    powers = stored(state, "powers", None, len(z), kind="i")
    if not 0 < len(powers) <= z.shape[1] or powers.min() < 0 or powers.max() > MAX_DEGREE:
        raise ValueError("'powers' is out of range")
    if powers[0].any():
        raise ValueError("the first term is not the constant")
    recurrence = stored(state, "recurrence", len(z), int(powers.max()), 3)
    return Basis(powers, recurrence), stored(state, "coefficients", len(powers))


def full_basis(d: int, degree: int, n: int) -> Basis:
    """Return all the powers up to ``degree``, unless they are too many to hold."""
    if 8 * (p := count_terms(d, degree)) * max(n, p, d) > MAX_BYTES:
        raise InputError(
            f"A polynomial of degree {degree} in {d} variables has {p:,} terms, too many to hold "
            f"in memory with {n:,} runs. Lower the degree, or use PolynomialChaos, which is sparse."
        )
    return Basis(full_exponents(d, degree))


def require_rank(
    terms: Array, basis: Basis, names: Sequence[str], subject: str, *, spare: int = 0
) -> None:
    """Refuse a design that cannot tell the terms apart with ``spare`` runs left over."""
    p, n = terms.shape
    if p == 1:
        return
    r, pivots = linalg.qr(terms.T, mode="r", pivoting=True)
    rank = int((np.abs(r.diagonal()) > 1e-11 * abs(r[0, 0])).sum())
    if rank == p and n >= p + spare:
        return
    facts = f"{subject} in {len(names)} variables has {p} terms; the {n} runs have rank {rank}."
    if n < p + spare:
        raise InputError(
            f"{facts} It needs at least {p + spare} runs: add runs or use fewer terms."
        )
    aliased = term_names(basis.powers[np.sort(pivots[rank:])], names)
    raise InputError(
        f"{facts} The design cannot tell {listing(aliased)} from the other terms. "
        "Add runs at more levels, or use fewer terms."
    )
