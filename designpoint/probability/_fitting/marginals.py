"""Fitting distributions to a sample, testing them and ranking them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array, Seed
from designpoint.probability._distributions.base import Distribution

from . import censored_estimation, censored_tests
from .censored_estimation import Intervals
from .observations import Observations, as_observations
from .parameter_estimation import FAMILIES, Family, Parameters, beta_between

SIGNIFICANCE = 0.05
FEWEST = 4  # The handbook's correction for the sample size is negative below it.
_RESAMPLES = 999
_LARGEST_RESAMPLE = 500  # The scaled statistics have reached their limit distributions by then.
_FEW_SEEN = 20  # With fewer uncensored values, the bias of the likeliest scatter passes 5%.
_SAME = 1e-3  # The relative error of a statistic from a simulated sample's coarser fit
_BOUNDED_PENALTY = 6.0  # A likelihood ratio of 20


@result
class DistributionFit(Result):
    """The best fit to a sample, its tests, and the ``ranking`` of all families tried.

    ``ks`` and ``ad`` are the Kolmogorov-Smirnov and Anderson-Darling statistics. ``osl`` is the
    observed significance level of MIL-HDBK-17, which exists for the normal, lognormal and Weibull
    families. ``qq`` sets each sorted value beside its fitted quantile and a pointwise 95% band.

    ``n`` counts all values, and ``n_censored`` those that are censored. ``resolution`` is the step
    that the fit allowed for. With either there is no ``osl``, and ``qq`` leaves out the values that
    have only one bound.
    """

    family: str
    distribution: Distribution
    n: int
    n_censored: int | None = None
    resolution: float | None = None
    ks: float = field(repr=False)
    ks_p_value: float
    ad: float = field(repr=False)
    ad_p_value: float
    osl: float | None
    ranking: pd.DataFrame
    distributions: dict[str, Distribution] = field(repr=False)
    qq: pd.DataFrame = field(repr=False)


def fit_distribution(
    sample: Any,
    *,
    family: str | Sequence[str] | None = None,
    support: tuple[float, float] | None = None,
    resolution: float | None = None,
    rng: Seed = 0,
) -> DistributionFit:
    """Fit one family, several or all, and rank them by Akaike's criterion.

    Parameters
    ----------
    sample : array_like or scipy.stats.CensoredData
        The measured values. Run-outs are right-censored; left- and interval-censored values are
        taken too.
    family : str or list of str, optional
        Of normal, lognormal, weibull, gumbel (of maxima), gamma, logistic, laplace, uniform and
        beta. The last two take no censored values.
    support : (float, float), optional
        Beta's ends, if they are known.
    resolution : float, optional
        The step of the gauge: each reading stands for the values within half a step of it. By
        default it is detected where readings are equal, and 0 takes them as exact. A step that is
        negligible beside the scatter is ignored.
    rng : int or Generator, default 0
        For the p-values.

    Returns
    -------
    DistributionFit
        The best ``distribution``, its tests, and the ``ranking`` of all families.

    Notes
    -----
    The estimates are the likeliest, except that normal and lognormal take the std with n - 1 if no
    value is censored, uniform takes unbiased ends, and beta takes its shapes by moments. Uniform
    and beta rule out values beyond their ends, so they rank first only when their criterion is
    better by 6.

    The p-values allow for the estimated parameters: they come from refitting 999 simulated samples
    (Stute and others, 1993), which are rounded and censored as the real one is. So the least is
    0.001. Passing says little about the tails.

    Examples
    --------
    >>> from scipy import stats
    >>> lives = stats.CensoredData([1.2, 2.1, 2.9, 3.5, 4.4, 4.9], right=[5] * 14)
    >>> weibull = fit_distribution(lives, family="weibull").distribution
    >>> round(weibull.shape, 2), round(weibull.scale, 2)
    (1.95, 8.49)
    """
    seen, read_notes = as_observations(sample, resolution, FEWEST)
    x = seen.points
    families, notes = usable_families(x, family, support)
    # One stream a family, so that its p-values do not depend on which others are tried.
    streams = dict(zip(FAMILIES, checks.generator(rng).spawn(len(FAMILIES)), strict=True))
    if seen.exact:
        ranked = rank_families(x, families)
    else:
        ranked, left_out = _rank_on_intervals(seen, families, asked=family is not None)
        notes += left_out + _censoring_notes(seen)
    rows, distributions = {}, {}
    for name, (parameters, aic) in ranked.items():
        distributions[name] = families[name].build(parameters)
        if seen.exact:
            tests = _test(x, families[name], parameters, streams[name])
            osl = _significance_level(name, tests["ad"], len(x))
        else:
            tests = _test_on_intervals(seen, families[name], parameters, streams[name])
            osl = math.nan
        rows[name] = {"aic": aic, **tests, "osl": osl}
    ranking, best = pd.DataFrame.from_dict(rows, orient="index"), next(iter(rows))
    return DistributionFit(
        family=best,
        distribution=distributions[best],
        n=len(x),
        n_censored=seen.n_censored or None,
        resolution=seen.step or None,
        ks=rows[best]["ks"],
        ks_p_value=rows[best]["ks_p_value"],
        ad=rows[best]["ad"],
        ad_p_value=rows[best]["ad_p_value"],
        osl=None if math.isnan(rows[best]["osl"]) else rows[best]["osl"],
        ranking=ranking,
        distributions=distributions,
        qq=censored_tests.quantile_plot(seen, distributions[best]),
        notes=(*_verdict(ranking, distributions), *read_notes, *notes),
    )


def usable_families(
    x: Array, wanted: str | Sequence[str] | None, support: tuple[float, float] | None = None
) -> tuple[dict[str, Family], list[str]]:
    """Return those of the wanted families that can describe ``x``, and why the rest cannot."""
    names = list(FAMILIES if wanted is None else [wanted] if isinstance(wanted, str) else wanted)
    families, refused = {}, {}
    for name in names:
        checks.one_of("family", name, FAMILIES)
        family = FAMILIES[name]
        if name == "beta" and support is not None:
            family = _beta_on(x, support)
        if family.positive and x.min() <= 0:
            refused[name] = f"positive values, but the least is {x.min():g}"
        elif family.positive and not 1e-5 < np.log(x).std() < 10:
            refused[name] = "a standard deviation of the logarithms between 1e-5 and 10"
        elif len(x) < 2 * family.n_parameters:
            refused[name] = f"at least {2 * family.n_parameters} values"
        else:
            families[name] = family
    if support is not None and "beta" not in names:
        raise InputError("support gives the ends of the beta family. Cut others with Truncated.")
    notes = [
        f"A fit of {checks.listing(k for k in refused if refused[k] == need)} needs {need}."
        for need in dict.fromkeys(refused.values())
    ]
    if not families:
        raise InputError(" ".join(notes) or "family is empty.")
    return families, notes


def _beta_on(x: Array, support: tuple[float, float]) -> Family:
    if np.shape(support) != (2,):
        raise InputError(f"support must be (lower, upper), not {support!r}.")
    lower, upper = (checks.finite("An end of support", end) for end in support)
    if not lower < x.min() <= x.max() < upper:
        raise InputError(
            f"The sample, from {x.min():g} to {x.max():g}, must lie inside the support {support}."
        )
    estimate = functools.partial(beta_between, lower=lower, upper=upper)
    return Family(stats.beta, estimate)


def rank_families(x: Array, families: dict[str, Family]) -> dict[str, tuple[Parameters, float]]:
    """Return each family's parameters and Akaike's criterion, best first."""
    fits = {}
    for name, family in families.items():
        parameters = family.estimate(x)
        likelihood = family.scipy.logpdf(x, *parameters).sum()
        fits[name] = parameters, float(2 * family.n_parameters - 2 * likelihood)
    return _best_first(fits, families)


def _rank_on_intervals(
    seen: Observations, families: dict[str, Family], *, asked: bool
) -> tuple[dict[str, tuple[Parameters, float]], list[str]]:
    """Like `rank_families`, with notes on those that have no estimate."""
    data, fits, bounded, flat = Intervals.of(seen.lower[None], seen.upper[None]), {}, [], []
    for name, family in families.items():
        if seen.n_censored and family.by_location_and_scale is None:
            bounded.append(name)
            continue
        estimates, found = censored_estimation.estimate(data, family, seen)
        parameters = tuple(np.ravel(value) for value in estimates)
        if not found[0] or not _can_build(family, parameters):
            flat.append(name)
            continue
        likelihood = censored_estimation.log_likelihood(data, family, parameters)[0]
        fits[name] = parameters, float(2 * family.n_parameters - 2 * likelihood)
    notes = [f"A fit of {checks.listing(bounded)} needs uncensored values."] * (
        asked and bool(bounded)
    )
    notes += [f"These data set no bound to the scatter of {checks.listing(flat)}."] * bool(flat)
    if not fits:
        raise InputError(" ".join(notes))
    return _best_first(fits, families), notes


def _can_build(family: Family, parameters: Parameters) -> bool:
    """Whether the fit has a mean and a std that floating point can hold."""
    try:
        family.build(parameters)
    except (OverflowError, ValueError):
        return False
    return True


def _censoring_notes(seen: Observations) -> list[str]:
    notes, n_closed = [], int(seen.closed.sum())
    if np.isinf(seen.upper).mean() > 0.1:
        notes.append(
            f"{np.isinf(seen.upper).sum()} of the {len(seen)} values are run-outs. Above "
            f"{seen.points.max():.6g} the fit is an extrapolation, which no test here can check."
        )
    if 0 < n_closed < min(len(seen), _FEW_SEEN):
        notes.append(
            f"Only {n_closed} values have both bounds. From so few, maximum likelihood tends to "
            "understate the scatter."
        )
    return notes


def _best_first(
    fits: dict[str, tuple[Parameters, float]], families: dict[str, Family]
) -> dict[str, tuple[Parameters, float]]:
    order = sorted(fits, key=lambda k: fits[k][1] + _BOUNDED_PENALTY * families[k].bounded)
    return {name: fits[name] for name in order}


def resample(family: Family, parameters: Parameters, n: int, rng: np.random.Generator) -> Array:
    """Draw sorted samples from a fit, a row each, of size ``n`` up to a limit."""
    size = (_RESAMPLES, min(n, _LARGEST_RESAMPLE))
    x = np.sort(family.scipy.rvs(*parameters, size=size, random_state=rng), axis=1)
    # A gamma variable of very small shape underflows to zero.
    return np.maximum(x, 1e-200 * x[:, -1:]) if family.positive else x


def _distances(x: Array, family: Family, parameters: Parameters) -> tuple[Any, Any]:
    """Return the Kolmogorov-Smirnov and Anderson-Darling statistics of sorted samples."""
    n = x.shape[-1]
    with np.errstate(over="ignore"):
        p = np.clip(family.scipy.cdf(x, *parameters), 1e-300, 1 - 1e-16)
    middle = (np.arange(n) + 0.5) / n
    ks = np.abs(p - middle).max(axis=-1) + 0.5 / n
    return ks, -n - 2 * (np.log(p) + np.log1p(-p[..., ::-1])) @ middle


def _test(
    x: Array, family: Family, parameters: Parameters, rng: np.random.Generator
) -> dict[str, float]:
    ks, ad = _distances(x, family, parameters)
    simulated = resample(family, parameters, len(x), rng)
    null_ks, null_ad = _distances(simulated, family, family.estimate(simulated))
    return _p_values(ks, ad, null_ks * math.sqrt(simulated.shape[1] / len(x)), null_ad)


def _test_on_intervals(
    seen: Observations, family: Family, parameters: Parameters, rng: np.random.Generator
) -> dict[str, float]:
    data = Intervals.of(seen.lower[None], seen.upper[None])
    (ks,), (ad,) = censored_tests.distances(data, family, parameters)
    if (censoring := censored_tests.Censoring.of(seen)) is None:
        return _p_values(ks, ad, np.empty(0), np.empty(0))
    null = censored_tests.null_distances(censoring, family, parameters, _RESAMPLES, rng)
    # With coarse steps a simulated sample may be the real one, and must then count as one.
    return _p_values(ks, ad, *(values * (1 + _SAME) for values in null))


def _p_values(ks: float, ad: float, null_ks: Array, null_ad: Array) -> dict[str, float]:
    total = 1 + len(null_ad) if len(null_ad) >= _RESAMPLES // 10 else math.nan
    return {
        "ks": float(ks),
        "ks_p_value": float(1 + (null_ks >= ks).sum()) / total,
        "ad": float(ad),
        "ad_p_value": float(1 + (null_ad >= ad).sum()) / total,
    }


def _significance_level(family: str, ad: float, n: int) -> float:
    if family in ("normal", "lognormal"):
        ad *= 1 + 4 / n - 25 / n**2
        return float(special.expit(0.48 - 0.78 * math.log(ad) - 4.58 * ad))
    if family == "weibull":
        ad *= 1 + 0.2 / math.sqrt(n)
        return float(special.expit(0.10 - 1.24 * math.log(ad) - 4.48 * ad))
    return math.nan


def observed_significance(x: Array, name: str) -> float:
    """Return the handbook's observed significance level, which needs no simulation."""
    family = FAMILIES[name]
    ad = _distances(np.sort(x), family, family.estimate(x))[1]
    return _significance_level(name, float(ad), len(x))


def _verdict(ranking: pd.DataFrame, distributions: dict[str, Distribution]) -> list[str]:
    passing, best = ranking.index[ranking["ad_p_value"] > SIGNIFICANCE], ranking.index[0]
    if math.isnan(ranking["ad_p_value"].iloc[0]):
        return [
            "The fit is not tested: the censored intervals overlap, or are too few, so samples "
            "like this one cannot be simulated. The ranking holds, but every family may be wrong."
        ]
    if best not in passing:
        others = f"It accepts {checks.listing(passing)}." if len(passing) else "Look at qq."
        return [f"The Anderson-Darling test rejects the {best} fit at the 5% level. {others}"]
    if len(passing) == 1:
        return []
    low, high = np.array([distributions[name].ppf([0.001, 0.999]) for name in passing]).T
    return [
        f"The data do not rule out {checks.listing(passing[1:])} either. Among these fits the "
        f"0.1% quantile runs from {low.min():.4g} to {low.max():.4g}, and the 99.9% quantile from "
        f"{high.min():.4g} to {high.max():.4g}."
    ]
