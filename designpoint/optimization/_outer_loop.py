"""From a method's answer to one that can be signed: restarts, checks and corrections."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core import checks
from designpoint._core.types import Array
from designpoint.optimization._methods.slp.form_error import MANY, cushion
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._rbdo import verification
from designpoint.optimization._rbdo.augmented_space import MAX_BETA, Iterate, Study
from designpoint.optimization._results import OptimizationResult, history, mode_results
from designpoint.reliability import SamplingResult, importance_sampling
from designpoint.reliability._common.input_diagnostics import MARGIN
from designpoint.reliability._common.limit_state import BudgetSpent

Method: TypeAlias = Callable[[Study, Array], Iterate]
_MAX_CORRECTIONS = 6


def optimize(study: Study, method: Method, name: str, check: str) -> OptimizationResult:
    """Run a method until its answer passes the check, or the budget ends."""
    z, targeted, notes, sampled = study.start, study.cheapest, [], None
    seed = int(study.rng.integers(2**32))
    claimed: Iterate | None = None
    try:
        for _ in range(_MAX_CORRECTIONS):
            claimed = None
            found = claimed = _solve(study, method, z)
            z, sampled = claimed.z, None
            if study.wakes_idle(z, _worst_point(study, claimed)):
                study.memory.clear()
                continue
            if check == "form":
                found = verification.by_form(study, claimed)
            else:
                found = verification.by_probes(
                    study, claimed, least=2 if study.dimension >= MANY else 6
                )
            study.record(found)
            if verification.learn(study, claimed, found):
                continue
            if check == "probes" and study.dimension >= MANY and "planes" in study.memory:
                found = cushion(study, claimed := found)
            if check != "sampling":
                break
            claimed = found
            sampled, found, optimistic = _sample(study, found, seed)
            if not optimistic:
                break
        else:
            found = replace(found, converged=False)
            notes.append("The checks kept finding the design less safe than the method did.")
    except BudgetSpent:
        if claimed is None:
            found = replace(_best_so_far(study, z), converged=False)
            notes.append(
                f"max_calls = {study.max_calls} ended the search at its best design so far."
            )
        else:
            found = replace(claimed, converged=claimed.converged and check == "probes")
            notes.append(f"max_calls = {study.max_calls} ended the check of the final design.")
    near = np.abs(found.betas - study.radii(study.level)) < 0.5
    if check == "form" and found.converged and (near & ~found.checked).any():
        found = replace(found, converged=False)
        notes.append("The final FORM did not converge on a mode near its target.")
    if not found.converged and not notes:
        short = study.calls_left < 4 * (study.varying.sum() + len(study.targets))
        notes.append(
            f"max_calls = {study.max_calls} left too few runs to confirm that this is the optimum."
            if short
            else "The method did not settle, so a better design may exist. Start again from this "
            "one, or try another method."
        )
    study.start = found.z
    return _result(study, found, name, targeted, notes, sampled)


def _worst_point(study: Study, iterate: Iterate) -> Array:
    mode = np.nan_to_num(iterate.betas - study.radii(0), nan=np.inf).argmin()
    return np.asarray(study.radii(study.level)[mode] * iterate.directions[mode])


def _solve(study: Study, method: Method, z: Array) -> Iterate:
    """Run the method. If the targets are out of its reach, find how near they can be."""
    found = method(study, z)
    if (
        study.cheapest
        and _misses(study, found)
        and (start := _better_start(study, found)) is not None
    ):
        found = min(found, method(study, start), key=study.rank)
    if study.cheapest and _misses(study, found):
        study.cheapest, study.level = False, max(-study.shortfall(found), -3.0)
        found = method(study, found.z)
        if not _misses(study, found):
            study.cheapest, study.level = True, 0.0
            found = min(found, method(study, found.z), key=study.rank)
    if not study.cheapest:
        study.level = float(np.clip((found.betas - study.radii(0)).min(), -MAX_BETA, MAX_BETA))
    return found


def _misses(study: Study, iterate: Iterate) -> bool:
    return bool((iterate.betas < study.radii(0) - 50 * MET).any())


def _better_start(study: Study, found: Iterate) -> Array | None:
    """Try the worst point at designs all over the bounds, since the search was a local one."""
    space, u = study.space, _worst_point(study, found)
    spread = [space.admissible(z) for z in space.spread(2 * len(found.z) + 4, study.rng)]
    designs = [found.z, *(z for z in spread if not space.broken(z))]
    y = study.run(np.vstack([study.points(z, u[None]) for z in designs]))
    scale = np.abs(np.nan_to_num(y)).mean(axis=0) + 1e-300
    best = int(np.nan_to_num((y / scale).min(axis=1), nan=-np.inf).argmax())
    return designs[best] if best else None


def _best_so_far(study: Study, z: Array) -> Iterate:
    """Prefer a design whose deciding mode was run to one that is only predicted."""
    latest = {iterate.z.tobytes(): iterate for _, iterate in study.iterates}.values()
    if not latest:
        n = len(study.targets)
        return Iterate(z, np.full(n, np.nan), np.zeros((n, study.dimension)), np.zeros(n, bool))
    return min(latest, key=lambda it: (it.predicted, study.rank(it)))


def _sample(study: Study, found: Iterate, seed: int) -> tuple[SamplingResult, Iterate, bool]:
    """Replace FORM's indices by sampled ones, and raise the aim where FORM was optimistic."""
    inputs = study.limit_state(found.z).inputs
    if study.calls_left < 200:
        raise BudgetSpent
    most = int(min(study.max_calls, study.model.n_calls + 1_000_000))
    # One seed for all rounds, so that a correction is not judged by new sampling noise.
    sampled = importance_sampling(study.model, inputs, max_calls=most, rng=seed)
    if not sampled.converged and np.isfinite(study.max_calls):
        raise BudgetSpent
    modes = list(sampled.modes.values()) or [sampled]
    sure = np.array([mode.converged and mode.pf > 0 for mode in modes])
    betas = np.where(sure, [mode.beta for mode in modes], found.betas)
    # Only a shortfall that sampling error does not explain is corrected.
    upper = -special.ndtri([max(mode.interval[0], 1e-300) for mode in modes])
    aims = study.targets + (0 if study.cheapest else (betas - study.targets).min())
    optimistic = sure & (betas < aims - np.minimum((upper - betas) / 4, 4 * MET))
    if study.cheapest:
        study.offsets += np.where(optimistic, aims - betas + 4 * MET, 0)
    found = replace(found, betas=betas, checked=found.checked | sure)
    return sampled, study.record(found), bool(optimistic.any()) and study.cheapest


def _result(
    study: Study,
    found: Iterate,
    name: str,
    targeted: bool,
    notes: list[str],
    sampled: SamplingResult | None,
) -> OptimizationResult:
    space, z = study.space, found.z
    modes = mode_results(study, found, targeted=targeted) if study.model.outputs else {}
    missed = [
        key for key, m in modes.items() if targeted and not m.beta >= (m.target or 0) - 5 * MET
    ]
    if broken := space.broken(z):
        notes.append(f"No design was found that keeps {checks.listing(broken)}.")
    if missed and not np.isnan(found.betas).all():
        notes.append(
            f"The target is not met by {checks.listing(missed)}. This is the nearest design found; "
            f"wider bounds or a lower target may help. {MARGIN}"
        )
    idle = targeted and found.converged and not any(mode.active for mode in modes.values())
    if idle and not space.choices and space.on_bounds(z):
        notes.append(
            "The bounds alone decide this design, and no target does. If that is unexpected, check "
            f"the cost's sign, the units, and that the design reaches the limit state. {MARGIN}"
        )
    if found.predicted:
        notes.append("The indices are a surrogate's predictions, not confirmed by runs.")
    elif guessed := [key for key, m in modes.items() if not m.checked and np.isfinite(m.beta)]:
        names = checks.listing(guessed)
        notes.append(f"beta of {names} is an estimate. check='form' or 'sampling' measures it.")
    if not targeted and found.betas.min() > MAX_BETA - 0.5:
        notes.append(f"The search stops at beta = {MAX_BETA:g}, so other designs may be safer yet.")
    notes += study.failure_note()
    if study.extrapolated(study.points(z, _worst_point(study, found)[None])[0]):
        notes.append(study.model.outside_note("The final design point lies"))
    beta = float(found.betas.min())
    return OptimizationResult(
        design=pd.Series(space.design(z)),
        cost=None if space.problem.cost is None else space.cost(z),
        beta=beta,
        pf=float(special.ndtr(-beta)),
        feasible=not (missed or broken or np.isnan(beta) or (targeted and found.predicted)),
        active=(*(key for key, mode in modes.items() if mode.active), *space.active(z)),
        modes=modes,
        history=history(study),
        sampling=sampled,
        surrogate=study.memory.get("surrogate"),
        method=name,
        n_calls=study.model.n_calls,
        n_runs=study.model.n_runs,
        converged=found.converged and not np.isnan(beta),
        notes=(*notes, *study.notes, *(sampled.notes if sampled else ())),
    )
