"""A model's errors after a test: the likelihood, cut to the bounds of the uniform prior."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.stats import qmc

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Distribution, Inputs, Truncated, Uniform
from designpoint.probability._distributions.scipy_adapter import Tabulated
from designpoint.probability._fitting.joint import normal_scores, with_normal_correlation

_CONTRADICTION = 0.001
_FEWEST_DRAWS, _ENOUGH_DRAWS = 50, 2000


class _Draws(NamedTuple):
    """Errors within the bounds, and the least squared distance in the likelihood's normal space.

    ``effective_size`` is their effective sample size.
    """

    errors: pd.DataFrame
    effective_size: float
    nearest: float


def as_errors(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Name each output's error."""
    return {f"{name}_error": value for name, value in variables.items()}


def cut_to_bounds(
    likelihood: Inputs, priors: Mapping[str, Uniform], rng: np.random.Generator
) -> tuple[Inputs, float]:
    """Return the errors' posterior and the test's p-value. ``likelihood`` is that of 1 - error."""
    draws = _draw(likelihood, priors, rng)
    p_value = float(stats.chi2.sf(draws.nearest, likelihood.dimension))
    if p_value < _CONTRADICTION or draws.effective_size < _FEWEST_DRAWS:
        found = "; ".join(
            f"the error of {name!r} is {1 - likelihood.mean[name]:.3g} ± {likelihood.std[name]:.2g}"
            f", and its bounds are {priors[name].lower:g} to {priors[name].upper:g}"
            for name in likelihood
        )
        jointly = "" if likelihood.independent else " The errors must also fit jointly."
        raise InputError(
            f"The test contradicts the prior: by the test, {found}.{jointly} Check the units and "
            "signs of observed, the specimen's measurements and the model; then widen the bounds."
        )
    updated: dict[str, Any] = dict(priors)
    updated |= {name: 1 - ratio for name, ratio in likelihood.constants.items()}
    for name, ratio in likelihood.marginals.items():
        updated[name] = _marginal(draws.errors[name], ratio, priors[name])
    correlation = normal_scores(draws.errors.add_suffix("_error")).corr()
    return with_normal_correlation(as_errors(updated), correlation), p_value


def _draw(likelihood: Inputs, priors: Mapping[str, Uniform], rng: np.random.Generator) -> _Draws:
    """Draw from the likelihood and, if the bounds are too narrow to be hit so, from the prior."""
    best = _Draws(pd.DataFrame(), 0, np.inf)
    if _one_is_far_outside(likelihood, priors):
        return best
    random = likelihood[likelihood.random_names]
    lower, upper = np.array([priors[name].support for name in random]).T
    for size in (12, 15, 18):
        unit = qmc.Sobol(random.dimension, rng=rng).random_base2(size) + 2.0**-31
        for sampler in (_from_likelihood, _from_prior):
            draws = sampler(random, unit, lower, upper)
            nearest = min(best.nearest, draws.nearest)
            best = max(best, draws, key=lambda item: item.effective_size)._replace(nearest=nearest)
            if best.effective_size >= _ENOUGH_DRAWS:
                return best
    return best


def _from_likelihood(likelihood: Inputs, unit: Array, lower: Array, upper: Array) -> _Draws:
    u = special.ndtri(unit)
    errors = 1 - likelihood.from_standard(u)
    inside = ((errors >= lower) & (errors <= upper)).all(axis=1).to_numpy()
    return _Draws(errors[inside], inside.sum(), (u[inside] ** 2).sum(axis=1).min(initial=np.inf))


def _from_prior(likelihood: Inputs, unit: Array, lower: Array, upper: Array) -> _Draws:
    if np.linalg.eigvalsh(likelihood._dependence.matrix)[0] < 1e-10:
        return _Draws(pd.DataFrame(), 0, np.inf)  # Outputs that move as one have no density.
    ratios = pd.DataFrame(1 - lower - unit * (upper - lower), columns=likelihood.names)
    marginals = likelihood.marginals.items()
    z = np.column_stack([m.to_standard(ratios[name]) for name, m in marginals]).clip(-30, 30)
    squared = (likelihood._dependence.transform(z, forward=False) ** 2).sum(axis=1)
    copulas = likelihood._dependence.copulas
    log_copula = copulas[0]._log_density(z) if copulas else ((z**2).sum(axis=1) - squared) / 2
    log_marginals = sum(np.log(m.pdf(ratios[name]) + 1e-300) for name, m in marginals)
    weights = special.softmax(log_copula + log_marginals)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(2**14) + 0.5) / 2**14)
    return _Draws(1 - ratios.iloc[chosen], 1 / (weights @ weights), squared.min())


def _one_is_far_outside(likelihood: Inputs, priors: Mapping[str, Uniform]) -> bool:
    return any(
        not priors[name].lower <= 1 - ratio <= priors[name].upper
        for name, ratio in likelihood.constants.items()
    ) or any(
        m.to_standard(1 - priors[name].upper) > 5 or m.to_standard(1 - priors[name].lower) < -5
        for name, m in likelihood.marginals.items()
    )


def _marginal(draws: pd.Series, ratio: Distribution, prior: Uniform) -> Distribution:
    """Tabulate an error's posterior: the draws' quantiles, and the cut likelihood beyond them."""
    u = np.linspace(-7.5, 7.5, 31)
    drawn = np.quantile(draws, special.ndtr(u))
    cut = 1 - Truncated(ratio, lower=1 - prior.upper, upper=1 - prior.lower).from_standard(-u)
    # The other errors' bounds can push this one past its own cut, so the wider tail is taken.
    x = np.select([u < -2.5, u > 2.5], [np.minimum(cut, drawn), np.maximum(cut, drawn)], drawn)
    return Tabulated(u, x, draws.mean(), draws.std())
