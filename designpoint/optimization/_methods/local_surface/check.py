"""The test of a final design by new runs, which the learning function did not choose.

The surfaces predict each run before it is made. Runs at the target points test the performance
measures. Runs beside them test the directions, and runs along the variables look for modes that
the search never met. For a probability, a random sample of the limit state measures the bias of β.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.optimization._rbdo.target_points import ACTIVE

from .assessment import Assessment
from .experiment import Experiment
from .subproblem import design_points

NEAR, _RELEVANT = 0.3, 4.0
"""A piece within the first of the deciding one is tested. A mode within the second gets a run at
its design point, to improve the estimate of its β."""
_ANGLE, _BEYOND = 0.6, 1.25
"""Trial points lie at this angle from a target point, or this many times as far from the origin."""
_GROUP, _PAIRS = 3, (2, 6)
"""The variables that one far trial point moves, and the least and the most pairs of such points."""
_SAMPLES = 24
_STDS, _ERROR = 4.0, 0.03
"""A run contradicts the surfaces if it is lower by the first in stds, and the second in β."""
_BIAS = 0.03
"""The mean error on the limit state, and twice its standard error, that a probability may have."""
_SAME_DESIGN, _SAME_DIRECTION = 0.25, 0.9
"""The test also stands for a design whose performance measures differ by less than the first, and
whose target points have a greater cosine with the tested ones than the second."""


@dataclass(frozen=True)
class Check:
    """The points ``u`` that test an assessment. The first is the origin.

    ``sampled`` marks the sample of the limit state, and ``required`` the runs that must succeed.
    """

    of: Assessment
    u: Array
    sampled: Array
    required: Array
    passed: bool = False
    error: float = 0.0
    """The standard error of the mean bias on the limit state."""

    @cached_property
    def x(self) -> Array:
        """The points, and then the second once more with its unused columns moved."""
        model, z = self.of.model, self.of.z
        x = model.points(z, self.u)
        return np.vstack([x, model.with_unused_moved(z, x[1:2])[: int(model.unused.any())]])

    @property
    def directions(self) -> Array:
        lengths = np.linalg.norm(self.u, axis=1)
        return np.asarray(self.u[lengths > 0] / lengths[lengths > 0, None])

    def covers(self, now: Assessment) -> bool:
        """Whether it passed, for much the same design, target and target points."""
        near, before = now.excess < ACTIVE, self.of
        cosines = now.points.directions[near] @ before.points.directions[before.excess < 1].T
        return bool(
            self.passed
            and (now.change(before.z) < _SAME_DESIGN + 2 * now.noise)[near].all()
            and (cosines.max(axis=1, initial=0) > _SAME_DIRECTION).all()
            and abs(now.goal.offset - before.goal.offset) < _SAME_DESIGN
        )

    def judged(self, experiment: Experiment) -> tuple["Check", Status | None]:
        """Return the check with its outcome, and a status if the search cannot mend that."""
        now, x, y = self.of, self.x, experiment.run(self.x[: len(self.u)])
        if self._in_failing_region(experiment, y):
            return self, "failed_runs"
        expected = [fit.mean(x[:1, now.surfaces.columns]).min() <= 0 for fit in now.surfaces.fits]
        if (expected & (y[0] <= 0))[: now.surfaces.n_modes][now.expected_betas > 1].any():
            # The medians are known to fail though the sphere holds: a failure region lies within.
            return self, "unverified"
        noise = now.output_noise * (experiment.noise > 0)
        if len(x) > len(y) and experiment.find_unused_effect(x[1], x[-1], noise):
            return self, None
        # Only noise that earns a margin can excuse a wrong prediction.
        outputs, near = np.arange(len(noise)), now.excess < NEAR
        assumed = now.output_noise * np.isin(outputs, now.outputs[near & (now.margins > 0)])
        if not experiment.confirms_noise(now.z, self.u[1], assumed, now.outputs[near]):
            return self, None
        return self._compared(y), None

    def _in_failing_region(self, experiment: Experiment, y: Array) -> bool:
        """Whether the solver also fails at three points beside a failed run, inside the sphere."""
        if not len(u := self.u[self.required & np.isnan(y).any(axis=1)]):
            return False
        radius = max(self.of.goal.target_betas.min(), 0.1)
        u = u * radius / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), radius)
        beside = np.vstack([(1 - 0.03 * k) * u + 0.01 * (-1) ** k for k in (1, 2, 3)])
        y = experiment.run(self.of.model.points(self.of.z, beside))
        return bool(np.isnan(y).any(axis=1).reshape(3, -1).all(axis=0).any())

    def _compared(self, y: Array) -> "Check":
        """Compare the outputs with the predictions, in units of β."""
        now, known = self.of, np.isfinite(y).all(axis=1)
        surfaces, x, rows = now.surfaces, self.x[: len(y)][known], np.arange(known.sum())
        means, stds, parts = surfaces(x), surfaces.std(x), []
        for mode, fit in enumerate(surfaces.fits[: surfaces.n_modes]):
            pieces = np.where(surfaces.outputs == mode, means, np.inf).argmin(axis=1)
            mean, own = means[rows, pieces], surfaces.noise[pieces]
            part = [mean, fit.warp(y[known, mode]) - mean, np.hypot(stds[rows, pieces], own), own]
            parts.append(part / now.points.scales[now.lowest][pieces])
        predicted, errors, stds, noise = np.transpose(parts, (1, 2, 0))
        # A point that is predicted to be far on the safe side may be off by a part of that.
        limits = np.maximum(_STDS * stds, _ERROR + np.abs(predicted) / 3)
        passed = not (errors < -limits)[self.required[known]].any()
        if not self.sampled.any():
            return replace(self, passed=passed)
        if (n := len(sample := np.flatnonzero(self.sampled[known]))) < 2:
            return self
        deciding = sample, np.abs(predicted[sample]).argmin(axis=1)
        errors, variance = errors[deciding], np.mean(noise[deciding] ** 2)
        error = np.sqrt(max(errors.var(ddof=1) - variance, 0) / n)
        unbiased = max(abs(errors.mean()), 2 * error) < _BIAS + 2 * np.sqrt(variance / n)
        return replace(self, passed=bool(passed and unbiased), error=float(error))


def plan_check(now: Assessment, experiment: Experiment, rng: np.random.Generator) -> Check:
    """Choose the runs."""
    n, near = now.model.dimension, np.flatnonzero(now.excess < NEAR)

    def beside(count: int) -> Array:
        rows = np.resize(near if len(near) else now.excess.argmin(), count)
        own, across = now.points.directions[rows], rng.standard_normal((count, n))
        across -= own * (own * across).sum(axis=1, keepdims=True)
        across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-9
        angles = _ANGLE * rng.uniform(0.7, 1.3, (count, 1))
        return np.asarray(now.radii[rows, None] * (np.cos(angles) * own + np.sin(angles) * across))

    if now.goal.target == "form":
        own = np.vstack([now.u[near], beside(max(len(near), 2) * (n > 1))])
    else:
        groups = [group for group in now.groups if now.excess[now.lowest[group]].min() < NEAR]
        count = max(_SAMPLES // max(len(groups), 1), _SAMPLES // 3)
        own = np.vstack([now.u[:0], *(now.sample.boundary(g, count, rng)[0] for g in groups)])
    pairs = min(int(np.clip(np.ceil(n / _GROUP), *_PAIRS)), n)
    far = (rng.permutation(n) % pairs == np.arange(pairs)[:, None]) * rng.choice([-1.0, 1.0], n)
    if now.model.n_cases > 1:
        # Some cases fail at the medians. Equal steps that cancel would repeat that negative value,
        # which would then pass for a placeholder of collapse.
        far *= rng.uniform(0.9, 1.1, far.shape)
    far *= _BEYOND * max(now.goal.target_betas.max(), 1) / np.linalg.norm(far, axis=1)[:, None]
    found = design_points(now)
    above, leading = found.betas - now.target_betas, now.leading(found)
    estimated = leading[((above > NEAR) & (above < _RELEVANT))[leading]]
    others = found.betas[estimated, None] * found.directions[estimated]
    parts = [np.zeros((1, n)), own, np.vstack([far, -far]), others]
    parts.append(beside(experiment.room(sum(map(len, parts)) + int(now.model.unused.any()))))
    kinds = np.repeat(np.arange(len(parts)), [*map(len, parts)])
    return Check(now, np.vstack(parts), (kinds == 1) & (now.goal.target != "form"), kinds != 3)
