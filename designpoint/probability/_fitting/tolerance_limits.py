"""Tolerance limits, and the A- and B-basis values of MIL-HDBK-17 and CMH-17."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.probability._samples import as_sample

from .marginals import FEWEST, SIGNIFICANCE, fit_distribution, observed_significance
from .observations import detect_step
from .parameter_estimation import FAMILIES

_FAMILIES = ("normal", "lognormal", "weibull", "distribution-free")
_COVERAGE = {"A": 0.99, "B": 0.90}
# At these sizes two ranks all but tie under Vangel's rule, and CMH-17-1G prints the other one.
_HANDBOOK_RANKS = {17: 8, 20: 10, 23: 11, 24: 11, 28: 12}


@result
class ToleranceLimit(Result):
    """With ``confidence``, the fraction ``coverage`` of the population is on the safe side of it.

    ``osl`` is the observed significance level of the family, where it can be tested.
    """

    value: float
    side: str
    coverage: float
    confidence: float
    family: str
    method: str
    n: int
    osl: float | None


def basis_value(sample: Any, basis: str = "B", *, family: str = "normal") -> ToleranceLimit:
    """Return what 99% (``"A"``) or 90% (``"B"``) of the population exceeds, at 95% confidence.

    See `tolerance_limit`. The coupons are taken as one sample, without batch effects.
    """
    checks.one_of("basis", basis, _COVERAGE)
    return tolerance_limit(sample, coverage=_COVERAGE[basis], family=family)


def tolerance_limit(
    sample: Any,
    *,
    coverage: float,
    confidence: float = 0.95,
    side: str = "lower",
    family: str = "normal",
) -> ToleranceLimit:
    """Return a one-sided confidence bound on a quantile of the population.

    ``family`` is ``"normal"`` or ``"lognormal"`` (noncentral t), ``"weibull"`` (the conditional
    limit of Lawless, 1975), all three exact, or ``"distribution-free"``: an order statistic if the
    sample is large enough, and otherwise the extrapolation of Hanson and Koopmans (1964), which
    assumes a log-concave tail. For the normal family, ``sample`` may be a data sheet's
    ``{"mean": ..., "std": ..., "n": ...}``.
    """
    coverage = checks.fraction("coverage", coverage)
    confidence = checks.fraction("confidence", confidence)
    checks.one_of("side", side, ("lower", "upper"))
    checks.one_of("family", family, _FAMILIES)
    sign, method, osl, notes = (1 if side == "lower" else -1), "noncentral t", None, []
    if isinstance(sample, Mapping):
        if family != "normal":
            raise InputError(f"The {family} limit needs the values themselves, not a summary.")
        mean, std, n = read_summary(sample)
        value, positive = mean - sign * _normal_factor(n, coverage, confidence) * std, mean > 0
    else:
        x = as_sample(sample, minimum=2)
        n, positive = len(x), x.min() > 0
        if family in ("lognormal", "weibull") and not positive:
            raise InputError(f"The {family} limit needs positive values, not {x.min():g}.")
        if family == "distribution-free":
            value, method = _distribution_free(x, sign, coverage, confidence)
        elif family == "weibull":
            value, method = _weibull(x, sign, coverage, confidence), "conditional limit"
        else:
            y = x if family == "normal" else np.log(x)
            value = y.mean() - sign * _normal_factor(n, coverage, confidence) * y.std(ddof=1)
            value = value if family == "normal" else np.exp(value)
        if step := detect_step(x):
            notes.append(
                f"The values lie on steps of {step:.6g}, and the limit takes them as exact. "
                + (
                    "It may be on the unsafe side by half a step, or more if it is extrapolated."
                    if family == "distribution-free"
                    else "Rounding adds to their scatter, which as a rule makes it safer."
                )
            )
        if family != "distribution-free" and n >= FEWEST:
            # The handbook's formula would take equal readings as evidence against the family.
            osl = (
                fit_distribution(x, family=family).ad_p_value
                if step
                else observed_significance(x, family)
            )

    if osl is not None and osl <= SIGNIFICANCE:
        notes.append(
            f"The data reject the {family} family (observed significance level {osl:.2g}), so "
            "this limit does not have its confidence. Try another family, or 'distribution-free'."
        )
    if osl is None and family != "distribution-free":
        notes.append(f"The {family} family is assumed: testing it takes at least {FEWEST} values.")
    if positive and value <= 0:
        notes.append("The limit is not positive: the data are too few or scatter too widely.")
    return ToleranceLimit(
        value=float(value),
        side=side,
        coverage=coverage,
        confidence=confidence,
        family=family,
        method=method,
        n=n,
        osl=osl,
        notes=tuple(notes),
    )


def read_summary(summary: Mapping[str, Any]) -> tuple[float, float, int]:
    """Return the mean, std and size of a sample that is known only by them."""
    if set(summary) != {"mean", "std", "n"}:
        raise InputError(
            f"A summary has the keys 'mean', 'std' and 'n', not {checks.listing(summary)}."
        )
    mean, std = checks.finite("mean", summary["mean"]), checks.positive("std", summary["std"])
    return mean, std, checks.count("n", summary["n"], minimum=2)


def _normal_factor(n: int, coverage: float, confidence: float) -> float:
    root = math.sqrt(n)
    return float(stats.nct.ppf(confidence, n - 1, special.ndtri(coverage) * root) / root)


def _weibull(x: Array, sign: int, coverage: float, confidence: float) -> float:
    n = len(x)
    shape, _, scale = (float(np.squeeze(p)) for p in FAMILIES["weibull"].estimate(x))
    ancillary = shape * np.log(x / scale)
    # z is the true shape over the estimate. Its logarithm has a std of about 0.8 / √n.
    log_z = np.linspace(-25 / (n - 1) - 8 / math.sqrt(n), 8 / math.sqrt(n), 801)
    z = np.exp(log_z)
    top = ancillary.max()
    blocks = np.array_split(ancillary - top, 1 + n // 2000)  # To bound the memory
    log_sum = z * top + np.log(sum(np.exp(np.outer(z, block)).sum(axis=1) for block in blocks))
    weights = special.softmax((n - 1) * log_z + z * ancillary.sum() - n * log_sum)
    quantile = math.log(-math.log(coverage) if sign > 0 else -math.log1p(-coverage))
    level = confidence if sign > 0 else 1 - confidence

    def excess(s: float) -> float:
        reach = np.exp(np.minimum(quantile + math.sinh(s) * z + log_sum, 700))
        return float(weights @ special.gammainc(n, reach) - level)

    t = math.sinh(optimize.brentq(excess, -35, 35))
    with np.errstate(over="ignore"):
        return float(scale * np.exp(-t / shape))


def _distribution_free(
    x: Array, sign: int, coverage: float, confidence: float
) -> tuple[float, str]:
    n, ordered = len(x), np.sort(x)[::sign]
    rank = int((stats.binom.sf(np.arange(n), n, 1 - coverage) >= confidence).sum())
    if rank:
        return float(ordered[rank - 1]), f"order statistic {rank}"
    if x.min() <= 0:
        needed = math.ceil(math.log1p(-confidence) / math.log(coverage))
        raise InputError(
            f"With fewer than {needed} values, a distribution-free limit needs positive ones."
        )
    j, k = _hanson_koopmans(n, coverage, confidence)
    if ordered[j - 1] == ordered[0]:
        raise InputError(
            f"The {j} most extreme values are equal ({ordered[0]:g}), so the distribution-free "
            "limit cannot be extrapolated from them. Were they rounded?"
        )
    with np.errstate(over="ignore"):
        value = ordered[j - 1] * (ordered[0] / ordered[j - 1]) ** k
    return float(value), f"Hanson-Koopmans, order statistics 1 and {j}"


def _hanson_koopmans(n: int, coverage: float, confidence: float) -> tuple[int, float]:
    """Return j and k of the limit x_j (x_1 / x_j)^k.

    As in the handbook, j is n beyond the B-basis. Up to it, j is the one that puts the limit
    nearest to the quantile of a normal population on average (Vangel, 1994).
    """
    p = 1 - coverage
    nodes, weights = special.roots_legendre(max(200, 10 * math.isqrt(n)))

    def factor(j: int) -> float:
        # The worst log-concave case is uniform, where u_1 / u_j is independent of u_j.
        u = p + (1 - p) * (nodes + 1) / 2
        mass = stats.beta.pdf(u, j, n - j + 1) * weights * (1 - p) / 2

        def excess(k: float) -> float:
            return float(1 - mass @ (1 - (p / u) ** (1 / k)) ** (j - 1) - confidence)

        return float(optimize.brentq(excess, 0.5, 1e15, maxiter=500))

    if coverage > _COVERAGE["B"]:
        return n, factor(n)
    if (coverage, confidence) == (_COVERAGE["B"], 0.95) and n in _HANDBOOK_RANKS:
        return _HANDBOOK_RANKS[n], factor(_HANDBOOK_RANKS[n])
    u = np.linspace(-8, 8, 801)
    ranks = np.arange(1, n + 1)[:, None]
    density = stats.beta.pdf(special.ndtr(u), ranks, n - ranks + 1) * stats.norm.pdf(u)
    expected = density @ u / density.sum(axis=1)
    factors = np.array([factor(j) for j in range(2, n + 1)])
    best = np.abs(expected[1:] + factors * (expected[0] - expected[1:]) - special.ndtri(p)).argmin()
    return int(best) + 2, float(factors[best])
