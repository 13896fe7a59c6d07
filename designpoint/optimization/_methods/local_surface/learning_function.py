"""The runs that tell the surfaces most of what they must know.

Runs are picked in turn to lower the requirements' variances the most, as in a design for the
integrated mean square error.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from designpoint._core.types import Array

from .assessment import Assessment
from .experiment import REGION, Experiment
from .requirements import DESIGN_STEP, Requirement, requirements, shortfalls

_CANDIDATES, _DESIGNS = 240, 12
_LENGTHS, _DESIGN_LENGTHS = (0.3, 0.8, 1.5, 3.0), (0.3, 1.0, 2.5)
"""How far candidates lie from a target point: in standard deviations, and in design steps."""
_CLARITY = 4
"""A run's gain is weighted by this power of the probability that its piece is the expected one."""
_EXPLORED = 0.7
"""A step gets a run, however sure the surfaces are, if none lies within this part of the region:
a mode that they have not seen may have taken over."""
_UNKNOWN = 25
"""While the variance at a target point is this many times too great, a run there comes first: it
may move the design, and waste runs made for the gradients."""


def next_batch(
    now: Assessment, experiment: Experiment, rng: np.random.Generator, start: Array | None = None
) -> Array:
    """Return the runs needed to accept a design or, after a step from ``start``, to go on."""
    wanted = requirements(now, None if start is None else now.change(start), rng)
    sums, columns, critical = shortfalls(now, wanted), now.surfaces.columns, now.excess.argmin()
    region = experiment.region(now.z, abs(now.radii[critical]), REGION)
    around = region._replace(center=now.along(now.z[None])[0, critical, columns])
    if start is not None and around.distance(now.surfaces.fits[0].runs.x).min() > _EXPLORED:
        sums[critical] = np.inf
    # Half a stencil at a time, since the first runs may change what is needed.
    most = max(4, int(columns.sum()) // 2 + 2)
    if start is None and (unknown := (sums[: len(now.u)] > _UNKNOWN) & (now.margins == 0)).any():
        most = unknown.sum()
    if not (wanted := [own for own, total in zip(wanted, sums, strict=True) if total > 1]):
        return experiment.x[:0]
    x, batch = _candidates(now, wanted, not experiment.succeeded.all(), rng), []
    for point, enough in _best_runs(now, wanted, x, _success_chances(now, x, experiment)):
        batch.append(point)
        if (enough or len(batch) >= most) and not experiment.room(len(batch)):
            break
    return np.array(batch)


def _candidates(
    now: Assessment, wanted: list[Requirement], any_failed: bool, rng: np.random.Generator
) -> Array:
    """Scatter points about those of the requirements, in the random and the design variables."""
    model, z, space = now.model, now.z, now.goal.space
    anchors = np.array([rng.choice(wanted[i].u) for i in np.arange(_CANDIDATES) % len(wanted)])
    offsets = rng.standard_normal(anchors.shape)
    offsets *= rng.choice(_LENGTHS, (len(anchors), 1)) / np.linalg.norm(offsets, axis=1)[:, None]
    u = anchors + offsets
    if any_failed:  # A solver that fails at the target points may run short of them.
        u[::4] *= rng.random((len(u[::4]), 1))
    n = _DESIGNS + len(z)
    steps = rng.choice(_DESIGN_LENGTHS, (n, 1)) * rng.uniform(-1, 1, (n, len(z)))
    steps[0] = 0
    designs = 1 - np.abs(1 - np.abs(z + steps * space.steps(z, DESIGN_STEP) * space.continuous))
    owners = rng.integers(-n // 3, n, len(u)).clip(0)
    x = [model.points(designs[i], u[owners == i]) for i in np.unique(owners)]
    for i in np.flatnonzero(np.bincount(now.outputs)[now.outputs] > 1).tolist():
        if any(np.array_equal(w.u[0], now.u[i]) for w in wanted):
            x += [
                model.points(at, now.u[i] + offsets[rng.choice(len(u), 3)] / 3)
                for at in _isolating(now, i, rng)
            ]
    # A run at a target point is the most telling, unless rounding would give it the same error.
    exact = [
        w.u for w in wanted if len(w.x) == 1 and not now.margins[now.outputs == w.output].any()
    ]
    return np.vstack([*x, *(model.points(z, at) for at in exact)])


def _isolating(now: Assessment, i: int, rng: np.random.Generator) -> Array:
    """Return designs at which the piece of target point ``i`` lies below the others of its output.

    Pieces tie at an optimum, and may differ in nothing but their gradients by the design.
    """
    gradients, others = now.jacobian * now.steps, now.outputs == now.outputs[i]
    others[i] = False
    weights = np.exp(now.excess[others].min() - now.excess[others])
    way = weights @ gradients[others] / weights.sum() - gradients[i]
    ways = way / (np.abs(way).max() + 1e-300) + rng.uniform(
        -0.3, 0.3, (2 * len(_DESIGN_LENGTHS), len(way))
    )
    steps = np.repeat(_DESIGN_LENGTHS, 2)[:, None] * ways * DESIGN_STEP * now.steps
    return np.asarray((now.z + steps * now.space.continuous).clip(0, 1))


def _success_chances(now: Assessment, x: Array, experiment: Experiment) -> Array:
    """Estimate from the nearest runs how likely the solver is to answer at each point."""
    region, columns = now.surfaces.fits[0].runs.region, now.surfaces.columns
    distances = cdist(*(region.scale(rows[:, columns], True) for rows in (x, experiment.x)))
    weights = (distances.min(axis=1, keepdims=True) / (distances + 1e-12) + 1e-12) ** 6
    return np.where(
        distances.min(axis=1) > 0, 0.02 + weights @ experiment.succeeded / weights.sum(axis=1), 0
    )


def _best_runs(
    now: Assessment, wanted: list[Requirement], x: Array, chances: Array
) -> Iterator[tuple[Array, bool]]:
    """Yield the best of the points ``x`` in turn, and whether those so far will do."""
    parts = [
        _Gains(now, [w for w in wanted if w.output == i], x) for i in {w.output for w in wanted}
    ]
    chances = chances.copy()
    while chances.any():
        met = all(part.met for part in parts)
        scores = chances * (sum(part.scores(met) for part in parts) + 1e-300)
        chances[best := int(scores.argmax())] = 0
        for part in parts:
            part.observe(best)
        yield x[best], all(part.met for part in parts)


class _Gains:
    """How runs at the candidates ``x`` would lower the variances of one output's requirements."""

    def __init__(self, now: Assessment, wanted: list[Requirement], x: Array) -> None:
        fit, columns = now.surfaces.fits[wanted[0].output], now.surfaces.columns
        means, stds, rows = fit.mean(x[:, columns]), fit.std(x[:, columns]), np.arange(len(x))
        # A piece that may be the least counts as seen: the run gives it a value or a bound.
        seen = (means - stds).argmin(axis=1)
        # A run that could belong to either of two pieces may be given to the wrong one.
        gaps = (means - means[rows, seen, None]) / np.hypot(
            np.hypot(stds, stds[rows, seen, None]), fit.noise
        )
        gaps[rows, seen] = np.inf
        self.clarity = special.ndtr(gaps).prod(axis=1) ** _CLARITY + 1e-6
        points = np.vstack([x, *(w.x for w in wanted)])[:, columns]
        covariance = fit.covariance(points, np.concatenate([seen, *(w.pieces for w in wanted)]))
        combinations, n = block_diag(*(w.combinations for w in wanted)), len(x)
        self.floor = fit.noise[seen] ** 2
        self.among = covariance[:n, :n] + np.diag(self.floor)
        self.across = combinations @ covariance[n:, :n]
        self.owners = np.repeat(np.arange(len(wanted)), [len(w.combinations) for w in wanted])
        self.variances = (combinations @ covariance[n:, n:] * combinations).sum(axis=1).clip(0)

    @property
    def sums(self) -> Array:
        return np.bincount(self.owners, self.variances)

    @property
    def met(self) -> bool:
        return bool((self.sums <= 1).all())

    def scores(self, all_met: bool) -> Array:
        weights = np.where((self.sums > 1) | all_met, 1 / np.maximum(self.sums, 1), 0)
        variances = np.maximum(self.among.diagonal(), self.floor)
        return np.asarray(self.clarity * (weights[self.owners] @ self.across**2) / variances)

    def observe(self, row: int) -> None:
        stds = np.sqrt(np.maximum(self.among.diagonal(), self.floor))
        # Round-off can leave a correlation above 1 between values that are all but known.
        among = np.clip(self.among[row] / stds[row], -stds, stds)
        across = np.clip(
            self.across[:, row] / stds[row], -(self.variances**0.5), self.variances**0.5
        )
        self.variances = (self.variances - across**2).clip(0)
        self.across -= np.outer(across, among)
        self.among -= np.outer(among, among)
