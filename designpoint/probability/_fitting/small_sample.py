"""Estimates of a mean and a standard deviation that allow for a small sample."""

import math
from collections.abc import Mapping
from typing import Any

from scipy import stats

from designpoint._core import checks
from designpoint._core.result import Result, result
from designpoint.probability._samples import as_sample

from .tolerance_limits import read_summary


@result
class ConservativeEstimates(Result):
    """The usual estimates, and each moved to the side that is unsafe for the structure.

    ``mean_lower``, ``mean_upper`` and ``std_upper`` are Kriegesmann's. ``mean_interval`` and
    ``std_interval`` are the exact 95% confidence intervals for a normal population.
    """

    n: int
    mean: float
    std: float
    mean_lower: float
    mean_upper: float
    std_upper: float
    mean_interval: tuple[float, float]
    std_interval: tuple[float, float]


def conservative_estimates(sample: Any, *, standard_errors: float = 2.0) -> ConservativeEstimates:
    """Move a sample's mean and variance by a number of their own ``standard_errors``.

    Kriegesmann (2012), Table 4-3, which assumes no family. Alfano and Bisagni (2017) take the
    upper end of ``std_interval`` instead, which is safer for very few values. ``sample`` may be a
    data sheet's ``{"mean": ..., "std": ..., "n": ...}``, which is then taken as normal.
    """
    c = checks.positive("standard_errors", standard_errors)
    if isinstance(sample, Mapping):
        (mean, std, n), kurtosis = read_summary(sample), 3.0
    else:
        x = as_sample(sample, minimum=2)
        mean, std, n = float(x.mean()), float(x.std(ddof=1)), len(x)
        kurtosis = float((((x - mean) / std) ** 4).mean())
    error, t = std / math.sqrt(n), float(stats.t.ppf(0.975, n - 1))
    std_upper = std * math.sqrt(1 + c * math.sqrt((kurtosis - (n - 3) / (n - 1)) / n))
    least, most = (std * math.sqrt((n - 1) / q) for q in stats.chi2.ppf([0.975, 0.025], n - 1))
    notes = []
    if most > 1.2 * std_upper:
        notes.append(f"{n} values also understate the error of their std; prefer std_interval.")
    return ConservativeEstimates(
        n=n,
        mean=mean,
        std=std,
        mean_lower=mean - c * error,
        mean_upper=mean + c * error,
        std_upper=std_upper,
        mean_interval=(mean - t * error, mean + t * error),
        std_interval=(least, most),
        notes=tuple(notes),
    )
