"""The failure probability, and each mode's share of it, before and after a test."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from designpoint import doe
from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Analysis, combined_status, result
from designpoint._core.types import Model, Seed
from designpoint.probability import Inputs, Normal
from designpoint.probability._inputs import require_continuous, require_inputs
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._sampling.importance_sampling import importance_sampling

from .model_error import ErrorUpdate, run_outputs

_LOAD = "applied load"
_WIDENING = 1.5  # So that 200 runs reach past 4 standard deviations, where the failures are.
_TARGET_COV = 0.03
_POOR_FIT = 0.05


class _Structure(NamedTuple):
    """What turns a point of the inputs and the errors into capacities, without the solver."""

    inputs: Inputs
    update: ErrorUpdate
    surrogate: Callable[[pd.DataFrame], pd.DataFrame]
    capacities: Model | None

    def margins(self, x: pd.DataFrame) -> pd.DataFrame:
        outputs = self.surrogate(x)
        for name in outputs:
            outputs[name] *= 1 - x.get(f"{name}_error", 0.0)
        if self.capacities is not None:
            outputs = self.capacities(x.assign(**outputs))
        modes = outputs if hasattr(outputs, "keys") and np.ndim(outputs) != 1 else {"y": outputs}
        return pd.DataFrame(dict(modes), index=x.index).sub(x[_LOAD], axis=0)


@result
class UpdatedReliability(Analysis):
    """``pf`` after the test, with its 95% sampling ``interval``, and ``pf_before`` it.

    ``modes`` has each mode's own ``pf`` and its ``share``: the part of all failures in which it is
    the weakest. ``pf_before`` and ``share_before`` stand beside them.
    """

    pf: float
    beta: float
    interval: tuple[float, float]
    pf_before: float
    beta_before: float
    modes: pd.DataFrame
    _structure: _Structure
    _fit_notes: tuple[str, ...] = field(default=())

    def at(self, load: Any, *, rng: Seed = None) -> "UpdatedReliability":
        """Return the same for another ``load``, without running the model again."""
        counts = {"n_calls": self.n_calls, "n_runs": self.n_runs}
        return _estimate(self._structure, load, self._fit_notes, counts, rng)


@repeatable
def reliability_after_test(
    model: Model,
    inputs: Inputs,
    update: ErrorUpdate,
    *,
    load: Any,
    capacities: Model | None = None,
    n: int = 200,
    rng: Seed = None,
) -> UpdatedReliability:
    """Estimate how often any mode's capacity is below ``load``, in ``n`` runs of the model.

    Park, Kim and Haftka, Table 1. ``inputs`` is the manufacturing variation, ``update`` comes from
    `update_by_test`, and ``load`` is a distribution or a number. ``capacities`` is a cheap model
    that gets the inputs and the corrected outputs, and gives each mode's capacity; by default the
    outputs are the capacities.

    The paper extrapolates distributions fitted to the ``n`` capacities. Here the runs train a
    polynomial chaos expansion instead, whose error can be measured, and that is sampled by
    importance.
    """
    # Loaded here, because scikit-learn takes a second to import.
    from designpoint import surrogates

    evaluator, inputs = Evaluator(model), require_inputs(inputs)
    remedy = "Run failure_probability on the model with inputs | update.posterior."
    require_continuous(inputs, "reliability_after_test", remedy)
    n, generator = checks.count("n", n, minimum=10), checks.generator(rng)
    if not isinstance(update, ErrorUpdate):
        raise InputError("update must be the result of update_by_test.")
    if capacities is not None and not callable(capacities):
        raise InputError("capacities must be a function of a DataFrame of points.")
    _joint(inputs, update.prior, load)  # A mistake in these must not cost the runs.

    wide = Inputs(dict.fromkeys(inputs.random_names, Normal(0, _WIDENING)))
    points = inputs.from_standard(doe.latin_hypercube(wide, n, rng=generator))
    outputs = run_outputs(evaluator, points, [k.removesuffix("_error") for k in update.prior])
    chaos = surrogates.PolynomialChaos().fit(points[inputs.random_names], outputs)
    error, notes = surrogates.validate(chaos).rmse, []
    fine = error <= _POOR_FIT * outputs.std() / _WIDENING + 1e-12 * outputs.abs().max()
    if not fine.all():
        notes.append(
            f"A polynomial misses {checks.listing(fine.index[~fine])} by over {_POOR_FIT:.0%} of "
            "its std, which the interval does not cover. Raise n, or run failure_probability "
            "on the model with inputs | update.posterior."
        )
    notes += evaluator.outside_note()
    structure = _Structure(inputs, update, lambda x: pd.DataFrame(chaos(x)), capacities)
    return _estimate(structure, load, tuple(notes), evaluator.counts(), generator)


def _joint(inputs: Inputs, errors: Inputs, load: Any) -> Inputs:
    return inputs | errors | {_LOAD: load}


def _estimate(
    structure: _Structure, load: Any, fit_notes: tuple[str, ...], counts: Any, rng: Seed
) -> UpdatedReliability:
    update, generator = structure.update, checks.generator(rng)
    after, modes = _sample(structure, _joint(structure.inputs, update.posterior, load), generator)
    before, prior = _sample(structure, _joint(structure.inputs, update.prior, load), generator)
    return UpdatedReliability(
        method="Failure probability after a test",
        pf=after.pf,
        beta=after.beta,
        interval=after.interval,
        pf_before=before.pf,
        beta_before=before.beta,
        modes=modes.join(prior.add_suffix("_before")),
        status="unverified" if fit_notes else combined_status(after.status, before.status),
        notes=tuple(dict.fromkeys(update.notes + fit_notes + after.notes + before.notes)),
        _structure=structure,
        _fit_notes=fit_notes,
        **counts,
    )


def _sample(
    structure: _Structure, inputs: Inputs, rng: np.random.Generator
) -> tuple[SamplingResult, pd.DataFrame]:
    options: dict[str, Any] = {"target_cov": _TARGET_COV, "rng": rng}
    system = importance_sampling(structure.margins, inputs, **options)
    if not system.modes:
        return system, pd.DataFrame({"pf": system.pf, "share": 1.0}, ["y"])

    def as_weakest(name: str) -> float:
        def conditions(x: pd.DataFrame) -> pd.DataFrame:
            margins = structure.margins(x)
            return margins.rsub(margins[name], axis=0).assign(**{name: margins[name]})

        if system.modes[name].pf < 1e-4 * system.pf:
            return float(system.modes[name].pf)
        return importance_sampling(conditions, inputs, system="parallel", **options).pf

    weakest = pd.Series({name: as_weakest(name) for name in system.modes})
    own = pd.Series({name: mode.pf for name, mode in system.modes.items()})
    return system, pd.DataFrame({"pf": own, "share": weakest / (weakest.sum() or np.nan)})
