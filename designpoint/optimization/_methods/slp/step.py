"""The step that the planes propose, and what it promises."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import CHEAP_STEP, differences, minimize
from designpoint.optimization._nlp.subproblem import MET, best_design
from designpoint.optimization._rbdo.augmented_space import Study


class Step(NamedTuple):
    """A design ``z`` with the margins ``hoped`` for, of which ``floor`` is the aim.

    The merit is the cost plus ``price`` times the shortfall; with no price, the least margin.
    ``swing`` is the sum of the changes that each variable makes in a margin. A ``last`` step gains
    nothing more than to meet the targets, and stays where it is if they are met.
    """

    z: Array
    hoped: Array
    swing: Array
    floor: float
    price: float
    gain: float
    last: bool

    def ratio(self, seen: Array) -> float:
        """Return the share of the promised gain that these margins bear out."""
        loss = self.floor - seen.min()
        return float(1 - (self.price * np.maximum(loss, 0) if self.price else loss) / self.gain)


def plan_step(
    study: Study, z: Array, cuts: tuple[Array, Array, Array], radius: Array, price: float
) -> Step:
    """Solve the design problem on the cuts, within the move limits."""
    space, (owners, margins, slopes) = study.space, cuts
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))

    def planes(rows: Array) -> Array:
        return np.asarray(margins + (rows - z) @ slopes.T)

    def step_to(to: Array, floor: float, price: float, gain: float, last: bool) -> Step:
        hoped = np.minimum.reduceat(planes(to), firsts)
        swing = np.abs(slopes[firsts]) @ np.abs(to - z)
        return Step(to, hoped, swing, floor, price, max(gain, 1e-300), last)

    trial = best_design(
        space, planes, z, cheapest=study.cheapest, radius=radius, slopes=lambda _: slopes
    )
    now, least = float(margins.min()), float(planes(trial).min())
    if not study.cheapest or least < -MET:
        # Until the targets are within reach, and in a search for reliability, only margins count.
        small = MET * max(-least, 0.1) if study.cheapest else study.negligible(z)
        last = least - now <= small
        return step_to(z if last else trial, now if last else least, 0.0, least - now, last)

    mended = z if now > -MET else _nearest_safe(study, z, margins, slopes, trial)
    if space.cost(mended) - space.cost(trial) <= study.negligible(z) and now > -0.2:
        return step_to(mended, 0.0, 0.0, -now, True)
    saving = space.cost(z) - space.cost(trial)
    price = max(price / 2, 1.5 * _price(study, trial, z, radius, planes(trial), slopes), 1e-300)
    if now < -MET / 2:
        price = max(price, 1.5 * saving / now)
    return step_to(trial, 0.0, price, saving + price * max(-now, 0), False)


def _nearest_safe(study: Study, z: Array, margins: Array, slopes: Array, trial: Array) -> Array:
    """Return the shortest step that meets the targets, which the planes predict best."""
    space, size = study.space, max(float(np.linalg.norm(trial - z)), 1e-9)

    def program(rows: Array) -> Array:
        distances = (((rows - z) / size) ** 2).sum(axis=1)
        slack = np.reshape([space.slack(row) for row in rows], (len(rows), -1))
        return np.column_stack([distances, margins + (rows - z) @ slopes.T, slack])

    found = minimize(program, trial, np.zeros_like(z), np.ones_like(z), size=size)
    values = program(found[None])[0]
    return found if values[1:].min() > -1e-6 else trial


def _price(
    study: Study, z: Array, center: Array, radius: Array, rows: Array, slopes: Array
) -> float:
    """Return what a standard deviation more in all margins would cost: the multipliers' sum."""
    space = study.space
    free = differences(
        lambda designs: np.array([[space.cost(d), *space.slack(d)] for d in designs]), z, CHEAP_STEP
    )
    held, axes = slopes[rows < MET], np.eye(len(z))
    if not len(held):
        # No margin binds, so the price is that of regaining the least one by its steepest way.
        return float(np.linalg.norm(free[0]) / (np.linalg.norm(slopes[rows.argmin()]) or np.inf))
    low, high = np.maximum(center - radius, 0) + 1e-9, np.minimum(center + radius, 1) - 1e-9
    normals = np.vstack([held, free[1:][space.slack(z) < 1e-6], axes[z < low], -axes[z > high]])
    return float(optimize.nnls(normals.T, free[0], maxiter=1000)[0][: len(held)].sum())
