"""The first-order probability of modes that must fail together."""

import numpy as np

from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.systems import CutSets, linear_system

from .component import ComponentLimitState, length
from .nonsmooth_search import nearest_in_planes


def joint_planes(
    g: StandardLimitState, cut: list[int], directions: Array, betas: Array
) -> tuple[Array, Array] | None:
    """Linearise modes at the nearest point where all of them fail, starting from given planes.

    A mode fails where ``directions @ u >= betas``. Returns None if no such point is found.
    """
    components = [ComponentLimitState(g, mode) for mode in cut]
    u, last_move, step = np.zeros(g.dimension), np.zeros(g.dimension), 1.0
    for attempt in range(30):
        if not (solved := nearest_in_planes(-directions, betas)):
            return None
        move = solved[0] - u
        if length(move) < 0.01 and (attempt or not length(solved[0])):
            return directions, betas
        # Full steps swing about the answer where a mode is strongly curved.
        step *= 0.5 if move @ last_move < -0.3 * length(last_move) ** 2 else 1
        u, last_move = u + step * move, move
        gradients = np.array([s.sign * s.gradient(u, s.step) for s in components])
        values = np.array([s.sign * s.value(u) for s in components])
        norms = np.linalg.norm(gradients, axis=1)
        if not (norms > 0).all():
            return None
        directions, betas = -gradients / norms[:, None], (values - gradients @ u) / norms
    return None


def joint_system(
    g: StandardLimitState, directions: Array, betas: Array, cuts: CutSets
) -> tuple[float, Array, Status]:
    """Return pf, the modes' shares, and the status of the searches for joint design points."""
    owners: list[int] = []
    groups, planes = [], []
    status: Status = "converged"
    for cut in cuts:
        own = directions[cut], betas[cut]
        if len(cut) > 1 and np.isfinite(betas[cut]).all():
            try:
                joint = joint_planes(g, cut, *own)
                own, status = joint or own, status if joint else "stalled"
            except BudgetExhausted:
                status = "budget"
        groups.append(list(range(len(owners), len(owners) + len(cut))))
        owners += cut
        planes.append(own)
    directions, offsets = map(np.concatenate, zip(*planes, strict=True))
    pf, shares = linear_system(directions, offsets, groups)
    return pf, np.bincount(owners, shares, len(betas)), status
