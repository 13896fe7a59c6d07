"""What a statistician asks of a response surface: inference, ANOVA and canonical analysis."""

import math

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.surrogates._domain import Domain

from .least_squares import LeastSquares


@result
class RegressionSummary(Result):
    """A response surface's statistics on its own runs.

    ``rmse`` divides by N - p. ``press`` is the sum of squared leave-one-out errors. ``anova``
    holds sequential sums of squares, and lack of fit where runs repeat.
    """

    r2: float
    adjusted_r2: float
    predicted_r2: float
    rmse: float
    press: float
    coefficients: pd.DataFrame
    anova: pd.DataFrame


@result
class StationaryPoint(Result):
    """Where a quadratic is flat: a ``"minimum"``, ``"maximum"`` or ``"saddle"``.

    About it the surface is value + Σ eigenvalue w², along ``axes`` (a column each). Those two are
    in coded units, in which each variable's training range is -1 to 1.
    """

    kind: str
    point: pd.Series
    value: float
    inside: bool
    eigenvalues: Array
    axes: pd.DataFrame


def to_user_units(powers: Array, domain: Domain) -> Array:
    """Return the matrix that turns coefficients of coded variables into those of the user's."""
    matrix, k = np.ones((len(powers),) * 2), np.arange(powers.max() + 1)
    for column, center, half in zip(powers.T, domain.center, domain.half, strict=True):
        # The binomial theorem for ((x - center) / half)^k.
        shifts = (-center / half) ** np.maximum(k - k[:, None], 0)
        table = special.comb(k, k[:, None]) * shifts / half ** k[:, None]
        matrix *= table[np.ix_(column, column)]
    return matrix


def user_coefficients(fit: LeastSquares, domain: Domain) -> Array:
    """Return the coefficients in the user's units."""
    return np.asarray(to_user_units(fit.basis.powers, domain) @ fit.coefficients)


def summarise(
    fit: LeastSquares, domain: Domain, estimates: pd.Series, selected: bool
) -> RegressionSummary:
    """Run statsmodels on the coded terms, which are well conditioned, and report in user units."""
    from statsmodels.regression.linear_model import OLS

    n, notes = len(fit.y), []
    table = estimates.to_frame("estimate").reindex(
        columns=["estimate", "std_error", "t", "p_value", "lower", "upper"]
    )
    total = float(np.sum((fit.y - fit.y.mean()) ** 2)) if np.ptp(fit.y) else math.nan
    if not fit.freedom:
        notes.append("The fit is saturated: it passes through any data, so nothing is tested.")
    elif math.isnan(total):
        notes.append("The output is constant, so R² and the tests are undefined.")
    else:
        ols = OLS(fit.y, fit.basis.matrix(fit.z).T).fit(method="qr")
        with np.errstate(divide="ignore", invalid="ignore"):
            test = ols.t_test(to_user_units(fit.basis.powers, domain))
        table["std_error"], table["t"] = np.ravel(test.sd), np.ravel(test.tvalue)
        table["p_value"], table[["lower", "upper"]] = np.ravel(test.pvalue), test.conf_int()
    if selected:
        notes.append("The terms were chosen on these runs, so p-values and PRESS are optimistic.")
    press = float(np.sum(fit.leave_one_out()[0] ** 2))
    return RegressionSummary(
        r2=1 - fit.residual_std**2 * fit.freedom / total,
        adjusted_r2=1 - fit.residual_std**2 * (n - 1) / total,
        predicted_r2=1 - press / total,
        rmse=fit.residual_std,
        press=press,
        coefficients=table,
        anova=_anova(fit),
        notes=tuple(notes),
    )


def _anova(fit: LeastSquares) -> pd.DataFrame:
    powers, y = fit.basis.powers, fit.y - fit.y[0]
    degrees = powers.sum(axis=1)
    groups = {
        "linear": degrees == 1,
        "square": (degrees == 2) & (powers.max(axis=1) == 2),
        "cross": (degrees == 2) & (powers.max(axis=1) == 1),
        "higher": degrees > 2,
    }
    # The terms stand in the groups' order, so Qᵀy holds the sequential sums of squares.
    effects = (fit.qr[0].T @ y) ** 2
    rows = {name: (mask.sum(), effects[mask].sum()) for name, mask in groups.items() if mask.any()}
    against = dict.fromkeys(rows, "residual")
    rows["residual"] = (fit.freedom, np.sum(fit.errors**2))
    _, site, counts = np.unique(fit.z, axis=1, return_inverse=True, return_counts=True)
    if len(y) > len(counts) > len(powers):
        deviations = y - (np.bincount(site.ravel(), y) / counts)[site.ravel()]
        rows["lack of fit"] = (len(counts) - len(powers), np.sum((fit.errors + deviations) ** 2))
        rows["pure error"] = (len(y) - len(counts), np.sum(deviations**2))
        against["lack of fit"] = "pure error"
    rows["total"] = (len(y) - 1, np.sum((y - y.mean()) ** 2))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["df", "sum_sq"])
    table["mean_sq"] = table["sum_sq"] / table["df"].where(table["df"] > 0)
    error = table.reindex([against.get(name, "") for name in table.index]).set_axis(table.index)
    table["F"] = table["mean_sq"] / error["mean_sq"]
    table["p_value"] = stats.f.sf(table["F"], table["df"], error["df"])
    return table


def canonical_analysis(
    constant: float, linear: Array, matrix: Array, domain: Domain
) -> StationaryPoint:
    """Find where constant + slopesᵀz + zᵀ matrix z is flat (Box and Wilson, 1951)."""
    values, axes = linalg.eigh(matrix)
    size = max(np.abs(values).max(), np.abs(linear).max())
    if np.abs(values).min() <= 1e-10 * size:
        raise InputError(
            "The surface has no single stationary point: it is a ridge or a plane, with the "
            f"eigenvalues {np.array2string(values, precision=3)}."
        )
    z = -axes @ (linear @ axes / values) / 2
    inside, notes = bool(np.abs(z).max() <= 1 + 1e-9), []
    if not inside:
        notes.append("The point lies outside the training range, where the surface is a guess.")
    if np.abs(values).min() < 0.01 * np.abs(values).max():
        notes.append("One axis is nearly flat, so the point is poorly determined along it.")
    return StationaryPoint(
        kind="minimum" if values[0] > 0 else "maximum" if values[-1] < 0 else "saddle",
        point=pd.Series(domain.unscale(z), domain.active),
        value=float(constant + linear @ z / 2),
        inside=inside,
        eigenvalues=values,
        axes=pd.DataFrame(axes, domain.active),
        notes=tuple(notes),
    )
