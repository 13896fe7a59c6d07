"""Sparse polynomial chaos, with the moments and Sobol indices that its coefficients give."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.probability import Inputs, Uniform
from designpoint.probability._inputs import require_continuous, require_inputs
from designpoint.surrogates._base import Fit, Surrogate, stored, stored_size

from .basis import Basis
from .lars import choose_terms
from .least_squares import MAX_DEGREE, LeastSquares, restore
from .orthonormal import Germ

_ENOUGH_HELD_OUT = 100


@result
class ChaosStatistics(Result):
    """The output's moments and Sobol indices. The indices are None for dependent inputs."""

    mean: Any
    std: Any
    variance: Any
    first_order: pd.Series | pd.DataFrame | None
    total: pd.Series | pd.DataFrame | None


class PolynomialChaos(Surrogate):
    """A sparse expansion in polynomials that are orthonormal in the distributions of ``inputs``.

    Without ``inputs`` the variables are taken as uniform over the training range. Candidate terms
    are those whose exponents have a ``q``-norm of at most ``degree``; a ``q`` below 1 leaves out
    high interactions. By default both are chosen by the leave-one-out error.
    """

    def __init__(
        self, inputs: Inputs | None = None, *, degree: int | str = "auto", q: float | str = "auto"
    ) -> None:
        self.inputs = inputs
        self.degree = degree
        self.q = q

    @property
    def degree_(self) -> Any:
        """The highest total degree among the chosen terms."""
        return self._by_output([fit.basis.powers.sum(axis=1).max() for fit in self._fitted()])

    @property
    def n_terms_(self) -> Any:
        """The number of chosen terms."""
        return self._by_output([fit.n_terms for fit in self._fitted()])

    def statistics(self) -> ChaosStatistics:
        """Return the mean, the variance, and the first-order and total Sobol indices."""
        variances, first, total, notes = [], [], [], list(self.notes_)
        for fit, name in zip(self._fitted(), self.output_names_, strict=True):
            parts, used = fit.coefficients[1:] ** 2, fit.basis.powers[1:] > 0
            variances.append(float(parts.sum()))
            whole = variances[-1] or math.nan
            first.append((parts * (used.sum(axis=1) == 1)) @ used / whole)
            total.append(parts @ used / whole)
            notes += _notes(fit, name, variances[-1])
        if not (independent := self._germ.inputs.independent):
            notes.append("Sobol indices are not defined for dependent inputs.")
        return ChaosStatistics(
            mean=self._by_output([fit.coefficients[0] for fit in self._fitted()]),
            std=self._by_output(np.sqrt(variances)),
            variance=self._by_output(variances),
            first_order=self._by_variable(first, fixed=0.0) if independent else None,
            total=self._by_variable(total, fixed=0.0) if independent else None,
            notes=tuple(notes),
        )

    def _default_names(self, n: int) -> list[str] | None:
        if self.inputs is None:
            return None
        inputs = require_inputs(self.inputs)
        if n not in (len(inputs), inputs.dimension):
            raise InputError(
                f"X has {n} unnamed columns, but inputs has {checks.listing(inputs.names)}. "
                "Pass a DataFrame."
            )
        return inputs.names if n == len(inputs) else inputs.random_names

    def _prepare(self) -> None:
        degree = None if self.degree == "auto" else checks.count("degree", self.degree)
        q = None if self.q == "auto" else checks.positive("q", self.q)
        if (degree or 0) > MAX_DEGREE or (q or 0) > 1:
            raise InputError(
                f"degree must be at most {MAX_DEGREE} and q at most 1, "
                f"not {self.degree!r} and {self.q!r}."
            )
        self._germ = Germ(self._joint_distribution(), self._domain)
        self._choose = functools.partial(
            choose_terms,
            recurrence=self._germ.recurrence,
            limits=self._germ.limits,
            degree=degree,
            q=q,
        )

    def _joint_distribution(self) -> Inputs:
        active = self._domain.active
        if self.inputs is None:
            self.notes_ = (
                "No inputs were given, so the variables are taken as independent and uniform over "
                "the training range.",
            )
            ends = zip(self.input_names_, self._domain.lower, self._domain.upper, strict=True)
            return Inputs({name: Uniform(a, b) for name, a, b in ends if name in active})
        inputs = require_inputs(self.inputs)
        if unknown := [name for name in active if name not in inputs.marginals]:
            raise InputError(
                f"{checks.listing(unknown)} varies in X but has no distribution in inputs, whose "
                f"random variables are {checks.listing(inputs.random_names, most=40)}."
            )
        if discrete := [name for name in inputs.discrete_names if name in self.input_names_]:
            remedy = "Fit an expansion for each value, or use Kriging."
            require_continuous(inputs[discrete], "PolynomialChaos", remedy)
        if fixed := [k for k in self.input_names_ if k in inputs.marginals and k not in active]:
            self.notes_ = (
                f"{checks.listing(fixed)} is random but never varies in the runs, so the "
                "expansion leaves out its effect.",
            )
        return inputs[active]

    def _fit_output(self, z: Array, y: Array, output: str) -> Fit:
        with threads_for(len(y)):
            basis = Basis(self._choose(self._germ(z), y), self._germ.recurrence)
            return _Expansion(z, y, basis, None, self._germ, self._choose)

    def _restore_output(self, z: Array, y: Array, output: str, state: Mapping[str, Any]) -> Fit:
        germ = self._germ.as_saved(stored(state, "mapped", None, kind="i").tolist())
        fit = _Expansion(z, y, *restore(z, state), germ, self._choose)
        fit.optimism = stored_size(state, "optimism")
        return fit


class _Expansion(LeastSquares):
    def __init__(
        self,
        z: Array,
        y: Array,
        basis: Basis,
        coefficients: Array | None,
        germ: Germ,
        choose: Callable[[Array, Array], Array],
    ) -> None:
        super().__init__(germ(z), y, basis, coefficients)
        self._germ, self._choose = germ, choose

    @functools.cached_property
    def optimism(self) -> float:
        """How many times larger errors are on new runs than the leave-one-out formula says.

        The terms were chosen to make that formula small. So choose them again without a fifth of
        the runs, and compare its leave-one-out error with the errors on that fifth.
        """
        n, scale = len(self.y), float(np.ptp(self.y))
        # Dealing the runs in the order of their outputs spreads each fifth over the whole range.
        folds, predicted, found = np.argsort(np.argsort(self.y, kind="stable")) % 5, 0.0, 0.0
        if n < 5 or not np.abs(self.errors).max() > 1e-10 * scale:
            return 1.0
        for fold in (2, 0, 4, 1, 3)[: math.ceil(5 * _ENOUGH_HELD_OUT / n)]:
            held = folds == fold
            z, y = np.ascontiguousarray(self.z[:, ~held]), self.y[~held] / scale
            with threads_for(n):
                fit = LeastSquares(z, y, Basis(self._choose(z, y), self._germ.recurrence))
            errors = fit.mean(np.ascontiguousarray(self.z[:, held])) - self.y[held] / scale
            predicted += held.sum() * np.mean(fit.leave_one_out()[0] ** 2)
            found += errors @ errors
        return math.sqrt(found / predicted) if found > predicted > 0 else 1.0

    def state(self) -> dict[str, Any]:
        mapped = np.array(self._germ.mapped, dtype=np.int64)
        return super().state() | {"optimism": self.optimism, "mapped": mapped}

    def mean(self, z: Array) -> Array:
        return super().mean(self._germ(z))

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        mean, std = super().mean_and_std(self._germ(z))
        return mean, std * self.optimism

    def gradient(self, z: Array) -> Array:
        return self._germ.pull_back(z, super().gradient(self._germ(z)))

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, std = super().leave_one_out()
        return errors * self.optimism, std * self.optimism


def _notes(fit: _Expansion, name: str, variance: float) -> list[str]:
    """Say when the statistics are those of a poor fit, or of regions without runs."""
    if not np.ptp(fit.y):
        return []
    notes, seen = [], float(fit.y.var())
    if (missed := np.mean(LeastSquares.leave_one_out(fit)[0] ** 2) / seen) > 0.02:
        notes.append(
            f"The expansion misses at least {min(missed, 1):.0%} of the variance of {name!r}, "
            "and these figures leave that part out. Add runs."
        )
    if variance > 3 * seen:
        notes.append(
            f"The variance of {name!r} is {variance / seen:.3g} times that of the runs, so it "
            "rests on regions where there are few or none."
        )
    return notes
