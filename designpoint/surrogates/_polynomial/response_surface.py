"""The response surface: a full or pruned polynomial, fitted by least squares."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.surrogates._base import Fit, Surrogate

from . import anova
from .anova import RegressionSummary, StationaryPoint
from .basis import Basis, term_names
from .least_squares import MAX_DEGREE, LeastSquares, full_basis, require_rank, restore


class ResponseSurface(Surrogate):
    """A polynomial with every term up to ``degree``, fitted by least squares.

    With ``select``, terms are dropped one by one and the model of least BIC is kept. A term stays
    as long as a multiple of it does, so the choice does not depend on units or origins.
    A design that cannot tell all the terms apart is refused.
    """

    def __init__(self, degree: int = 2, *, select: bool = False) -> None:
        self.degree = degree
        self.select = select

    def coefficients(self, *, output: str | None = None) -> pd.Series:
        """Return the coefficients in the user's units, by term."""
        fit = self._output(output)
        values = anova.user_coefficients(fit, self._domain)
        return pd.Series(values, term_names(fit.basis.powers, self._domain.active))

    def formula(self, *, output: str | None = None, digits: int = 15) -> str:
        """Return the polynomial as a Python expression in the variables' names and units."""
        digits = checks.count("digits", digits)
        text = " ".join(
            f"{'-' if value < 0 else '+'} {abs(value):.{digits}g}" + (f"*{term}" if i else "")
            for i, (term, value) in enumerate(self.coefficients(output=output).items())
        )
        return text[2:] if text[0] == "+" else "-" + text[2:]

    def summary(self, *, output: str | None = None) -> RegressionSummary:
        """Return the coefficients' standard errors, the analysis of variance, and PRESS."""
        estimates = self.coefficients(output=output)
        return anova.summarise(self._output(output), self._domain, estimates, self.select)

    def stationary_point(self, *, output: str | None = None) -> StationaryPoint:
        """Return where a quadratic is flat, with its canonical analysis."""
        fit = self._output(output)
        if fit.basis.degree != 2:
            raise InputError(
                f"Only a quadratic has one stationary point; this has degree {fit.basis.degree}."
            )
        constant, linear, matrix = fit.quadratic
        return anova.canonical_analysis(constant, linear, matrix, self._domain)

    def _prepare(self) -> None:
        checks.one_of("select", self.select, (False, True))
        if checks.count("degree", self.degree, minimum=0) > MAX_DEGREE:
            raise InputError(f"degree must be at most {MAX_DEGREE}, not {self.degree}.")

    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        basis = full_basis(len(z), int(self.degree), len(y))
        subject = f"A polynomial of degree {self.degree}"
        require_rank(basis.matrix(z), basis, self._domain.active, subject, spare=int(self.select))
        fit = _Surface(z, y, basis)
        return _Surface(z, y, Basis(basis.powers[_select(fit)])) if self.select else fit

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        return _Surface(z, y, *restore(z, state))


class _Surface(LeastSquares):
    @cached_property
    def quadratic(self) -> tuple[float, Array, Array]:
        """c, b and A of c + bᵀz + zᵀAz."""
        powers, values = self.basis.powers, self.coefficients
        degrees = powers.sum(axis=1)
        second, weights = powers[degrees == 2].astype(float), values[degrees == 2]
        matrix = (second.T * weights) @ second - np.diag(weights @ second)
        return float(values[0]), values[degrees == 1] @ powers[degrees == 1], matrix / 2

    def mean(self, z: Array) -> Array:
        if self.basis.degree != 2:
            return super().mean(z)
        # One matrix product is several times faster than a sum over the terms.
        constant, linear, matrix = self.quadratic
        return np.asarray(constant + linear @ z + np.einsum("ij,ij->j", matrix @ z, z))


def _select(fit: LeastSquares) -> Array:
    """Eliminate terms backwards, and return a mask of the set of least BIC."""
    powers, n = fit.basis.powers, len(fit.y)
    scale = float(np.ptp(fit.y)) or 1.0
    root = linalg.solve_triangular(fit.qr[1], np.eye(len(powers)))
    covariance, values = root @ root.T, fit.coefficients / scale
    # Round-off must not pass for signal when the data are an exact polynomial.
    squares = float(np.sum((fit.errors / scale) ** 2)) + n * 1e-22
    place = {row.tobytes(): i for i, row in enumerate(powers)}
    steps = np.eye(powers.shape[1], dtype=powers.dtype)
    divisors = [[place[r.tobytes()] for r in row - steps[row > 0]] for row in powers]
    multiples = np.bincount([i for row in divisors for i in row], minlength=len(powers))
    kept = np.ones(len(powers), dtype=bool)
    least, best = math.inf, kept
    while True:
        if (bic := n * math.log(squares) + kept.sum() * math.log(n)) < least:
            least, best = bic, kept.copy()
        if kept.sum() == 1:
            return best
        loose = np.flatnonzero(kept & (multiples == 0))
        costs = values[loose] ** 2 / np.abs(covariance.diagonal()[loose])
        term = loose[costs.argmin()]
        column = covariance[:, term] / covariance[term, term]
        values = values - column * values[term]
        covariance -= np.outer(column, covariance[term])
        squares, kept[term] = squares + costs.min(), False
        multiples[divisors[term]] -= 1
