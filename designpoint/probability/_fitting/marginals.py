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
from designpoint.probability._samples import as_sample

from .parameter_estimation import FAMILIES, Family, Parameters, beta_between

SIGNIFICANCE = 0.05
FEWEST = 4  # The handbook's correction for the sample size is negative below it.
_RESAMPLES = 999
_LARGEST_RESAMPLE = 500  # The scaled statistics have reached their limit distributions by then.
_BOUNDED_PENALTY = 6.0  # A likelihood ratio of 20


@result
class DistributionFit(Result):
    """The best fit to a sample, its tests, and the ``ranking`` of all families tried.

    ``ks`` and ``ad`` are the Kolmogorov-Smirnov and Anderson-Darling statistics. ``osl`` is the
    observed significance level of MIL-HDBK-17, which exists for the normal, lognormal and Weibull
    families. ``qq`` sets each sorted value beside its fitted quantile and a pointwise 95% band.
    """

    family: str
    distribution: Distribution
    n: int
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
    rng: Seed = 0,
) -> DistributionFit:
    """Fit one family, several or all, and rank them by Akaike's criterion.

    The families are normal, lognormal, weibull, gumbel (of maxima), gamma, logistic, laplace,
    uniform and beta. The estimates are the likeliest, except that normal and lognormal take the
    sample's std with n - 1, uniform takes unbiased ends, and beta takes its shapes by moments.
    ``support`` gives beta's ends, if they are known. Uniform and beta rule out values beyond their
    ends, so they rank first only when their criterion is better by 6.

    The p-values allow for the estimated parameters: they come from refitting 999 simulated
    samples (Stute and others, 1993), so the least is 0.001. Passing says little about the tails.
    """
    x = np.sort(as_sample(sample, minimum=FEWEST))
    families, notes = usable_families(x, family, support)
    # One stream a family, so that its p-values do not depend on which others are tried.
    streams = dict(zip(FAMILIES, checks.generator(rng).spawn(len(FAMILIES)), strict=True))
    ranked = rank_families(x, families)
    rows, distributions = {}, {}
    for name, (parameters, aic) in ranked.items():
        distributions[name] = families[name].build(parameters)
        tests = _test(x, families[name], parameters, streams[name])
        rows[name] = {"aic": aic, **tests, "osl": _significance_level(name, tests["ad"], len(x))}
    ranking, best = pd.DataFrame.from_dict(rows, orient="index"), next(iter(rows))
    return DistributionFit(
        family=best,
        distribution=distributions[best],
        n=len(x),
        ks=rows[best]["ks"],
        ks_p_value=rows[best]["ks_p_value"],
        ad=rows[best]["ad"],
        ad_p_value=rows[best]["ad_p_value"],
        osl=None if math.isnan(rows[best]["osl"]) else rows[best]["osl"],
        ranking=ranking,
        distributions=distributions,
        qq=_quantile_plot(x, distributions[best]),
        notes=(*_verdict(ranking, distributions), *notes),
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
    null_ks = null_ks * math.sqrt(simulated.shape[1] / len(x))
    return {
        "ks": float(ks),
        "ks_p_value": float(1 + (null_ks >= ks).sum()) / (1 + _RESAMPLES),
        "ad": float(ad),
        "ad_p_value": float(1 + (null_ad >= ad).sum()) / (1 + _RESAMPLES),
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


def _quantile_plot(x: Array, distribution: Distribution) -> pd.DataFrame:
    rank = np.arange(1, len(x) + 1)
    # The probability below the i-th of n values has a beta distribution.
    lower, median, upper = stats.beta.ppf([[0.025], [0.5], [0.975]], rank, rank[::-1])
    quantiles = {"fitted": median, "lower": lower, "upper": upper}
    columns = {name: distribution.ppf(p) for name, p in quantiles.items()}
    return pd.DataFrame({"probability": median, "sample": x, **columns})


def _verdict(ranking: pd.DataFrame, distributions: dict[str, Distribution]) -> list[str]:
    passing, best = ranking.index[ranking["ad_p_value"] > SIGNIFICANCE], ranking.index[0]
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
