"""Alfano and Bisagni's probabilistic buckling factor, with a confidence interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from designpoint import doe
from designpoint._core import checks
from designpoint._core.errors import InputError, ModelError
from designpoint._core.evaluator import Evaluator
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Analysis, result
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import (
    Distribution,
    DistributionFit,
    Inputs,
    Truncated,
    fit_distribution,
    tolerance_limit,
)
from designpoint.probability._fitting.marginals import SIGNIFICANCE, resample
from designpoint.probability._fitting.parameter_estimation import FAMILIES, Family, Parameters
from designpoint.probability._inputs import require_continuous, require_inputs
from designpoint.probability._samples import is_constant

_TAIL = 0.025  # Each side of the 95% interval


@result
class BucklingFactor(Analysis):
    """The fraction ``factor`` of ``nominal_load`` that is carried with probability ``reliability``.

    ``interval`` is its 95% confidence interval. ``sources`` has the same for each source of
    variation alone. ``ratios`` are the sampled loads over the nominal one, ``fit`` is the ranking
    of their distributions, and ``distribution`` is the best of these, truncated at 1.
    """

    factor: float
    interval: tuple[float, float]
    reliability: float
    load: float
    nominal_load: float
    family: str
    sources: pd.DataFrame | None
    distribution: Distribution = field(repr=False)
    fit: DistributionFit = field(repr=False)
    ratios: Array = field(repr=False)


class _Estimate(NamedTuple):
    factor: float
    interval: tuple[float, float]
    fit: DistributionFit
    distribution: Distribution
    warning: str | None


@repeatable
def buckling_factor(
    model: Model,
    inputs: Inputs,
    *,
    n: int = 100,
    reliability: float = 0.99,
    nominal: Mapping[str, float] | None = None,
    sources: Mapping[str, Sequence[str]] | None = None,
    family: str | Sequence[str] | None = None,
    rng: Seed = None,
) -> BucklingFactor:
    """Estimate a knockdown factor from a Latin hypercube of ``n`` runs (Alfano and Bisagni, 2017).

    The model gives the load carried. It is divided by the load of the perfect structure: the model
    at the means, except for the values in ``nominal``, such as ``{"amplitude": 0}``. The best of
    the families (see `probability.fit_distribution`) is truncated at 1, and its quantile taken.
    Each of ``sources``, a label and its variables, costs ``n`` more runs, with the rest nominal.

    The interval covers the bootstrap-t intervals of all the families that pass their test, since
    the sample cannot tell their tails apart. If none passes, it is distribution-free. It treats
    the runs as independent, which is conservative for a Latin hypercube.
    """
    evaluator, inputs = Evaluator(model), require_inputs(inputs)
    remedy = "No fitted family has its several peaks. Find a factor for each value as a constant."
    require_continuous(inputs, "buckling_factor", remedy)
    n, generator = checks.count("n", n, minimum=10), checks.generator(rng)
    tail = 1 - checks.fraction("reliability", reliability)
    for name in [family] if isinstance(family, str) else family or ():
        checks.one_of("family", name, FAMILIES)
    perfect = _perfect_point(inputs, nominal or {})
    groups = checks.named_groups(sources or {}, inputs.random_names)

    # The nominal run goes first, so that a mistake in the model costs one run and not all.
    nominal_load = _nominal_load(evaluator, perfect)
    spaces = [inputs, *(inputs[names] for names in groups.values())]
    designs = [doe.latin_hypercube(space, n, rng=generator) for space in spaces]
    batch = evaluator.finite(pd.concat(designs, ignore_index=True).fillna(perfect))
    ratios, *alone = batch.values.reshape(len(spaces), n) / nominal_load
    if is_constant(ratios):
        raise InputError("The load is the same in every run. Does the model use the inputs?")
    if ratios.min() >= 1:
        raise InputError(
            "No run buckles below the nominal load, so there is nothing to knock down. Give the "
            "perfect structure in nominal=."
        )

    combined = _estimate(ratios, tail, family, generator)
    rows, notes = {}, [combined.warning] if combined.warning else []
    for label, sample in zip(groups, alone, strict=True):
        if is_constant(sample) or sample.min() >= 1:
            rows[label] = (*[min(sample.min(), 1.0)] * 3, "constant")
            notes.append(f"{label!r} alone does not bring the load below the nominal one.")
            continue
        estimate = _estimate(sample, tail, family, generator)
        rows[label] = (estimate.factor, *estimate.interval, estimate.fit.family)
        notes += [f"{label!r} alone: {estimate.warning}"] if estimate.warning else []
    if n * tail < 0.5:
        notes.append(f"The {tail:.2g} quantile lies beyond {n} runs; the family's tail decides it.")
    notes += evaluator.outside_note()
    table = pd.DataFrame(list(rows.values()), list(rows), ["factor", "lower", "upper", "family"])
    return BucklingFactor(
        factor=combined.factor,
        interval=combined.interval,
        reliability=reliability,
        load=combined.factor * nominal_load,
        nominal_load=nominal_load,
        family=combined.fit.family,
        sources=table if rows else None,
        distribution=combined.distribution,
        fit=combined.fit,
        ratios=ratios,
        method="Probabilistic buckling factor",
        **evaluator.counts(),
        status="unverified" if combined.warning else "converged",
        notes=tuple(notes),
    )


def _perfect_point(inputs: Inputs, nominal: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(nominal, Mapping):
        raise InputError('nominal gives the perfect structure by its variables: {"amplitude": 0}.')
    for name in nominal:
        checks.one_of("A name in nominal", name, inputs.names)
    point = {**inputs.mean, **nominal}
    return {k: checks.finite(f"The nominal value of {k!r}", value) for k, value in point.items()}


def _nominal_load(model: Evaluator, point: dict[str, float]) -> float:
    loads = model.finite(pd.DataFrame([point])).values[0]
    if len(loads) > 1:
        raise ModelError(
            f"A buckling factor needs one load, but the model gives {checks.listing(model.outputs)}"
            ". Pick one in a lambda, or take the least."
        )
    if loads[0] <= 0:
        raise ModelError(f"The perfect structure's load is {loads[0]:g}; it must be positive.")
    return float(loads[0])


def _estimate(
    ratios: Array, tail: float, family: str | Sequence[str] | None, rng: np.random.Generator
) -> _Estimate:
    # The interval below refits exact values, so the factor must come from the same estimate.
    fit = fit_distribution(ratios, family=family, resolution=0, rng=rng)
    distribution = Truncated(fit.distribution, upper=1)
    factor, warning = float(distribution.ppf(tail)), None
    passing = fit.ranking.index[fit.ranking["ad_p_value"] > SIGNIFICANCE]
    ends = [factor]
    for name in {fit.family: None} | dict.fromkeys(passing):
        ends += _bootstrap_interval(ratios, FAMILIES[name], tail, rng)
    if fit.family not in passing:
        ends += _distribution_free_interval(ratios[ratios <= 1], tail)
        warning = (
            f"The test rejects the best fit ({fit.family}), so trust the interval, which is "
            f"distribution-free, and not the factor. The least ratio seen is {ratios.min():.3f}."
        )
    return _Estimate(factor, (max(min(ends), 0.0), min(max(ends), 1.0)), fit, distribution, warning)


def _bootstrap_interval(
    ratios: Array, family: Family, tail: float, rng: np.random.Generator
) -> list[float]:
    def quantile(parameters: Parameters) -> Any:
        return family.scipy.ppf(tail * family.scipy.cdf(1, *parameters), *parameters).ravel()

    parameters = family.estimate(ratios)
    simulated, center = resample(family, parameters, len(ratios), rng), quantile(parameters)
    errors = (quantile(family.estimate(simulated)) - center) / simulated.std(axis=1)
    errors *= ratios.std() * math.sqrt(simulated.shape[1] / len(ratios))
    return list(map(float, center - np.quantile(errors[np.isfinite(errors)], [_TAIL, 1 - _TAIL])))


def _distribution_free_interval(ratios: Array, tail: float) -> list[float]:
    rank = int(stats.binom.ppf(1 - _TAIL, len(ratios), tail))
    upper = float(np.sort(ratios)[rank]) if rank < len(ratios) else 1.0
    try:
        options: dict[str, Any] = {"confidence": 1 - _TAIL, "family": "distribution-free"}
        return [tolerance_limit(ratios, coverage=1 - tail, **options).value, upper]
    except InputError:  # Too few, equal or negative loads bound nothing.
        return [0.0, upper]
