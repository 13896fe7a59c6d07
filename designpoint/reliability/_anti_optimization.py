"""Convex anti-optimisation: the worst case on an ellipsoid around the measurements."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.model_outputs import by_output
from designpoint._core.result import Analysis, Result, result
from designpoint._core.types import Array, Model
from designpoint.probability import mahalanobis
from designpoint.probability._principal_components import rows_by_name
from designpoint.probability._samples import as_table

from ._moment_methods.taylor import differentiate, stencil

_MAX_STEPS = 200_000


@result
class Ellipsoid(Result):
    """The points ``center`` + ``axes`` s with |s| <= 1; ``axes`` has a row per variable.

    It is flat if ``axes`` has fewer columns than rows.
    """

    center: pd.Series
    axes: pd.DataFrame = field(repr=False)

    def __post_init__(self) -> None:
        center, axes = self.center, self.axes
        labelled = isinstance(center, pd.Series) and isinstance(axes, pd.DataFrame)
        if not labelled or len(center) != len(axes) or set(center.index) != set(axes.index):
            raise InputError(
                "An Ellipsoid takes center as a Series by variable, and axes as a DataFrame with "
                "a row for each of these variables."
            )
        table = as_table(pd.concat([center, axes], axis=1, ignore_index=True), minimum=1)
        if not table.iloc[:, 1:].any(axis=None):
            raise InputError("The ellipsoid's axes are all zero.")
        object.__setattr__(self, "axes", axes.loc[center.index].astype(float))

    @property
    def semi_axes(self) -> Array:
        """The lengths of the principal semi-axes, the longest first."""
        return np.linalg.svd(self.axes.to_numpy(), compute_uv=False)

    def distance(self, points: pd.DataFrame | Mapping[Any, Any] | ArrayLike) -> Array:
        """Return each point's |s|: 1 on the surface, infinity off a flat ellipsoid's plane."""
        offsets = rows_by_name(points, self.center.index)[0] - self.center.to_numpy()
        axes = self.axes.to_numpy()
        extent = np.linalg.norm(axes, axis=1)
        scale = np.where(extent > 0, extent, 1.0)
        s = np.linalg.lstsq(axes / scale[:, None], (offsets / scale).T)[0].T
        off_plane = np.abs(s @ axes.T - offsets) > 1e-6 * extent + 1e-12 * self.center.abs().values
        return np.where(off_plane.any(axis=1), np.inf, np.linalg.norm(s, axis=1))

    def _rows(self) -> dict[str, Any]:
        return {"center": self.center, "semi_axes": self.semi_axes}


@result
class WorstCase(Analysis):
    """The least ``value`` of the model on an ellipsoid, and the ``point`` where it is expected.

    ``estimate`` is the polynomial's minimum and ``checked`` the model's own value at that point.
    ``value`` is the least of these and of all other runs. Several outputs give Series by name, and
    a row of ``point`` each.
    """

    value: Any
    estimate: Any
    checked: Any
    center_value: Any
    point: pd.Series | pd.DataFrame


def enclosing_ellipsoid(table: Any) -> Ellipsoid:
    """Return the ellipsoid of least volume around the rows of ``table``.

    Kriegesmann (2012), section 4.4.1, by the algorithm of Todd and Yildirim (2007). With fewer
    specimens than measures, it is flat and lies in the space that they span.
    """
    reduction = mahalanobis(table)
    z = reduction.scores.to_numpy()  # type: ignore[union-attr]
    (m, rank), weights = z.shape, _support_weights(z)
    center = weights @ z
    values, vectors = np.linalg.eigh((z - center).T * weights @ (z - center))
    # The symmetric root, since the eigenvectors of a sphere are arbitrary.
    root = (vectors * np.sqrt(values)) @ vectors.T
    root *= np.linalg.norm(np.linalg.solve(root, (z - center).T), axis=0).max()
    shapes = reduction.shapes
    # Some rank + 1 of any m + 1 specimens define their ellipsoid, and each is as likely to be new.
    risk = f"with a probability of at least {(rank + 1) / (m + 1):.0%}"
    return Ellipsoid(
        center=reduction.mean + shapes @ center,
        axes=pd.DataFrame(shapes.to_numpy() @ root, shapes.index),
        notes=(
            f"The ellipsoid bounds {m} specimens, not their population: the next one falls "
            f"outside {risk}.",
        ),
    )


def _support_weights(z: Array) -> Array:
    """Solve the dual problem: the weights on the points that maximise their covariance's volume."""
    lifted = np.column_stack([z, np.ones(len(z))])
    (m, d), weights = lifted.shape, np.full(len(z), 1 / len(z))
    for _ in range(_MAX_STEPS):
        leverage = (lifted @ np.linalg.inv(lifted.T * weights @ lifted) * lifted).sum(axis=1)
        far, near = leverage.argmax(), np.where(weights > 0, leverage, np.inf).argmin()
        if max(leverage[far] - d, d - leverage[near]) < 1e-7 * d:
            return weights
        i = far if leverage[far] - d > d - leverage[near] else near
        step = (leverage[i] - d) / (d * max(leverage[i] - 1, 1e-12))
        dropped = step <= (least := -weights[i] / (1 - weights[i]))
        weights *= 1 - max(step, least)
        weights[i] = 0.0 if dropped else weights[i] + step
    if leverage[far] < (1 + 1e-4) * d:  # Points that all but tie converge slowly, and harmlessly.
        return weights
    raise ConvergenceError(f"No least ellipsoid was found around the {m} points.", state=weights)


def worst_case(
    model: Model, ellipsoid: Ellipsoid, *, order: int = 2, step: float = 0.5, check: bool = True
) -> WorstCase:
    """Estimate the model's least value on an ellipsoid from a Taylor series at its center.

    Ben-Haim and Elishakoff's method, as in Kriegesmann (2012), section 4.4.2. With r axes,
    ``order`` 1 takes r + 1 runs and ``order`` 2 takes 2r + 1 + r(r - 1)/2, at ``step`` times the
    axes. The quadratic is minimised exactly, where he approximates. With ``check``, one
    more run for each output tests the point found. For the greatest value, negate the model.
    """
    if not isinstance(ellipsoid, Ellipsoid):
        raise InputError("ellipsoid must be an Ellipsoid, such as enclosing_ellipsoid(table).")
    checks.one_of("order", order, (1, 2))
    if checks.positive("step", step) > 1:
        raise InputError(f"step is a fraction of the ellipsoid's axes, at most 1, not {step:g}.")
    evaluator, center = Evaluator(model), ellipsoid.center
    axes = ellipsoid.axes.to_numpy()

    def points_at(s: Array) -> pd.DataFrame:
        return pd.DataFrame(center.to_numpy() + s @ axes.T, columns=center.index)

    offsets = step * stencil(axes.shape[1], central=order == 2, mixed=order == 2)
    offsets /= np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1)
    batches = [evaluator.finite(points_at(offsets))]
    center_value, slope, curvature = differentiate(offsets, batches[0].values)
    s = np.array([_minimize_on_ball(b, h) for b, h in zip(slope, curvature, strict=True)])
    drop = -(slope * s).sum(axis=1) - np.einsum("ki,kij,kj->k", s, curvature, s) / 2
    estimate, outputs, points = center_value - drop, evaluator.outputs, points_at(s)
    if check:
        batches.append(evaluator.finite(points))
    checked = np.diag(batches[1].values) if check else estimate
    least = np.vstack([batch.values for batch in batches]).min(axis=0)

    miss = np.maximum(np.abs(checked - estimate), estimate - least)
    poor = miss > 0.1 * drop + 1e-12 * np.abs(center_value)
    notes = [
        f"The polynomial of order {order} misses the runs of {name!r} by {error:.3g}, on a drop of "
        f"{fall:.3g}. The true worst case may be lower than this value."
        for name, error, fall, bad in zip(outputs, miss, drop, poor, strict=True)
        if bad
    ]
    notes += evaluator.outside_note()
    return WorstCase(
        value=by_output(np.minimum(estimate, least), outputs),
        estimate=by_output(estimate, outputs),
        checked=by_output(checked, outputs) if check else None,
        center_value=by_output(center_value, outputs),
        point=points.set_axis(outputs) if len(outputs) > 1 else points.iloc[0].rename(None),
        method=f"Convex worst case, order {order}",
        **evaluator.counts(),
        status="unverified" if poor.any() else "converged",
        notes=(*notes, *ellipsoid.notes),
    )


def _minimize_on_ball(slope: Array, curvature: Array) -> Array:
    """Solve the trust-region problem (Moré and Sorensen, 1983), the hard case included."""
    size = max(np.abs(slope).max(), np.abs(curvature).max())
    if size == 0:
        return np.zeros_like(slope)
    values, vectors = np.linalg.eigh(curvature / size)
    b, gaps = vectors.T @ slope / size, values - min(values[0], 0)

    def excess(log_shift: float) -> float:
        return float(np.linalg.norm(b / (gaps + np.exp(log_shift))) - 1)

    log_shift = np.log(1e-13)
    if excess(log_shift) > 0:
        log_shift = optimize.brentq(excess, log_shift, np.log(2 * len(b)), xtol=1e-14)
    s = -b / (gaps + np.exp(log_shift))
    if values[0] < 0:
        # The minimum is on the surface, even if the slope has no part along the steepest fall.
        s[0] = np.copysign(np.sqrt(max(1 - s[1:] @ s[1:], 0)), s[0])
    return np.asarray(vectors @ s)
