"""A bundle of linearisations, and the cutting planes that it gives near one design."""

from dataclasses import dataclass, field

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._nlp.subproblem import FEASIBLE
from designpoint.optimization._rbdo import target_points
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._rbdo.goal import Goal
from designpoint.reliability._form.sphere_search import line_search, run_searches

from .linearization import Linearization, linearize

_MAX_CUTS = 12
"""The nearest linearisations that give cutting planes for one target point."""
_RESTART_DISTANCE = 0.2
"""A start this far from the last linearisation, in the scaled design, looks for its points anew."""
_MIN_BORROWED = 6
"""With this many variables that the design does not move, their derivatives are reused at first."""
_SAME_DESIGN, _FINAL, _FINAL_FULL = 1e-3, 0.02, 0.06
"""How near, in the scaled design, a linearisation must be to serve during the search and at its
end, and how near one without reused derivatives must be at the end."""
_KINK, _SAME_DIRECTION = np.cos(0.5), np.cos(0.25)
"""A confirmed direction that turns by more than the first may have crossed to another mode."""


@dataclass
class HeldPoint:
    """One direction in which a mode is held. The last five fields describe the present design."""

    mode: int
    direction: Array
    fit: Linearization
    confirmed: bool = False
    """Whether a linearisation at its own point has confirmed the direction."""
    x: Array = field(init=False)
    scale: float = field(init=False)
    shift: float = field(init=False)
    measure: float = field(init=False, default=np.inf)
    evaluated: bool = field(init=False)


@dataclass
class Bundle:
    """The linearisations ``fits``, and the points ``held`` at the design ``z`` for a ``goal``."""

    model: AugmentedModel
    goal: Goal
    z: Array
    fits: list[Linearization]
    held: list[HeldPoint]
    short_of_runs: bool = False

    def __post_init__(self) -> None:
        model, z, n = self.model, self.z, len(self.goal.targets)
        if not self.fits or np.abs(self.fits[-1].z - z).max() > _RESTART_DISTANCE:
            self.fits.append(fit := linearize(model, z, np.zeros(model.dimension)))
            modes, starts = np.arange(n), np.zeros((n, model.dimension))
            found = target_points.search_on(fit.at, model, z, self.goal, modes, starts)
            self.held = [HeldPoint(mode, point.direction, fit) for mode, point in enumerate(found)]
        for mode, direction in self.goal.required:
            if not self._holds(mode, direction, 1 - 1e-6):
                self.held.append(HeldPoint(mode, direction, self.fits[-1]))

    @property
    def measures(self) -> Array:
        return np.array([p.measure for p in self.held])

    def points(self) -> target_points.TargetPoints:
        rows = [(p.mode, p.direction, p.scale, p.shift) for p in self.held]
        return target_points.TargetPoints(*map(np.array, zip(*rows, strict=True)))

    def cuts(self) -> tuple[Array, Array, Array]:
        """Return the held point, the measure and its gradient by the design, for each cut.

        A linearisation from elsewhere is lifted by its own error here. So it never cuts off the
        present design, but it does show the other side of a kink.
        """
        model, cuts, newest_first = self.model, [], self.fits[::-1]
        for i, p in enumerate(self.held):
            p.x = model.points(self.z, u := self._u(p))[0]
            by_random, by_design = model.by_random(self.z, u), model.by_design(self.z, u)
            extent = 3 * np.linalg.norm(by_random, axis=1) + 0.3 * np.abs(by_design).sum(axis=1)
            weights = np.where(model.varying, 1 / (extent + 1e-300), 0)
            near = sorted(newest_first, key=lambda fit: np.abs((fit.x - p.x) * weights).sum())
            p.fit, actual = near[0], model.evaluator.lookup(p.x)
            p.evaluated = actual is not None and bool(np.isfinite(actual[p.mode]))
            value = (actual if actual is not None and p.evaluated else p.fit.at(p.x))[p.mode]
            own, beta = p.fit.gradients[:, p.mode], self.goal.target_betas[p.mode]
            p.scale, p.shift = target_points.normalization(own @ by_random, own @ by_design, beta)
            p.measure = value / p.scale - p.shift
            for fit in near[: _MAX_CUTS if p.evaluated else 1]:
                lift = 0.0 if fit is p.fit else abs(fit.at(p.x)[p.mode] - value) / p.scale
                # One from another part of the sphere may match the value here by chance.
                if fit is p.fit or np.linalg.norm(fit.u - u) <= 1 + 0.3 * np.linalg.norm(u):
                    gradient = fit.gradients[:, p.mode] @ by_design / p.scale
                    cuts.append((i, p.measure + lift, gradient))
        owners, measures, gradients = map(np.array, zip(*cuts, strict=True))
        return owners, measures, gradients

    def evaluate(self, rows: Array) -> bool:
        """Run these points at the present design, and return whether any was new."""
        if new := [p.x for p in self._take(rows) if not p.evaluated]:
            self.model.evaluate(np.array(new), required=True)
        return bool(new)

    def refresh(self, rows: Array, *, final: bool) -> bool:
        """Linearise at these points where needed, and move them by a step of inverse FORM."""
        changed = False
        for p in sorted(self._take(rows), key=lambda p: p.measure):
            fit = next((fit for fit in self.fits[::-1] if self._serves(fit, p, final)), None)
            if fit is None:
                fit = self.add_fit(self.z, p, full=final and not self._has_full_fit(p))
                changed |= fit is not None
            changed |= fit is not None and self._move(p, fit)
        return changed

    def refresh_inactive(self, rows: Array) -> bool:
        """Move points that do not bind by their nearest linearisation: they were found long ago."""
        return any([self._move(p, p.fit, 0.03 * abs(p.measure)) for p in self._take(rows)])  # noqa: C419

    def add_fit(self, z: Array, p: HeldPoint, *, full: bool) -> Linearization | None:
        """Linearise at a held point, unless the last runs are needed to reach the target."""
        model, u = self.model, self._u(p)
        like, columns, others = None, model.varying, model.varying & ~model.design_dependent
        if others.sum() >= _MIN_BORROWED and not full:
            fits = (fit for fit in self.fits[::-1] if fit.full)
            like = min(fits, key=lambda f: np.linalg.norm(f.u - u) + 10 * np.abs(f.z - z).max())
            columns = model.design_dependent
        elif others.any() and not p.fit.full and self._is_close(p.fit, p, _FINAL):
            like, columns = p.fit, others
        if columns.sum() + 4 * np.sum(self.measures < 0.5) >= model.evaluator.calls_left:
            self.short_of_runs = True
            return None
        self.fits.append(linearize(model, z, u, like, columns))
        return self.fits[-1]

    def _take(self, rows: Array) -> list[HeldPoint]:
        return [self.held[i] for i in np.flatnonzero(rows)]

    def _holds(self, mode: int, direction: Array, cosine: float) -> bool:
        return any(p.mode == mode and p.direction @ direction > cosine for p in self.held)

    def _u(self, p: HeldPoint) -> Array:
        return np.asarray(self.goal.target_betas[p.mode] * p.direction)

    def _is_close(self, fit: Linearization, p: HeldPoint, distance: float) -> bool:
        if (np.abs(fit.z - self.z) > self.goal.space.steps(self.z, distance)).any():
            return False
        if np.linalg.norm(fit.u - self._u(p)) < 0.15 * max(abs(self.goal.target_betas[p.mode]), 2):
            return True
        # Where the variation is small, the modes' points all but coincide and share one fit.
        small = np.abs(fit.x - p.x) <= (0.03 + distance) * np.abs(p.x)
        return bool(small[self.model.varying].all()) and _error(fit, p) < 0.05 + 20 * distance

    def _has_full_fit(self, p: HeldPoint) -> bool:
        return any(fit.full and self._is_close(fit, p, _FINAL_FULL) for fit in self.fits)

    def _serves(self, fit: Linearization, p: HeldPoint, final: bool) -> bool:
        if final:
            return self._is_close(fit, p, _FINAL) and self._has_full_fit(p)
        same_design = np.array_equal(fit.z, self.z)
        return self._is_close(fit, p, _SAME_DESIGN) or (same_design and _error(fit, p) < 0.1)

    def _move(self, p: HeldPoint, fit: Linearization, min_drop: float = 0.0) -> bool:
        """Move a point towards the linearisation's target point, as far as runs confirm."""
        model, z, beta = self.model, self.z, self.goal.target_betas[p.mode]
        modes, starts = np.array([p.mode]), p.direction[None]
        aim = target_points.search_on(fit.at, model, z, self.goal, modes, starts)[0].direction
        predicted = np.sign(beta) * (fit.at(p.x) - fit.at(model.points(z, beta * aim)[0]))[p.mode]
        if predicted / p.scale < max(2 * FEASIBLE, min_drop):
            p.confirmed |= not min_drop
            p.direction = aim if beta == 0 else p.direction
            return False
        kink = p.confirmed and beta > 0 and p.direction @ aim < _KINK
        if kink and self._holds(p.mode, aim, _SAME_DIRECTION):
            return False
        search = line_search(beta, p.direction, aim, (p.measure + p.shift) * p.scale, predicted, 2)
        best, drop = run_searches(lambda u: model.evaluate(model.points(z, u)), modes, [search])[0]
        if not drop:
            return False
        if kink and sum(other.mode == p.mode for other in self.held) < target_points.MAX_PER_MODE:
            # The output may be the least of two modes, so the old direction stays held.
            self.held.append(HeldPoint(p.mode, best, fit))
        else:
            p.direction, p.confirmed = best, p.confirmed or p.direction @ best > _SAME_DIRECTION
        return drop / p.scale > max(FEASIBLE / 2, min_drop) or kink


def _error(fit: Linearization, p: HeldPoint) -> float:
    return float(abs(fit.at(p.x)[p.mode] / p.scale - p.shift - p.measure))
