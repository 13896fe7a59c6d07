"""Lamination parameters: twelve numbers that hold all that a layup does to the stiffness."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from designpoint._core import checks
from designpoint._core.errors import InputError, UnknownNameError
from designpoint._core.result import Result, result
from designpoint._core.types import Array, Seed
from designpoint.composites._values import numbers, require
from designpoint.probability import Discrete, Distribution, Inputs
from designpoint.probability._distributions.scipy_adapter import as_distribution

from .laminate import Laminate, Stiffness, ply_middles
from .material import Material, plane_stiffness

NAMES = [f"{block}{i}" for block in "ABD" for i in range(1, 5)]
# The trapezoidal rule in normal space is exact to rounding for normal and uniform scatter. Unlike
# differences of the characteristic function, it keeps a tiny variance accurate and positive.
_NODES = np.linspace(-8.5, 8.5, 4353)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_SKEWED, _HEAVY = 0.5, 1.0


def lamination_parameters(laminate: Laminate) -> pd.Series:
    """Return A1..A4, B1..B4 and D1..D4: weighted means of cos 2φ, cos 4φ, sin 2φ and sin 4φ.

    Each lies between -1 and 1, as in Kriegesmann's paper on their probabilistic analysis.
    """
    return pd.Series((_ply_weights(laminate).T @ _harmonics(laminate.angles)).ravel(), NAMES)


def stiffness_from_parameters(
    parameters: Mapping[str, float] | ArrayLike, *, total_thickness: float, material: Material
) -> Stiffness:
    """Build the wall that has these lamination parameters, for use in a `Cylinder`.

    ``parameters`` are by name (other names are ignored) or in order. They do not hold the
    stacking that sets the transverse shear stiffness, so that is 5/6 of the plies' sum of G t.
    """
    require("material", material, Material)
    h = checks.positive("total_thickness", total_thickness)
    if isinstance(parameters, Mapping | pd.Series | pd.DataFrame):
        if missing := [name for name in NAMES if name not in parameters]:
            raise UnknownNameError(f"The lamination parameters lack {checks.listing(missing)}.")
        parameters = [parameters[name] for name in NAMES]
    values, q = numbers("A lamination parameter", parameters), plane_stiffness(material)
    if np.shape(values) != (12,) or q.ndim > 2:
        raise InputError(
            "Give the 12 lamination parameters and the material of one wall. For many, build it "
            "in a function of one point, and wrap that in solvers.PythonSolver."
        )
    # A normal model of the scatter passes the true bounds slightly, and must still run.
    if np.abs(values).max() > 1.25:
        worst = np.abs(values).argmax()
        raise InputError(f"{NAMES[worst]} is {values[worst]:g}, but must lie between -1 and 1.")

    constant, *varying = _invariant_matrices(q)
    a, b, d = np.tensordot(values.reshape(3, 4), varying, axes=1)
    abd = np.block([[h * (constant + a), h**2 / 4 * b], [h**2 / 4 * b, h**3 / 12 * (constant + d)]])
    shear = None
    if material.G13 is not None:
        mean, half = (material.G13 + material.G23) / 2, (material.G13 - material.G23) / 2
        turning = np.array([[values[0], values[2]], [values[2], -values[0]]])
        shear = 5 / 6 * h * (mean * np.eye(2) + half * turning)
    return Stiffness(abd, total_thickness=h, shear=shear)


@result
class ParameterMoments(Result):
    """The moments of the twelve lamination parameters. ``kurtosis`` is the excess over a normal."""

    mean: pd.Series
    std: pd.Series
    skewness: pd.Series
    kurtosis: pd.Series
    covariance: pd.DataFrame
    _laminate: Laminate = field(repr=False)
    _errors: list[Distribution | None]

    @property
    def inputs(self) -> Inputs:
        """The parameters as jointly normal variables, for the second step of the analysis."""
        return Inputs.multivariate_normal(self.mean, self.covariance)

    def normality(self, *, n: int = 20_000, rng: Seed = None) -> pd.DataFrame:
        """Tabulate how far each parameter is from normal.

        ``distance`` is the greatest gap between the distribution of ``n`` sampled layups and the
        normal one (Kolmogorov-Smirnov). Sampling alone gives up to about 1.36 / √n.
        """
        n, generator = checks.count("n", n, minimum=50), checks.generator(rng)
        sample = np.zeros((n, 3, 4))
        plies = zip(self._laminate.angles, _ply_weights(self._laminate), self._errors, strict=True)
        for angle, weights, error in plies:
            angles = angle + (np.zeros(n) if error is None else error.sample(n, rng=generator))
            sample += weights[:, None] * _harmonics(angles)[:, None]
        distance = [
            stats.kstest(column, stats.norm(mean, std).cdf).statistic if std else 0.0
            for column, mean, std in zip(sample.reshape(n, 12).T, self.mean, self.std, strict=True)
        ]
        return self._table()[["skewness", "kurtosis"]].assign(distance=distance)

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({k: getattr(self, k) for k in ("mean", "std", "skewness", "kurtosis")})

    def _rows(self) -> dict[str, Any]:
        return {"lamination parameters": self._table().round(12) + 0.0}


def lamination_parameter_moments(laminate: Laminate, angle_error: Any) -> ParameterMoments:
    """Return the exact moments of the lamination parameters when each ply's angle is random.

    ``angle_error`` is the distribution, in degrees, of what is added to a nominal angle: one for
    all plies, or a list with one (or None) for each. The plies scatter independently, so their
    cumulants add. Kriegesmann, *Closed Form Probabilistic Analysis of Lamination Parameters*.
    """
    weights = _ply_weights(laminate)
    errors = _ply_errors(angle_error, len(weights))
    plies = list(zip(laminate.angles.tolist(), errors, strict=True))
    known = {(angle, id(error)): error for angle, error in plies}
    each = {key: _cumulants(key[0], error) for key, error in known.items()}
    first, second, third, fourth = map(
        np.array, zip(*(each[angle, id(error)] for angle, error in plies), strict=True)
    )
    covariance = np.einsum("pa,pb,pij->aibj", weights, weights, second).reshape(12, 12)
    std = np.sqrt(np.diag(covariance))
    scale = np.where(std > 0, std, np.inf)
    skewness = pd.Series(((weights**3).T @ third).ravel() / scale**3, NAMES)
    kurtosis = pd.Series(((weights**4).T @ fourth).ravel() / scale**4, NAMES)
    notes = []
    if far := list(skewness.index[(skewness.abs() > _SKEWED) | (kurtosis.abs() > _HEAVY)]):
        notes.append(
            f"Far from normal: {checks.listing(far, most=12)}. The mean and covariance are exact, "
            "but for a small failure probability use the ply angles, not `inputs`."
        )
    return ParameterMoments(
        mean=pd.Series((weights.T @ first).ravel(), NAMES),
        std=pd.Series(std, NAMES),
        skewness=skewness,
        kurtosis=kurtosis,
        covariance=pd.DataFrame((covariance + covariance.T) / 2, NAMES, NAMES),
        notes=tuple(notes),
        _laminate=laminate,
        _errors=errors,
    )


def _ply_errors(angle_error: Any, plies: int) -> list[Distribution | None]:
    try:
        if not isinstance(angle_error, Sequence):
            return [as_distribution(angle_error)] * plies
        errors = [None if item is None else as_distribution(item) for item in angle_error]
    except InputError as error:
        raise InputError(f"angle_error: {error}") from None
    if len(errors) != plies:
        raise InputError(f"The laminate has {plies} plies but {len(errors)} angle errors.")
    return errors


def _cumulants(angle: float, error: Distribution | None) -> tuple[Array, Array, Array, Array]:
    """Return the first four cumulants of one ply's harmonics; the second is a matrix."""
    if error is None:
        return _harmonics(np.array(angle)), np.zeros((4, 4)), np.zeros(4), np.zeros(4)
    if isinstance(error, Discrete):
        errors, weights = error.values, error.probabilities
    else:
        errors, weights = numbers("angle_error's quantile", error.from_standard(_NODES)), _WEIGHTS
    values = _harmonics(angle + errors)
    mean = weights @ values
    centered = values - mean
    second = (centered.T * weights) @ centered
    return mean, second, weights @ centered**3, weights @ centered**4 - 3 * np.diag(second) ** 2


def _harmonics(angles: Array) -> Array:
    phases = np.radians(angles)[..., None] * [2, 4]
    return np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)


def _ply_weights(laminate: Laminate) -> Array:
    """Return each ply's share in the A, B and D parameters."""
    require("laminate", laminate, Laminate)
    if laminate.abd.ndim > 2:
        raise InputError("Lamination parameters are of one laminate, not of an array of samples.")
    if len(set(laminate.materials)) > 1:
        raise InputError(
            "Lamination parameters describe plies of one material, and this laminate has several."
        )
    t = laminate.ply_thickness / laminate.total_thickness
    z = ply_middles(laminate) / laminate.total_thickness
    return np.stack([t, 4 * z * t, 12 * z**2 * t + t**3], axis=-1)


def _invariant_matrices(q: Array) -> Array:
    """Return the parts of a turned ply's stiffness that go with 1 and with each harmonic."""
    total, q12, q66 = q[0, 0] + q[1, 1], q[0, 1], q[2, 2]
    u1, u2 = (3 * total + 2 * q12 + 4 * q66) / 8, (q[0, 0] - q[1, 1]) / 2
    u3, u4 = (total - 2 * q12 - 4 * q66) / 8, (total + 6 * q12 - 4 * q66) / 8
    return np.array(
        [
            [[u1, u4, 0], [u4, u1, 0], [0, 0, (u1 - u4) / 2]],
            [[u2, 0, 0], [0, -u2, 0], [0, 0, 0]],
            [[u3, -u3, 0], [-u3, u3, 0], [0, 0, -u3]],
            [[0, 0, u2 / 2], [0, 0, u2 / 2], [u2 / 2, u2 / 2, 0]],
            [[0, 0, u3], [0, 0, -u3], [u3, -u3, 0]],
        ]
    )
