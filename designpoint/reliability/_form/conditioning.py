"""FORM and SORM with discrete variables: a search for each combination of their values."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.result import Status, combined_status
from designpoint.probability import Discrete, Inputs
from designpoint.reliability._common.input_diagnostics import SIGN_CONVENTION, sign_note
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import FormResult, index_of

from .sensitivities import sensitivity_table

R = TypeVar("R", bound=FormResult)

_MAX_COMBINATIONS, _LEFT_OUT = 200, 1e-6
"""Sampling is cheaper unless this many combinations hold all but that much of the probability."""
_NEGLIGIBLE = 1e-5
"""The rarest combinations are left out once they could add only this fraction of pf."""
_MINOR, _NOTED = 0.01, 0.05
"""A combination's status counts if it could hold the first fraction of pf, and its notes if it does
hold the second."""


class _Case(NamedTuple):
    values: dict[str, float]
    probability: float

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.values.items())


def condition(g: StandardLimitState, analyse: Callable[[StandardLimitState], R]) -> R:
    """Sum an analysis over the values of the discrete variables, weighted by their probability."""
    inputs = g.inputs
    if not (discrete := inputs.discrete_names):
        return analyse(g)
    cases = _cases(inputs)
    continuous = inputs[[name for name in inputs if name not in discrete]]
    done: list[tuple[_Case, R]] = []
    pf, left = 0.0, 1.0
    notes: list[str] = []
    status: Status = "converged"
    for case, rest in cases:
        given = (continuous | case.values)[inputs.names]
        part = StandardLimitState(g.evaluator, given, gradient=g.gradient)
        part.conditional = True
        try:
            done.append((case, analyse(part)))
        except ConvergenceError as error:
            if case.probability > _MINOR * pf:
                raise ConvergenceError(f"With {case}: {error}", error.state) from None
            notes.append(f"No answer was found with {case}, which could add under 1% to pf.")
        else:
            pf += case.probability * done[-1][1].pf
        if (left := rest) <= _NEGLIGIBLE * min(pf, 1 - pf):
            break
    if left > _MINOR * pf:
        status = "unverified"
        notes.append(
            f"The values of {checks.listing(discrete)} that were left out have probability "
            f"{left:.2g}, and pf may be that much higher. Use failure_probability."
        )
    if not any(result.betas for _, result in done) and len({result.pf for _, result in done}) == 1:
        raise ConvergenceError(
            f"No point of the limit state was found for any value of {checks.listing(discrete)}. "
            f"{SIGN_CONVENTION} Use failure_probability, which needs no design point.",
            g.counts(),
        )
    total = _total(continuous, done)
    return replace(
        total,
        status=combined_status(total.status, status),
        notes=(
            f"pf is summed over {len(done)} cases of {checks.listing(discrete)}.",
            *total.notes,
            *notes,
            *sign_note(total.beta),
        ),
        **g.counts(),
    )


def _cases(inputs: Inputs) -> list[tuple[_Case, float]]:
    """Return the likeliest combinations, each with the probability of all that follow it."""
    names = inputs.discrete_names
    advice = "Use failure_probability or monte_carlo."
    if len(names) == inputs.dimension:
        raise InputError(
            f"A design point needs a continuous variable, but {checks.listing(names)} can take "
            f"only separate values. {advice}"
        )
    cases = list(itertools.islice(_by_probability(inputs), 2 * _MAX_COMBINATIONS + 1))
    probabilities = np.array([case.probability for case in cases])
    unlisted = max(1 - probabilities.sum(), 0) if len(cases) > 2 * _MAX_COMBINATIONS else 0.0
    rests = np.r_[probabilities[:0:-1].cumsum()[::-1], 0] + unlisted
    if rests[:_MAX_COMBINATIONS][-1] > _LEFT_OUT:
        raise InputError(
            f"The values of the discrete {checks.listing(names)} make over {_MAX_COMBINATIONS} "
            f"cases, and each would need a search of its own. {advice}"
        )
    return list(zip(cases, rests.tolist(), strict=True))


def _by_probability(inputs: Inputs) -> Iterator[_Case]:
    """Yield all combinations, the likeliest first."""
    tables = {k: m for k, m in inputs.marginals.items() if isinstance(m, Discrete)}
    for indices in inputs._cases(-1.0):
        picks = [*zip(tables.items(), indices, strict=True)]
        values = {name: float(table.values[k]) for (name, table), k in picks}
        yield _Case(values, math.prod(float(table.probabilities[k]) for (_, table), k in picks))


def _total(continuous: Inputs, done: Sequence[tuple[_Case, R]]) -> R:
    """Weigh the cases' results. The point's fields are those of the case that adds most to pf."""
    weights = np.array([case.probability for case, _ in done])
    results = [result for _, result in done]
    parts = weights * [result.pf for result in results]
    pf = min(float(parts.sum()), 1.0)
    order = sorted(range(len(done)), key=lambda i: (not results[i].betas, -parts[i]))
    lead, notes, unreached = results[order[0]], [], []
    statuses: list[Status] = []
    for (case, result), part in zip(done, parts, strict=True):
        # A case may well never fail, as when a load is off.
        doubted = not result.converged and (bool(result.betas) or result.status != "stalled")
        if doubted := doubted and case.probability > _MINOR * pf:
            statuses.append(result.status)
        if doubted or (result.betas and part > _NOTED * pf):
            notes += [f"With {case}: {note}" for note in result.notes]
        elif not result.betas and case.probability > _NOTED * pf:
            unreached.append(f"{'always' if result.pf else 'never'} with {case}")
    if unreached:
        notes.append(
            "Where no point of the limit state was found, it is taken to fail "
            f"{'; '.join(unreached)}."
        )
    reached = [results[i] for i in order if results[i].betas] or [lead]
    changes: dict[str, Any] = {}
    if lead.modes:
        changes["modes"] = {
            name: _total(continuous, [(case, result.modes[name]) for case, result in done])
            for name in lead.modes
        }
        shares = pd.DataFrame([result.shares for result in results]).fillna(0)
        changes["shares"] = parts @ shares / (pf or np.nan)
    if (estimates := getattr(lead, "estimates", None)) is not None:
        # Those of a system are its leading mode's.
        sources = [_leading_mode(lead, result) for result in results]
        table = [source.estimates.reindex(estimates.index) for source in sources if source.betas]
        bare = np.array([not source.betas for source in sources])
        certain = weights[bare] @ [source.pf for source in sources if not source.betas]
        changes["estimates"] = estimates * 0 + certain
        changes["estimates"] += weights[~bare] @ np.reshape(table, (-1, len(estimates)))
    if lead.betas:
        changes["sensitivities"] = _sensitivities(continuous, lead, weights, results)
    return replace(
        lead,
        pf=pf,
        beta=index_of(pf),
        design_points=pd.concat([r.design_points for r in reached], ignore_index=True),
        betas=tuple(beta for result in reached for beta in result.betas),
        n_calls=sum(result.n_calls for result in results),
        n_runs=sum(result.n_runs for result in results),
        n_check_calls=sum(result.n_check_calls for result in results),
        status=combined_status(*statuses, "converged" if 0 < pf < 1 else "stalled"),
        converged=True,
        notes=tuple(notes),
        **changes,
    )


def _leading_mode(lead: FormResult, result: FormResult) -> Any:
    """Return a case's result for the mode whose design point ``lead`` shows."""
    modes: Mapping[str, FormResult] = lead.modes
    names = [name for name, mode in modes.items() if mode.design_point is lead.design_point]
    return result.modes[names[0]] if names else result


def _sensitivities(
    continuous: Inputs, lead: FormResult, weights: Any, results: Sequence[FormResult]
) -> pd.DataFrame:
    """Return the derivatives of the summed β: each case counts by its density at its own β."""
    results = [_leading_mode(lead, result) for result in results]
    beta = index_of(min(weights @ [result.pf for result in results], 1.0))
    slopes = np.zeros((continuous.dimension, 2))
    for weight, result in zip(weights, results, strict=True):
        if result.betas and math.isfinite(beta):
            density = weight * math.exp((beta**2 - result.beta**2) / 2)
            slopes += density * result.sensitivities[["mean", "std"]].to_numpy()
    x = lead.design_point[continuous.random_names].to_numpy()
    by_x = lead.sensitivities["gradient"].to_numpy()
    return sensitivity_table(continuous, x, slopes[:, 0], slopes[:, 1], by_x)
