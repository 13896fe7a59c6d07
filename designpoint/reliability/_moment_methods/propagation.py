"""The moments of a quadratic polynomial in the decorrelated inputs."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csgraph
from scipy.stats import qmc

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Inputs, Normal

from .taylor import Taylor

_CUBATURE_POINTS = 2**16


class Central(NamedTuple):
    """The mean, covariance and third central moment of the outputs."""

    mean: Array
    covariance: Array
    third: Array


class Decorrelated:
    """The inputs as x = mean + std · (z @ root), where z has mean 0 and covariance I.

    ``root`` is the symmetric root of the correlation matrix, which depends neither on units nor
    on the order of the variables. ``powers[k]`` holds E[z^k] for each variable.
    """

    def __init__(self, inputs: Inputs, highest_order: int) -> None:
        self.inputs, self.names = inputs, inputs.random_names
        marginals = list(inputs.marginals.values())
        self.powers = np.column_stack([marginal._standard_moments for marginal in marginals])
        for name, powers in zip(self.names, self.powers.T, strict=True):
            _require_moments(name, inputs, powers[: highest_order + 1])
        self.mean, self.std = np.array([(m.mean, m.std) for m in marginals]).T

        correlation = inputs.correlation.to_numpy()
        self.root, self._inverse = np.eye(len(marginals)), np.eye(len(marginals))
        count, labels = csgraph.connected_components(correlation != 0, directed=False)
        self.groups = [np.flatnonzero(labels == label) for label in range(count)]
        for group in (group for group in self.groups if len(group) > 1):
            values, vectors = np.linalg.eigh(correlation[np.ix_(group, group)])
            keep = values > 1e-13 * values[-1]
            vectors, roots = vectors[:, keep], np.sqrt(values[keep])
            self.root[np.ix_(group, group)] = (vectors * roots) @ vectors.T
            self._inverse[np.ix_(group, group)] = (vectors / roots) @ vectors.T

        dependence = inputs._dependence
        self.independent = not dependence.copulas and all(
            isinstance(marginals[i], Normal) for i in dependence.tied
        )
        """Whether the z are independent, and not merely uncorrelated."""

    def cubature(self) -> Array:
        """Return equally weighted points that have the joint distribution of z."""
        # Scrambled with a fixed seed, this is a fixed rule: the same call gives the same result.
        unit = qmc.Sobol(len(self.names), rng=0).random(_CUBATURE_POINTS) + 2.0**-31
        columns = np.argsort(np.argsort(self.names))
        x = self.inputs.from_standard(special.ndtri(unit[:, columns]))[self.names].to_numpy()
        return np.asarray((x - self.mean) / self.std @ self._inverse)


def _require_moments(name: str, inputs: Inputs, powers: Array) -> None:
    if not np.isfinite(powers).all():
        raise InputError(
            f"This method needs the inputs' moments up to order {len(powers) - 1}, but "
            f"{name!r}, {inputs[name]!r}, has tails so heavy that they do not exist. Bound it with "
            "probability.Truncated, or use a sampling method. ('fosm' and 'sotm' need order 3.)"
        )


def propagate(taylor: Taylor, powers: Array, cubature: Array | None, *, sotm: bool) -> Central:
    """Return the polynomial's moments. ``sotm`` drops those of the inputs above the third."""
    shift = np.trace(taylor.curvature, axis1=1, axis2=2) / 2
    if cubature is None:
        covariance, third = _closed_form(taylor, powers, sotm=sotm)
    else:
        covariance, third = _by_cubature(taylor, cubature, sotm=sotm)
    if sotm:
        # What is left above are moments about the center; move them to the mean.
        covariance = covariance - np.outer(shift, shift)
        third = third - 3 * shift * np.diag(covariance) - shift**3
    return Central(taylor.center + shift, covariance, third)


def _closed_form(taylor: Taylor, powers: Array, *, sotm: bool) -> tuple[Array, Array]:
    """Write the polynomial as Σ b z + d (z² - 1) plus mixed terms c, for independent z."""
    _, _, _, m3, m4, m5, m6 = powers
    b, d = taylor.slope, np.diagonal(taylor.curvature, axis1=1, axis2=2) / 2
    covariance, third = b @ b.T + (b * m3) @ d.T + (d * m3) @ b.T, b**3 @ m3
    if sotm or not taylor.curvature.any():
        return covariance, third
    c = taylor.curvature * (1 - np.eye(len(m3)))
    covariance += (d * (m4 - 1)) @ d.T + np.tensordot(c, c, axes=([1, 2], [1, 2])) / 2
    third += 3 * b**2 * d @ (m4 - 1) + 3 * b * d**2 @ (m5 - 2 * m3) + d**3 @ (m6 - 3 * m4 + 2)
    with_z, with_square = b + d * m3, b * m3 + d * (m4 - 1)
    third += 3 * np.einsum("ki,kij,kj->k", with_z, c, with_z)
    third += 3 * np.einsum("ki,kij->k", with_square, c**2)
    third += c**3 @ m3 @ m3 / 2 + np.einsum("kij,kji->k", c @ c, c)
    return covariance, third


def _by_cubature(taylor: Taylor, z: Array, *, sotm: bool) -> tuple[Array, Array]:
    z = z - z.mean(axis=0)
    linear = taylor.slope @ z.T
    quadratic = np.array([((z @ matrix) * z).sum(axis=1) / 2 for matrix in taylor.curvature])
    quadratic -= quadratic.mean(axis=1, keepdims=True)
    # The linear part's covariance is known exactly; only the rest needs the rule.
    cross = linear @ quadratic.T / len(z)
    covariance = taylor.slope @ taylor.slope.T + cross + cross.T
    if sotm:
        return covariance, (linear**3).mean(axis=1)
    return covariance + quadratic @ quadratic.T / len(z), ((linear + quadratic) ** 3).mean(axis=1)
