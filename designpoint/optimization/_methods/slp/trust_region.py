"""Sequential local linear surfaces (Su 2001, section 4.3), as a trust-region method with cuts."""

from dataclasses import dataclass, replace

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._methods.slp.cutting_planes import Branch, Bundle
from designpoint.optimization._methods.slp.linearization import fit_plane
from designpoint.optimization._methods.slp.step import Step, plan_step
from designpoint.optimization._methods.surrogate.subproblem import Solution
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._rbdo.augmented_space import MAX_BETA, Iterate, Study

_FIRST_RADIUS, _WIDEST = 0.15, 0.5
_BINDING, _NEAR, _FAR = 0.02, 1.0, 8.0
_GOOD = 0.7
"""The share of its promise that a step must keep for the planes to be trusted further."""


def confirm(study: Study, solution: Solution) -> Iterate:
    """Fit planes at the design points of a surrogate's optimum, and go on if they disagree."""
    z, scenarios, radii = solution.iterate.z, solution.scenarios, study.radii(solution.level)
    first = solution.margins.argmin()
    u = radii[scenarios.modes[first]] * scenarios.directions[first]
    if np.isnan(study.run(study.points(z, u[None]))).any():
        return local_surface(study, study.start)
    study.level, plane = solution.level, fit_plane(study, z, u)
    study.memory["planes"] = [plane]
    study.memory["branches"] = [
        Branch(mode, direction, plane)
        for mode, direction in zip(scenarios.modes, scenarios.directions, strict=True)
    ]
    bundle, binding = Bundle(study, z), solution.margins < solution.margins[first] + _BINDING
    bundle.cuts()
    if np.isnan(study.run(scenarios.take(binding).points(study, z, radii))).any():
        study.memory["planes"].clear()
        return local_surface(study, study.start)
    bundle.cuts()
    bundle.refresh(binding, final=True)
    return local_surface(study, z, _FIRST_RADIUS / 5)


def local_surface(study: Study, z: Array, first_radius: float = _FIRST_RADIUS) -> Iterate:
    """Step on the planes within move limits, and judge each step by a run at each design point.

    New planes are fitted only when the old ones mislead, and once more to confirm the end.
    """
    bundle, limits = Bundle(study, z), _MoveLimits(np.full(len(z), first_radius), 0 * z)
    price, repairs = 0.0, 0
    for _ in range(500):
        step = plan_step(study, bundle.z, bundle.cuts(), limits.radius, price)
        now, price = bundle.margins, step.price
        binding = (step.hoped < step.floor + _BINDING) | (now <= min(now.min(), step.floor))
        if bundle.measure(binding):
            continue
        checked = np.array([branch.measured and branch.settled for branch in bundle.branches])
        iterate = study.record(bundle.scenarios().iterate(bundle.z, bundle.radii, now, checked))
        level = study.next_level(bundle.level, iterate.betas)
        if abs(level - bundle.level) > 0.3:
            bundle.level = level
            continue
        if not study.cheapest and iterate.betas.min() > MAX_BETA - 0.01:
            return replace(iterate, converged=True)
        if step.last or limits.radius.max() < 1e-6:
            if (
                bundle.measure(now < _FAR)
                or bundle.look_again(~binding & (now < _FAR))
                or bundle.refresh(binding | (now < step.floor + 0.3), final=True)
            ):
                continue
            if abs(level - bundle.level) > 10 * MET:
                bundle.level = level
                continue
            if not step.last or step.z is bundle.z or repairs > 20:
                converged = step.z is bundle.z and not bundle.short_of_runs
                return replace(iterate, converged=converged)
            repairs += 1
        _try(bundle, step, limits, binding)
    return iterate


@dataclass
class _MoveLimits:
    """They grow for a variable that keeps its way, and shrink for one that turns back."""

    radius: Array
    last: Array

    def accept(self, move: Array, ratio: float) -> None:
        reached = np.abs(move) > 0.95 * self.radius
        grown = np.where(reached & (ratio > _GOOD), 2, 1)
        self.radius = np.minimum(self.radius * np.where(move * self.last < 0, 0.7, grown), _WIDEST)
        self.last = np.where(reached, move, 0)

    def reject(self, move: Array, share: float) -> None:
        self.radius = self.radius * min(np.abs(move / self.radius).max(), 1) * share


def _try(bundle: Bundle, step: Step, limits: _MoveLimits, binding: Array) -> None:
    """Run a step's design points. Take it, or else learn why the planes misled."""
    study, move = bundle.study, step.z - bundle.z
    near, seen = step.hoped < step.floor + _NEAR, step.hoped.copy()
    # At least one run, since the model may have no value there.
    near[step.hoped.argmin()] = True
    margins = bundle.scenarios().take(near).margins(study, study.run, bundle.radii)
    seen[near] = margins(step.z[None])[0]
    ratio = step.ratio(seen)
    if ratio > 0.1:
        limits.accept(move, ratio)
        bundle.z = step.z
        misled = (np.abs(seen - step.hoped) > 0.15 * step.swing + MET) | (ratio < _GOOD)
        if misled.any() and not (step.last and ratio > 0.4):
            bundle.cuts()
            bundle.refresh(misled & near & (binding | (seen <= seen.min())), final=False)
    elif np.isnan(ratio):
        limits.reject(move, 0.4)
    elif not bundle.refresh(binding, final=False):
        # A plane at the rejected design shows the far side of a kink.
        cut = bundle.fit(step.z, bundle.branches[int(seen.argmin())], whole=False)
        limits.reject(move, 0.7 if cut else 0.4)
