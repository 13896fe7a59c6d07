"""The result of an optimisation, and its notes, from where the outer loop ended."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.checks import listing
from designpoint.reliability._common.input_diagnostics import SIGN_CONVENTION
from designpoint.reliability._common.limit_state import MAX_DISTANCE

from ._outer_loop import Outcome
from ._rbdo.goal import MAX_BETA, MET
from ._rbdo.target_points import ACTIVE
from ._results import ModeResult, OptimizationResult, history_table

_STATUS_NOTES = {
    "budget": "max_calls left too few runs to confirm that this is the optimum.",
    "stalled": "The method did not converge, so a better design may exist. Start again from this "
    "one, or try another method.",
    "failed_runs": "Failed runs stopped the search or its check, so this design is not confirmed.",
    "unverified": "The check of the final design could not confirm its beta.",
}


def summarize(outcome: Outcome, title: str, targeted: bool, counts: Any) -> OptimizationResult:
    """Describe the last design. ``targeted`` says that the user asked for the least cost."""
    found, goal, method, notes, sampled = outcome
    space, z, evaluator = goal.space, found.z, method.model.evaluator
    modes, beta = _mode_results(outcome, targeted), float(found.betas.min())
    status = "unverified" if np.isnan(beta) and found.status == "converged" else found.status
    notes = notes or ([_STATUS_NOTES[status]] if status in _STATUS_NOTES else [])
    missed = [k for k, m in modes.items() if m.target is not None and not m.beta >= m.target - MET]
    if broken := space.broken(z):
        notes.append(f"No design was found that keeps {listing(broken)}.")
    if missed and not np.isnan(found.betas).all():
        notes.append(
            f"The target is not met by {listing(missed)}. This is the nearest design found; "
            f"wider bounds or a lower target may help. {SIGN_CONVENTION}"
        )
    active = [key for key, mode in modes.items() if mode.active]
    if targeted and status == "converged" and not (active or space.choices) and space.on_bounds(z):
        notes.append(
            "The bounds alone decide this design, and no target does. If that is unexpected, check "
            "the cost's sign, the units, and that the design reaches the limit state. "
            f"{SIGN_CONVENTION}"
        )
    if found.predicted:
        notes.append("The indices are a surrogate's predictions, not confirmed by runs.")
    elif names := listing(key for key, m in modes.items() if not m.checked and np.isfinite(m.beta)):
        notes.append(f"beta of {names} is an estimate. check='form' or 'sampling' measures it.")
    if not targeted and beta > MAX_BETA - 0.5:
        notes.append(f"The search stops at beta = {MAX_BETA:g}, so other designs may be safer yet.")
    point = method.model.points(z, goal.critical_point(found))
    notes += evaluator.failure_note() + evaluator.outside_note("The final design point lies", point)
    latest = {iterate.z.tobytes(): (calls, iterate) for calls, iterate in method.history}.values()
    rows = [
        [calls, space.cost(it.z), it.betas.min(), *space.design(it.z).values()]
        for calls, it in sorted(latest, key=lambda pair: pair[0])
    ]
    return OptimizationResult(
        design=pd.Series(space.design(z)),
        cost=None if space.problem.cost is None else space.cost(z),
        beta=beta,
        pf=float(special.ndtr(-beta)),
        feasible=not (missed or broken or np.isnan(beta) or (targeted and found.predicted)),
        active=(*active, *space.active(z)),
        modes=modes,
        history=history_table(rows, ["n_calls", "cost", "beta"], list(space.problem.design)),
        sampling=sampled,
        surrogate=method.surrogate,
        method=title,
        status=status,
        notes=(*notes, *method.notes, *(sampled.notes if sampled else ())),
        **counts,
    )


def _mode_results(outcome: Outcome, targeted: bool) -> dict[str, ModeResult]:
    found, goal, model = outcome.iterate, outcome.goal, outcome.method.model
    above, modes = found.betas - goal.base_betas, {}
    for i, (name, beta) in enumerate(zip(model.evaluator.outputs, found.betas, strict=True)):
        direction = found.directions[i] * (1 if abs(beta) < MAX_DISTANCE else np.nan)
        point = model.points(found.z, np.nan_to_num(beta * direction))[0]
        modes[name] = ModeResult(
            beta=float(beta),
            pf=float(special.ndtr(-beta)),
            target=float(goal.targets[i]) if targeted else None,
            active=bool(above[i] < min(above.min(), 0 if targeted else np.inf) + ACTIVE),
            checked=bool(found.checked[i]),
            design_point=pd.Series(point + 0 * direction[0], model.columns),
            alpha=pd.Series(0.0 - direction, np.array(model.columns)[model.is_random]),
        )
    return modes
