"""Polynomials that are orthonormal in the inputs' distributions."""

import copy

import numpy as np
import pandas as pd

from designpoint._core.checks import listing
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Distribution, Inputs, Normal, Uniform
from designpoint.surrogates._domain import Domain

from .least_squares import MAX_DEGREE

_MIN_USEFUL_DEGREE = 6
_K = np.arange(1, MAX_DEGREE + 1)


class Germ:
    """The independent variables of an expansion, and their polynomials.

    An independent input is its own germ. A dependent one, or one whose tails are too heavy for
    polynomials, is replaced by its standard normal image.
    """

    def __init__(self, inputs: Inputs, domain: Domain) -> None:
        self.inputs, self._domain = inputs, domain
        dependence = inputs._dependence
        if np.linalg.eigvalsh(dependence.matrix)[0] < 1e-10:
            raise InputError(
                "The inputs' correlation matrix is singular, so some of them fix the others. "
                "Fit the expansion to those that are free."
            )
        recurrences, limits, self.mapped = [], [], []
        for v, marginal in enumerate(inputs.marginals.values()):
            found = None if v in dependence.tied else _jacobi(marginal)
            if found is None:
                self.mapped.append(v)
                found, scale, shift = (np.zeros(MAX_DEGREE), np.sqrt(_K)), 1.0, 0.0
            else:
                scale = domain.half[v] / marginal.std
                shift = (domain.center[v] - marginal.mean) / marginal.std
            recurrences.append(_recurrence(found[0], found[1], scale, shift))
            limits.append(len(found[0]))
        self.recurrence, self.limits = np.array(recurrences), np.array(limits)
        self._map(self.mapped)

    def _map(self, mapped: list[int]) -> None:
        self.mapped, names = mapped, [self._domain.active[v] for v in mapped]
        self._part = self.inputs[names] if names else None

    def as_saved(self, mapped: list[int]) -> "Germ":
        """Return a copy that maps the variables that a model file names.

        Another release may judge a tail differently, and the coefficients hold for one choice only.
        """
        if mapped != sorted(set(mapped) & set(range(len(self.limits)))):
            raise ValueError("'mapped' is out of range")
        germ = copy.copy(self)
        germ._map(mapped)
        return germ

    def __call__(self, z: Array) -> Array:
        """Map scaled points to the germ."""
        if self._part is None:
            return z
        names = self._part.names
        points = pd.DataFrame(self._domain.unscale(z)[:, self.mapped], columns=names)
        with np.errstate(invalid="ignore"):
            u = self._part.to_standard(points)
        if not np.isfinite(u).all():
            marginals = self._part.marginals.items()
            beyond = [k for k, m in marginals if not np.isfinite(m.to_standard(points[k])).all()]
            raise InputError(
                f"Some points lie on or beyond the bounds of the distribution of "
                f"{listing(beyond or names)}, where this expansion has no value."
            )
        germ = z.copy()
        germ[self.mapped] = u.T
        return germ

    def pull_back(self, z: Array, gradients: Array) -> Array:
        """Turn gradients with respect to the germ into gradients with respect to ``z``."""
        pulled, step = gradients.copy(), 1e-6
        for v in self.mapped:
            shift = step * (np.arange(len(z)) == v)[:, None]
            pulled[v] = (gradients * (self(z + shift) - self(z - shift))).sum(axis=0) / (2 * step)
        return pulled


def _recurrence(centers: Array, widths: Array, scale: float, shift: float) -> Array:
    """Rewrite wₖ pₖ₊₁ = (t - cₖ) pₖ - wₖ₋₁ pₖ₋₁ for `Basis`, where t = scale z + shift."""
    table = np.zeros((MAX_DEGREE, 3))
    columns = np.full(len(widths), scale), shift - centers, np.append(0, widths[:-1])
    table[: len(widths)] = np.column_stack(columns) / widths[:, None]
    return table


def _jacobi(marginal: Distribution) -> tuple[Array, Array] | None:
    """Return the recurrence of the standardised variable, or None if its tails are too heavy."""
    if isinstance(marginal, Normal):  # Hermite
        return np.zeros(MAX_DEGREE), np.sqrt(_K)
    if isinstance(marginal, Uniform):  # Legendre
        return np.zeros(MAX_DEGREE), _K * np.sqrt(3 / (4 * _K**2 - 1))
    if not np.isfinite(marginal.mean + marginal.std):
        return None
    reach, count = (16, 3201) if _has_far_quantiles(marginal) else (8, 801)
    u = np.linspace(-reach, reach, count)
    with np.errstate(all="ignore"):
        t = (marginal.from_standard(u) - marginal.mean) / marginal.std
    centers, widths = _stieltjes(u[np.isfinite(t)], t[np.isfinite(t)])
    return (centers, widths) if len(centers) >= _MIN_USEFUL_DEGREE else None


def _has_far_quantiles(marginal: Distribution) -> bool:
    """Where SciPy has no closed form for them, they are slow and unreliable far out."""
    if not hasattr(marginal, "source"):
        return True
    with np.errstate(all="ignore"):
        ends = marginal.from_standard(np.array([-15.9, 15.9]))
        back = np.abs(marginal.to_standard(ends)) if np.isfinite(ends).all() else np.zeros(2)
    # At a bound of the distribution the way back is infinite, which is harmless.
    return bool((np.isclose(back, 15.9) | np.isinf(back)).all() and np.isfinite(back).any())


def _stieltjes(u: Array, t: Array) -> tuple[Array, Array]:
    """Orthonormalise powers of ``t`` by the trapezoidal rule over its normal score ``u``."""
    root_weights = np.exp(-(u**2) / 4)
    rim = (u < u[0] + 0.5) | (u > u[-1] - 0.5)
    rows, centers, widths = [root_weights / np.linalg.norm(root_weights)], [], []
    for _ in range(MAX_DEGREE):
        following, done = t * rows[-1], np.array(rows)
        center = following @ rows[-1]
        for _ in range(2):
            following -= (done @ following) @ done
        width = np.linalg.norm(following)
        # Weight at the rim means that this moment is infinite, or beyond the rule's reach.
        if not np.linalg.norm(following[rim]) < 1e-2 * width:
            break
        rows.append(following / width)
        centers.append(center)
        widths.append(width)
    return np.array(centers), np.array(widths)
