"""What one structural test says about a model's errors (Park, Kim and Haftka)."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import pandas as pd

from designpoint import doe
from designpoint._core import checks
from designpoint._core.errors import InputError, ModelError
from designpoint._core.evaluator import Evaluator
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Analysis, result
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs, Uniform, fit_copula
from designpoint.probability._dependence.copula import MAX_TAU
from designpoint.probability._fitting.joint import normal_scores, with_normal_correlation
from designpoint.probability._fitting.marginals import rank_families, usable_families
from designpoint.probability._inputs import require_continuous, require_inputs
from designpoint.probability._samples import is_constant

from .posterior import as_errors, cut_to_bounds

_MARGINALS = ("normal", "lognormal", "gamma", "weibull")
_TENSION = 0.05


@result
class ErrorUpdate(Analysis):
    """A model's errors e, where true = (1 - e) · calculated, before and after a test.

    ``prior`` and ``posterior`` are `Inputs` with a variable ``<output>_error`` for each output, so
    any method can use them. ``likelihood`` is the fitted distribution of true over calculated.
    ``p_value`` is the chance of a test at least as far from the prior's bounds as this one.
    """

    errors: pd.DataFrame
    p_value: float
    prior: Inputs = field(repr=False)
    posterior: Inputs = field(repr=False)
    likelihood: Inputs = field(repr=False)


@repeatable
def update_by_test(
    model: Model,
    specimen: Inputs,
    *,
    observed: Mapping[str, Any],
    errors: Mapping[str, tuple[float, float]],
    n: int = 100,
    rng: Seed = None,
) -> ErrorUpdate:
    """Narrow the bounds on a model's relative errors by one test, in ``n`` runs.

    ``errors`` bounds the error of each output; the prior is uniform between the bounds.
    ``specimen`` holds the tested article's measured properties, with their measurement errors as
    random variables. ``observed`` holds what the test gave for some outputs: a number, or a
    distribution if the reading is itself uncertain. (A model's single unnamed output is called
    ``"y"``.)

    The specimen's uncertainty is carried through the model by a Latin hypercube. The ratios of
    observed to calculated, fitted with marginals and a copula, are the likelihood. The errors are
    taken to be the same for every article of this design. A test that the bounds cannot explain
    (p-value below 0.001) raises `InputError`.
    """
    evaluator, specimen = Evaluator(model), require_inputs(specimen)
    n, generator = checks.count("n", n, minimum=20), checks.generator(rng)
    priors = _priors(errors)
    given = dict(observed) if isinstance(observed, Mapping | pd.Series) else {}
    if not given or any(name not in priors for name in given):
        raise InputError(f"observed must give one or more of {checks.listing(priors)} by name.")
    readings, remedy = Inputs(given), "Give the value that it had in the test."
    require_continuous(specimen, "update_by_test", remedy)
    require_continuous(readings, "update_by_test", remedy)

    points = doe.latin_hypercube(specimen, n, rng=generator)
    calculated = run_outputs(evaluator, points, list(priors))[readings.names]
    if (calculated == 0).any(axis=None):
        raise ModelError("An observed output is calculated as 0, so it has no relative error.")
    draw = doe.latin_hypercube if readings.dimension else Inputs.sample
    likelihood = _fit_likelihood(draw(readings, n, rng=generator) / calculated)
    posterior, p_value = cut_to_bounds(likelihood, priors, generator)
    notes = []
    if p_value < _TENSION:
        notes.append(
            f"The test barely agrees with the bounds (p-value {p_value:.2g}), so the updated "
            "errors crowd against one. If the true error lies beyond it, they are wrong."
        )
    notes += evaluator.outside_note()
    bounds = pd.DataFrame([p.support for p in priors.values()], posterior.names, ["lower", "upper"])
    return ErrorUpdate(
        errors=bounds.assign(mean=posterior.mean, std=posterior.std),
        p_value=p_value,
        prior=Inputs(as_errors(priors)),
        posterior=posterior,
        likelihood=likelihood,
        method="Model errors after a test",
        **evaluator.counts(),
        status="converged",
        notes=tuple(notes),
    )


def run_outputs(model: Evaluator, points: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """Run the model, which must have the ``needed`` outputs."""
    values = model.finite(points).values
    # An analysis does not see the name of a solver's only output.
    if model.solver_called and model.outputs == ("y",) and len(needed) == 1:
        return pd.DataFrame(values, points.index, needed)
    if missing := [name for name in needed if name not in model.outputs]:
        raise ModelError(
            f"Errors are given for {checks.listing(missing)}, but the model's outputs are "
            f"{checks.listing(model.outputs)}. Give any other uncertainty as an input."
        )
    return pd.DataFrame(values, points.index, list(model.outputs))


def _priors(errors: Mapping[str, tuple[float, float]]) -> dict[str, Uniform]:
    if not isinstance(errors, Mapping) or not errors:
        raise InputError('errors gives bounds by output, such as {"load": (-0.05, 0.05)}.')
    priors = {}
    for name, bounds in errors.items():
        try:
            priors[name] = Uniform(*bounds)
        except (TypeError, InputError) as error:
            raise InputError(
                f"The error of {name!r} needs (lower, upper), not {bounds!r}."
            ) from error
        if priors[name].upper >= 1:
            raise InputError(f"The error of {name!r} is relative and below 1: 5% is 0.05.")
    return priors


def _fit_likelihood(ratios: pd.DataFrame) -> Inputs:
    random = ratios.loc[:, ~is_constant(ratios.to_numpy())]
    if random.empty:
        raise InputError("The observed outputs do not change with the specimen's variables.")
    variables: dict[str, Any] = dict(ratios.iloc[0])
    for name, column in random.items():
        families = usable_families(column.to_numpy(), _MARGINALS)[0]
        best, (parameters, _) = next(iter(rank_families(column.to_numpy(), families).items()))
        variables[name] = families[best].build(parameters)
    if random.shape[1] == 2 and abs(random.corr("kendall").iloc[0, 1]) <= MAX_TAU:
        return Inputs(variables, copula=fit_copula(random))
    # One parameter cannot describe three or more outputs, nor two that move as one.
    return with_normal_correlation(variables, normal_scores(random).corr())
