"""From a capacity's moments to a design load, and from a load to its reliability."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.model_outputs import by_output
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.probability._distributions.scipy_adapter import as_distribution
from designpoint.probability._fitting.joint import with_normal_correlation
from designpoint.probability._fitting.parameter_estimation import by_moments
from designpoint.probability._inputs import require_inputs
from designpoint.reliability._common.results import index_of
from designpoint.reliability._common.systems import cut_sets, linear_system

from .moments import Moments

_STANDARD_ERRORS = 2.0  # The factor c of Kriegesmann's section 4.7.2


@result
class DesignValue(Result):
    """A load ``value`` = mean - ``b`` · std, and the probability ``pf`` that a mode fails under it.

    With several modes, ``b`` and ``mode_pf`` are Series by name. ``safety_factor`` is the nominal
    capacity over the value.
    """

    value: Any
    reliability: float
    pf: float
    beta: float
    b: Any
    safety_factor: Any
    mode_pf: pd.Series | None
    family: str | None


def design_value(
    capacity: Any,
    reliability: float,
    *,
    family: str | None = None,
    nominal: float | None = None,
    sample_size: int | Mapping[str, int] | None = None,
) -> DesignValue:
    """Return the load that is carried with probability ``reliability`` (Kriegesmann 2012, 4.6).

    ``capacity`` is a result of `moments`, a distribution, or `Inputs` with a variable per mode.
    Several modes are in series, joined by a Gaussian copula that has their correlation.

    ``family`` is the shape assumed for the mean and std: normal, lognormal, weibull, gumbel, gamma,
    logistic, laplace or uniform. By default moments are normal and a distribution keeps its own.
    ``nominal``, the capacity of the perfect structure, gives the equivalent safety factor.

    ``sample_size`` says from how many specimens the inputs of `moments` were estimated, for all or
    by variable. Each mean and variance then moves two standard errors to the unsafe side (4.7).
    """
    reliability = checks.fraction("reliability", reliability)
    modes, family, notes = _modes(capacity, family, sample_size)
    target, marginals = 1 - reliability, modes.marginals.values()
    # A series system fails at least as often as its weakest mode, and at most as all added up.
    value = upper = min(float(marginal.ppf(target)) for marginal in marginals)
    lower = min(float(marginal.ppf(target / len(modes))) for marginal in marginals)

    def excess(load: float) -> float:
        return _series_pf(modes, np.full(len(modes), load)) / target - 1

    if lower < upper and excess(upper) > 0:
        tolerance = 1e-9 * (upper - lower)
        value = (
            lower if excess(lower) >= 0 else optimize.brentq(excess, lower, upper, xtol=tolerance)
        )
    if reliability < 0.5:
        notes.append("This load is more likely to fail than not. Was pf given as the reliability?")
    if value <= 0 < modes.mean.min():
        notes.append("The value is not positive. If it is a load, try family='lognormal'.")
    return _describe(modes, float(value), target, family, nominal, notes)


def reliability_at(
    capacity: Any,
    load: float | Mapping[str, float],
    *,
    family: str | None = None,
    nominal: float | None = None,
    sample_size: int | Mapping[str, int] | None = None,
) -> DesignValue:
    """Return the probability that every mode carries ``load``: the inverse of `design_value`.

    ``load`` is one number, or one for each mode by name. For margins such as R - S it is 0.
    """
    modes, family, notes = _modes(capacity, family, sample_size)
    value: Any
    if isinstance(load, Mapping | pd.Series):
        if set(load.keys()) != set(modes):
            raise InputError(f"load needs one value for each of {checks.listing(modes)}.")
        loads = np.array([checks.finite(f"The load of {name!r}", load[name]) for name in modes])
        value = by_output(loads, modes.names)
    else:
        value = checks.finite("load", load)
        loads = np.full(len(modes), value)
    pf = _series_pf(modes, loads)
    if pf == 0:
        notes.append("pf is 0 only because the assumed distribution ends, or underflows, there.")
    return _describe(modes, value, pf, family, nominal, notes)


def _modes(
    capacity: Any, family: str | None, sample_size: int | Mapping[str, int] | None
) -> tuple[Inputs, str | None, list[str]]:
    """Return the joint distribution of the capacities, its family, and notes on it."""
    if isinstance(capacity, Moments):
        return _from_moments(capacity, family or "normal", sample_size)
    if sample_size is not None:
        raise InputError("sample_size needs a result of moments(). For data, see tolerance_limit.")
    if isinstance(capacity, Inputs | Mapping):
        modes = require_inputs(capacity)
    elif isinstance(capacity, list | tuple | np.ndarray | pd.Series | pd.DataFrame):
        raise InputError(
            "capacity must be a result of moments(), a distribution or Inputs. For measured loads, "
            "use probability.tolerance_limit, which allows for their number."
        )
    else:
        modes = Inputs({"y": as_distribution(capacity)})
    if modes.constants or modes._dependence.copulas:
        raise InputError(
            "Each capacity must be random, and their dependence a correlation. For constants or "
            "other copulas, use failure_probability."
        )
    if modes.discrete_names:
        raise InputError(
            f"The capacity {checks.listing(modes.discrete_names)} is discrete, so no load has "
            "exactly a given reliability. Use its ppf and cdf, or failure_probability."
        )
    if family is None:
        return modes, None, []
    return _assume(family, modes.mean, modes.std, modes.correlation), family, []


def _from_moments(
    capacity: Moments, family: str, sample_size: int | Mapping[str, int] | None
) -> tuple[Inputs, str, list[str]]:
    names, notes = list(capacity._outputs), list(capacity.notes)
    mean, std, skewness = (
        pd.Series(value, names) for value in (capacity.mean, capacity.std, capacity.skewness)
    )
    if sample_size is not None:
        shift, variance = _estimation_margins(capacity, sample_size)
        mean, std = mean - shift, np.sqrt(std**2 + variance)
    modes = _assume(family, mean, std, capacity.correlation)
    for name, marginal in modes.marginals.items():
        if (assumed := marginal._standard_moments[3]) > skewness[name] + 0.3:
            notes.append(
                f"{name!r} has the skewness {skewness[name]:.2f} and the {family} family "
                f"{assumed:.2f}, so the real lower tail is longer and this result is optimistic. "
                "Try family='weibull', or a sampling method."
            )
    return modes, family, notes


def _assume(family: str, mean: pd.Series, std: pd.Series, correlation: Any) -> Inputs:
    for name in mean.index:
        if not 0 < std[name] < math.inf:
            raise InputError(
                f"The capacity {name!r} has the standard deviation {std[name]:g}, so no "
                f"{family} distribution describes it."
            )
    marginals = {name: by_moments(family, mean[name], std[name]) for name in mean.index}
    if correlation is None:
        return Inputs(marginals)
    try:
        return Inputs(marginals, correlation)
    except InputError:
        # Modes with one cause have a correlation near ±1, which two different shapes cannot
        # reach. Normal scores can, and there the two measures of correlation are close.
        return with_normal_correlation(marginals, correlation)


def _estimation_margins(
    capacity: Moments, sample_size: int | Mapping[str, int]
) -> tuple[Array, Array]:
    """Return how far the mean falls and the variance rises, by equations 4.83 to 4.86.

    Kriegesmann (2012) runs the model again at the shifted mean, which can raise the load. The
    gradient cannot, and costs no run.
    """
    if capacity._cases is not None:
        raise InputError(
            "sample_size moves the means and variances of continuous inputs only, and "
            f"{checks.listing(capacity._cases.values)} is discrete."
        )
    space = capacity._space
    if not isinstance(sample_size, Mapping):
        sample_size = dict.fromkeys(space.names, sample_size)
    shift, variance = np.zeros((2, len(capacity._outputs)))
    for name, size in sample_size.items():
        checks.one_of("A name in sample_size", name, space.names)
        i, m = space.names.index(name), checks.count("sample_size", size, minimum=2)
        if math.isinf(kurtosis := space.powers[4, i]):
            raise InputError(f"sample_size needs the fourth moment of {name!r}, which has none.")
        slope, curvature = capacity._taylor.slope[:, i], capacity._taylor.curvature[:, i, i]
        growth = _STANDARD_ERRORS * math.sqrt((kurtosis - (m - 3) / (m - 1)) / m)
        shift += _STANDARD_ERRORS * np.abs(slope) / math.sqrt(m)
        shift += growth * np.maximum(-curvature, 0) / 2
        variance += growth * slope**2 + ((1 + growth) ** 2 - 1) * curvature**2 * (kurtosis - 1) / 4
    return shift, variance


def _scores(modes: Inputs, loads: Array) -> Array:
    pairs = zip(modes.marginals.values(), loads, strict=True)
    return np.array([marginal.to_standard(load) for marginal, load in pairs])


def _series_pf(modes: Inputs, loads: Array) -> float:
    scores = _scores(modes, loads)
    if len(modes) == 1:
        return float(special.ndtr(scores[0]))
    values, vectors = np.linalg.eigh(modes._dependence.matrix)
    directions = vectors * np.sqrt(values.clip(0))
    return linear_system(directions, -scores.clip(-40, 40), cut_sets("series", modes.names))[0]


def _describe(
    modes: Inputs,
    value: Any,
    pf: float,
    family: str | None,
    nominal: float | None,
    notes: list[str],
) -> DesignValue:
    loads = np.broadcast_to(value, len(modes))
    factor = b = None
    if nominal is not None:
        perfect = checks.positive("nominal", nominal)
        factor = perfect / value if (loads > 0).all() else None
    if np.isfinite(modes.std).all():
        b = by_output(((modes.mean - loads) / modes.std).to_numpy(), modes.names)
    else:
        notes.append("A capacity has no standard deviation, so there is no factor b.")
    mode_pf = pd.Series(special.ndtr(_scores(modes, loads)), modes.names)
    return DesignValue(
        value=value,
        reliability=1 - pf,
        pf=pf,
        beta=index_of(pf),
        b=b,
        safety_factor=factor,
        mode_pf=mode_pf if len(modes) > 1 else None,
        family=family,
        notes=tuple(notes),
    )
