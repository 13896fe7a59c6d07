"""The result of an optimisation, and its notes, from where the outer loop ended."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.checks import listing
from designpoint._core.types import Array
from designpoint.reliability._common.input_diagnostics import SIGN_CONVENTION
from designpoint.reliability._common.limit_state import MAX_DISTANCE
from designpoint.reliability._common.systems import linear_system

from ._outer_loop import Outcome
from ._rbdo.augmented_model import AugmentedModel
from ._rbdo.goal import MAX_BETA, MET, Iterate
from ._rbdo.target_points import ACTIVE
from ._results import ModeResult, OptimizationResult, history_table

_STATUS_NOTES = {
    "stalled": "The search did not converge, so this design is not confirmed and a better one may "
    "exist. An output that jumps, or has a pole near the limit state, can cause that.",
    "failed_runs": "Failed runs stopped the search or its check, so this design is not confirmed. "
    "If the solver was down, call its retry_failed() and run again. If it fails where the "
    "structure does, or gives one fixed value there, the design may be unsafe.",
    "unverified": "The check of the final design could not confirm its beta, so it may be unsafe.",
}
_WEAKER = 0.05
"""A system whose β is this much below the target is worth a note."""
_SHARE = 0.02
"""A mode holds a system back if it has this part of its failure probability."""
_NOISY = 0.002
"""Less noise than this, in units of β, changes no figure."""
_SURROGATE_COST, _SURROGATE_BETA = 10, 0.1
"""A global surface misled if it was off by the first in tolerances, or the second in β."""


def summarize(
    outcome: Outcome,
    model: AugmentedModel,
    history: list[tuple[int, Iterate]],
    targeted: bool,
    of_system: bool,
    **fields: Any,
) -> OptimizationResult:
    """Describe the last design.

    ``targeted`` says that the user asked for the least cost, and ``of_system`` for β of all modes
    in series, not of the weakest.
    """
    found, goal, sampled = outcome.iterate, outcome.goal, outcome.sampling
    if np.isnan(found.system_beta):
        found = replace(found, system_beta=_first_order_system(found))
    if np.isnan(found.cost) and not goal.space.cost_output:
        found = replace(found, cost=goal.space.cost(found.z))
    if np.isnan(found.betas).any() and found.status == "converged":
        found = replace(found, status="unverified")
    # No further run may be spent on the cost.
    space = goal.space.with_cost(lambda _: found.cost)
    outcome = outcome._replace(iterate=found, goal=replace(goal, space=space))
    modes = _mode_results(outcome, model, targeted)
    beta = float(found.system_beta if of_system else found.betas.min())
    interval = None
    if of_system and sampled is not None and sampled.converged:
        interval = sampled.interval
    elif of_system:
        ends = special.ndtr(-beta + 1.96 * np.array([-1, 1]) * found.beta_error)
        interval = (0.0, 1.0) if np.isnan(ends).any() else (float(ends[0]), float(ends[1]))
    met = (
        goal.shortfall(found) <= MET and found.status == "converged"
        if targeted
        else not np.isnan(beta)
    )
    latest = {iterate.z.tobytes(): (calls, iterate) for calls, iterate in history}.values()
    rows = [
        [calls, it.cost, _deciding_beta(it, of_system), *space.design(it.z).values()]
        for calls, it in sorted(latest, key=lambda pair: pair[0])
    ]
    notes = [*_design_notes(outcome, modes, targeted), *_beta_notes(outcome, modes, targeted)]
    point = model.runs(model.points(found.z, np.nan_to_num(goal.critical_point(found))))
    notes += model.evaluator.failure_note()
    notes += model.evaluator.outside_note(
        "The final design point lies",
        point[[0 if found.cases is None else found.cases[goal.excess(found).argmin()]]],
    )
    return OptimizationResult(
        design=pd.Series(space.design(found.z)),
        cost=None if space.problem.cost is None else found.cost,
        beta=beta,
        pf=float(special.ndtr(-beta)),
        interval=interval,
        system_beta=found.system_beta,
        feasible=bool(met and not space.broken(found.z)),
        active=(*(name for name, mode in modes.items() if mode.active), *space.active(found.z)),
        modes=modes,
        history=history_table(rows, ["n_calls", "cost", "beta"], list(space.problem.design)),
        sampling=sampled,
        status=found.status,
        notes=(*notes, *fields.pop("notes"), *(sampled.notes if sampled else ())),
        **fields,
    )


def _first_order_system(found: Iterate) -> float:
    """Return β of the modes' tangent planes in series."""
    near = np.abs(found.betas) < MAX_BETA
    if np.isnan(found.betas).any() or near.sum() < 2 or not near[found.betas.argmin()]:
        return float(found.betas.min())
    cuts = [[mode] for mode in range(near.sum())]
    pf = linear_system(found.directions[near], found.betas[near], cuts)[0]
    return float(np.fmin(-special.ndtri(pf), found.betas.min()))


def _deciding_beta(iterate: Iterate, of_system: bool) -> float:
    system = of_system and not np.isnan(iterate.system_beta)
    return float(iterate.system_beta if system else iterate.betas.min())


def _design_notes(outcome: Outcome, modes: dict[str, ModeResult], targeted: bool) -> list[str]:
    """Say why the search ended, and what keeps its design from being accepted."""
    found, goal, space = outcome.iterate, outcome.goal, outcome.goal.space
    notes, converged = list(outcome.notes), found.status == "converged"
    if not notes and not converged:
        notes.append(_STATUS_NOTES[found.status])
    if broken := space.broken(found.z):
        notes.append(f"No design was found that keeps {listing(broken)}.")
    missed = np.array([*modes])[goal.indices(found) < goal.targets - MET].tolist()
    if targeted and missed:
        subject = "the system" if goal.target == "system" else listing(missed)
        advice = "This is the nearest design found; wider bounds or a lower target may help."
        notes.append(
            f"The target is not met by {subject}." + f" {advice} {SIGN_CONVENTION}" * converged
        )
    held = space.choices or any(mode.active for mode in modes.values())
    if targeted and converged and not held and space.on_bounds(found.z):
        notes.append(
            "The bounds alone decide this design, and no target does. If that is unexpected, check "
            "the cost's sign, the units, and that the design reaches the limit state. "
            f"{SIGN_CONVENTION}"
        )
    if (first := outcome.proposed) and first.predicted and converged:
        off = abs(first.cost - found.cost) > _SURROGATE_COST * goal.tolerance * abs(found.cost)
        if goal.target == "form" and (
            off or abs(first.betas.min() - found.betas.min()) > _SURROGATE_BETA
        ):
            notes.append(
                f"The global surface predicted the cost {first.cost:.6g} at beta = "
                f"{first.betas.min():.3g}, which runs did not bear out. Local surfaces went on "
                "from its optimum."
            )
    return notes


def _beta_notes(outcome: Outcome, modes: dict[str, ModeResult], targeted: bool) -> list[str]:
    """Say how far the indices can be trusted, and what they leave out."""
    found, goal, notes = outcome.iterate, outcome.goal, []
    estimates = [
        name for name, mode in modes.items() if not mode.checked and np.isfinite(mode.beta)
    ]
    if estimates and found.status != "converged":
        notes.append(f"beta of {listing(estimates)} is a prediction that no check has confirmed.")
    elif estimates:
        how = "check='form' or 'sampling'" if goal.target == "form" else "check='sampling'"
        notes.append(f"beta of {listing(estimates)} is an estimate. {how} measures it.")
    aim = min(goal.targets.min() if targeted else np.inf, found.betas.min())
    if goal.target != "system" and found.system_beta < aim - _WEAKER:
        notes.append(
            "The structure is weaker than its weakest mode: system_beta is "
            f"{found.system_beta:.2f}, not {aim:.2f}, since it can fail in several ways, or is "
            "curved where FORM takes it as flat. target='probability' with one beta holds the true "
            "failure probability of the system."
        )
    if not targeted and found.betas.min() > MAX_BETA - 0.5:
        notes.append(f"The search stops at beta = {MAX_BETA:g}, so other designs may be safer yet.")
    if found.noise is not None and (noisy := found.noise[1] > _NOISY).any():
        levels = [
            f"{std:.2g} for {name!r} ({in_beta:.2g} in beta)"
            for name, std, in_beta in compress(zip(modes, *found.noise, strict=True), noisy)
        ]
        notes.append(
            "The outputs have noise or rounding, with a standard deviation of "
            f"{', '.join(levels)}. Regression averages it out, and a least cost keeps a margin "
            "for what is left of it."
        )
    return notes


def _mode_results(outcome: Outcome, model: AugmentedModel, targeted: bool) -> dict[str, ModeResult]:
    found, goal, modes = outcome.iterate, outcome.goal, {}
    noise: Array = np.zeros((2, len(found.betas))) if found.noise is None else found.noise
    above = found.betas - goal.base_betas
    active = above < min(above.min(), 0 if targeted else np.inf) + ACTIVE + noise[1]
    if goal.target == "system":
        binds = not targeted or found.system_beta < goal.base_betas.min() + ACTIVE + noise[1].max()
        active = binds & (special.ndtr(-found.betas) > _SHARE * special.ndtr(-found.system_beta))
    columns, distances = (
        model.evaluator.columns,
        found.betas if found.distances is None else found.distances,
    )
    numeric = ~columns.isin([*goal.space.categories])
    for i, (name, beta) in enumerate(zip(model.evaluator.outputs, found.betas, strict=True)):
        direction = found.directions[i] * (1 if abs(distances[i]) < MAX_DISTANCE else np.nan)
        runs = model.runs(model.points(found.z, np.nan_to_num(distances[i] * direction)))
        point = runs[0 if found.cases is None else found.cases[i]]
        alpha = pd.Series(0.0 - direction, np.array(model.columns)[model.is_random])
        modes[name] = ModeResult(
            beta=float(beta),
            pf=float(special.ndtr(-beta)),
            target=float(goal.targets[i]) if targeted and goal.target != "system" else None,
            active=bool(active[i]),
            checked=bool(found.checked[i]),
            noise=float(noise[0, i] * (noise[1, i] > _NOISY)),
            design_point=pd.Series(point + 0 * direction[0], list(columns))[numeric],
            alpha=alpha[alpha.index.isin(columns)],
        )
    return modes
