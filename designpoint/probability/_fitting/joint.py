"""Fitting a copula, or whole `Inputs`, to a table of measurements."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from designpoint._core import checks
from designpoint._core.errors import InputError, warn
from designpoint._core.types import Seed
from designpoint.probability._dependence.copula import COPULA_FAMILIES, MAX_TAU, Copula
from designpoint.probability._inputs import Inputs
from designpoint.probability._samples import as_sample, as_table, is_constant

from .marginals import FEWEST, SIGNIFICANCE, DistributionFit, fit_distribution
from .observations import detect_step


def fit_copula(table: Any, *, family: str | None = None) -> Copula:
    """Fit a copula to the columns of ``table`` by Kendall's tau (the mean over their pairs).

    Without ``family``, the one of gaussian, frank, clayton and gumbel is taken under which the
    ranks are likeliest. Telling them apart takes about a hundred rows.
    """
    frame = as_table(table, minimum=FEWEST).rename(columns=str)
    if frame.shape[1] < 2:
        raise InputError("A copula needs two or more columns.")
    columns = [as_sample(c, minimum=FEWEST, label=f"Column {k!r}") for k, c in frame.items()]
    pairs = itertools.combinations(columns, 2)
    taus, n = np.array([stats.kendalltau(a, b).statistic for a, b in pairs]), len(frame)
    tau = float(taus.mean())
    # Kendall's tau varies most between independent columns; this is its standard error there.
    if np.abs(taus - tau).max() > 3 * np.sqrt((4 * n + 10) / (9 * n * (n - 1))):
        warn(
            f"Kendall's tau runs from {taus.min():.2f} to {taus.max():.2f} among the pairs of "
            f"{checks.listing(frame)}, and this copula gives all of them {tau:.2f}. The Gaussian "
            "copula of fit_inputs keeps each pair's own."
        )
    if abs(tau) > MAX_TAU:
        raise InputError(
            f"{checks.listing(frame)} move as one (Kendall's tau is {tau:.3f}). Keep one of them, "
            "or reduce them with mahalanobis."
        )
    if family is not None or (tau <= 0 and len(columns) > 2):
        return Copula(family or "gaussian", list(frame), tau=tau)
    families = COPULA_FAMILIES if tau > 0 else ("gaussian", "frank")
    scores = normal_scores(frame).to_numpy()
    copulas = [Copula(name, list(frame), tau=tau) for name in families]
    return max(copulas, key=lambda copula: copula._log_density(scores).sum())


def normal_scores(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace each value by the standard normal quantile of its rank in its column."""
    return special.ndtri(frame.rank() / (len(frame) + 1))


def fit_inputs(
    table: Any,
    *,
    family: str | Mapping[str, str] | None = None,
    copula: str | None = "gaussian",
    resolution: float | Mapping[str, float] | None = None,
    rng: Seed = 0,
) -> Inputs:
    """Make `Inputs` from a table with a row per specimen and a column per variable.

    ``family`` is one for all columns, or some by name. A column without one is normal, unless the
    Anderson-Darling test rejects that; then it takes the best of `fit_distribution`. A rejected
    fit gives a warning, as does a constant column, which becomes a constant.

    ``resolution`` is the step of the gauge, for all columns or some by name. It is detected where
    it is not given, as in `fit_distribution`.

    ``copula="gaussian"`` keeps the correlation of each pair's normal scores, ``None`` makes the
    variables independent, and another family is fitted to all of them by `fit_copula`.
    """
    frame = as_table(table, minimum=FEWEST).rename(columns=str)
    checks.one_of("copula", copula, (*COPULA_FAMILIES, None))
    families = family if isinstance(family, Mapping) else dict.fromkeys(frame, family)
    for name in families:
        checks.one_of("A name in family", name, list(frame))
    steps = resolution if isinstance(resolution, Mapping) else dict.fromkeys(frame, resolution)
    for name in steps:
        checks.one_of("A name in resolution", name, list(frame))
    random = frame.loc[:, ~is_constant(frame.to_numpy())]
    if random.empty:
        raise InputError("Every column is constant: the specimens show no scatter.")
    if copula and random.shape[1] >= len(frame):
        raise InputError(
            f"{len(frame)} specimens cannot show the dependence of {random.shape[1]} variables. "
            "Reduce them with mahalanobis, or pass copula=None."
        )
    variables: dict[str, Any] = dict(frame.iloc[0])
    fits = {}
    for name in frame:
        if name in random:
            fits[name] = _fit_column(random[name], families.get(name), steps.get(name), rng)
            variables[name] = fits[name].distribution
        else:
            warn(f"Column {name!r} shows no scatter, so it is a constant.")
    if copula is None or random.shape[1] == 1:
        return Inputs(variables)
    if copula != "gaussian":
        return Inputs(variables, copula=fit_copula(random, family=copula))
    scores = pd.DataFrame({k: variables[k].to_standard(column) for k, column in random.items()})
    return with_normal_correlation(
        variables, _before_rounding(scores.clip(-8, 8).corr(), [*fits.values()])
    )


def _before_rounding(correlation: pd.DataFrame, fits: list[DistributionFit]) -> pd.DataFrame:
    """Undo the weakening of correlations by rounding, which adds step² / 12 to a variance."""
    growth = np.sqrt([1 + ((fit.resolution or 0) / fit.distribution.std) ** 2 / 12 for fit in fits])
    if (growth == 1).all():
        return correlation
    matrix = correlation.to_numpy() * np.outer(growth, growth)
    np.fill_diagonal(matrix, 1)
    # Columns that move as one share their rounding errors, and would pass a correlation of 1.
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values.clip(0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return pd.DataFrame(root @ root.T, correlation.index, correlation.columns)


def with_normal_correlation(variables: Mapping[str, Any], correlation: pd.DataFrame) -> Inputs:
    """Make `Inputs` whose normal scores have the given correlation."""
    return Inputs(variables, rank_correlation=6 / np.pi * np.arcsin(correlation.clip(-1, 1) / 2))


def _fit_column(
    column: pd.Series, family: str | None, step: float | None, rng: Seed
) -> DistributionFit:
    try:
        fit = fit_distribution(column, family=family or "normal", resolution=step, rng=rng)
        if family is None and fit.ad_p_value <= SIGNIFICANCE:
            fit = fit_distribution(column, resolution=step, rng=rng)
    except InputError as error:
        raise InputError(f"Column {column.name!r}: {error}") from None
    if fit.ad_p_value <= SIGNIFICANCE:
        warn(
            f"Column {column.name!r} does not fit the {fit.family} family well (Anderson-Darling "
            f"p-value {fit.ad_p_value:.3f}). Look at it with fit_distribution."
        )
    elif step is None and fit.resolution is None and detect_step(column.to_numpy()):
        warn(
            f"Column {column.name!r} spans a single step, which is too coarse to show its scatter."
        )
    return fit
