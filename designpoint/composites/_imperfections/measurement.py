"""From a scan of a shell to its Fourier series."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.types import Array
from designpoint.composites._values import numbers

from .fourier_series import (
    ImperfectionField,
    axial_shapes,
    cartesian,
    check_form,
    positions,
    terms_in_use,
)

_CHUNK = 4096


def radial_deviations(points: ArrayLike, *, radius: float | None = None) -> pd.DataFrame:
    """Fit a cylinder to a cloud of (x, y, z), and return each point's z, theta and deviation.

    The axis must run roughly along z; its offset and tilt are fitted, and z is counted along it
    from where it meets the plane z = 0. Deviations are from ``radius``, or from the fitted one.
    """
    cloud = cartesian("points", points)
    if len(cloud) < 10 or not np.ptp(cloud, axis=0).all():
        raise InputError("Fitting a cylinder takes at least 10 points, at several heights.")
    center, size = cloud.mean(axis=0), np.ptp(cloud[:, :2])
    scaled = (cloud - center) / size

    def frame(p: Array) -> Array:
        axis = np.array([p[2], p[3], 1]) / np.linalg.norm([p[2], p[3], 1])
        first = np.cross([0, 1, 0], axis) / np.hypot(axis[0], axis[2])
        return np.array([first, np.cross(axis, first), axis])

    def misfit(p: Array) -> Array:
        return np.asarray(np.hypot(*(frame(p)[:2] @ (scaled - [p[0], p[1], 0]).T)) - p[4])

    # A circle through the plan view, which is a linear fit, gives the start.
    plan = np.column_stack([2 * scaled[:, :2], np.ones(len(scaled))])
    x0, y0, rest = np.linalg.lstsq(plan, (scaled[:, :2] ** 2).sum(axis=1))[0]
    start = [x0, y0, 0, 0, np.sqrt(rest + x0**2 + y0**2)]
    fit = optimize.least_squares(misfit, start, method="lm", xtol=1e-12, ftol=1e-12)
    if not fit.success:
        raise ConvergenceError("No cylinder was found that fits the points.", state=fit.x)
    if np.abs(fit.fun).max() > 0.1 * fit.x[4] or np.hypot(*fit.x[2:4]) > 0.5:
        raise InputError(
            "The points are not on a cylinder whose axis runs roughly along z. Turn the cloud, "
            "and remove stray points and those of fixtures."
        )
    axes, on_axis = frame(fit.x), center + size * np.array([fit.x[0], fit.x[1], 0])
    x, y, z = axes @ (cloud - on_axis + axes[2] * on_axis[2] / axes[2, 2]).T
    fitted = size * fit.x[4]
    nominal = fitted if radius is None else checks.positive("radius", radius)
    if abs(nominal / fitted - 1) > 0.05:
        raise InputError(f"The points have a radius of {fitted:.6g}, far from {nominal:g}.")
    theta = np.degrees(np.arctan2(y, x)) % 360
    columns = {"z": z, "theta": theta, "deviation": np.hypot(x, y) - nominal}
    return pd.DataFrame(columns, points.index if isinstance(points, pd.DataFrame) else None)


def fit_imperfection(
    z: ArrayLike,
    theta: ArrayLike,
    deviation: ArrayLike,
    *,
    length: float,
    terms: tuple[int, int] = (10, 20),
    form: str = "cosine",
    width: float | None = None,
) -> ImperfectionField:
    """Fit a Fourier series to measured radial deviations, by least squares.

    Give three values for each point, or a grid: ``deviation`` with a row for each ``z`` and a
    column for each ``theta`` (degrees; for a panel, the arc position). NaN marks a point that was
    not measured. ``terms`` are the most half waves along and waves around. `ImperfectionField`
    describes the forms. The sine form is zero at the edges. The multi-mode form drops the phases,
    so that its terms add up to one inward dimple, which is conservative.
    """
    check_form(form, length, width)
    if np.shape(terms) != (2,):
        raise InputError(f"terms is (half waves along, waves around), not {terms!r}.")
    shape = tuple(checks.count("terms", n, minimum=0) + 1 for n in terms)
    z, theta, values = _measured_points(z, theta, deviation)
    along, around = positions(z, theta, length, width)
    used = terms_in_use(form, shape)
    if not 0 < used.sum() <= len(values):
        raise InputError(f"{len(values)} points cannot give {used.sum()} terms. Change `terms`.")

    # The normal equations keep memory constant, and near-orthogonal terms keep them accurate.
    gram, right = np.zeros((used.sum(),) * 2), np.zeros(used.sum())
    for at in range(0, len(values), _CHUNK):
        part = slice(at, at + _CHUNK)
        basis = _basis(form, along[part], around[part], used)
        gram += basis.T @ basis
        right += basis.T @ values[part]
    spectrum = np.linalg.eigvalsh(gram)
    if spectrum[0] < 1e-5 * spectrum[-1]:
        raise InputError(
            f"The points are too sparse, or leave too large a gap, for terms={tuple(terms)}. Lower "
            "`terms`, and check that z spans the length and that theta is in degrees."
        )
    notes = []
    if spectrum[0] < 2e-3 * spectrum[-1]:
        notes.append("The points leave gaps, in which the series may swing widely. Lower `terms`.")
    cos, sin = coefficients = np.zeros(used.shape)
    coefficients[used] = np.linalg.solve(gram, right)
    if form == "multi_mode":
        cos[:, 1:], sin[:] = -np.hypot(cos, sin)[:, 1:], 0
    fitted = ImperfectionField(cos=cos, sin=sin, length=length, form=form, width=width)
    residual = float(np.sqrt(np.mean((fitted.deviation(z, theta) - values) ** 2)))
    return dataclasses.replace(fitted, residual=residual, notes=tuple(notes))


def _measured_points(z: ArrayLike, theta: ArrayLike, deviation: ArrayLike) -> list[Array]:
    z, theta = np.asarray(numbers("z", z)), np.asarray(numbers("theta", theta))
    missing = np.asarray(pd.isna(np.asarray(deviation)))
    values = np.asarray(numbers("deviation", np.where(missing, 0, deviation)))
    if z.ndim == theta.ndim == 1 and values.shape == (len(z), len(theta)):
        z, theta = np.meshgrid(z, theta, indexing="ij")
    if not z.shape == theta.shape == values.shape:
        raise InputError(
            f"z, theta and deviation have the shapes {z.shape}, {theta.shape} and {values.shape}. "
            "Give three values for each point, or a row for each z and a column for each theta."
        )
    return [item[~missing] for item in (z, theta, values)]


def _basis(form: str, along: Array, around: Array, used: Array) -> Array:
    _, rows, columns = used.shape
    axial = np.stack([axial_shapes(form, along, rows, waves) for waves in (0, 1)], axis=-1)
    phases = around[:, None] * np.arange(columns)
    part, k, waves = used.nonzero()
    circumferential = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    return np.asarray(axial[:, k, np.minimum(waves, 1)] * circumferential[:, part, waves])
