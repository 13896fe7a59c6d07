"""How failure modes combine into the failure of a system."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import special
from scipy.stats import qmc

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array

System: TypeAlias = str | Sequence[str | Sequence[str]]
CutSets: TypeAlias = list[list[int]]


def check_system(system: System) -> list[list[str]]:
    """Refuse a malformed system before any run is spent. Return the groups that it names."""
    if isinstance(system, str):
        checks.one_of("system", system, ("series", "parallel"))
        return []
    try:
        groups = [[group] if isinstance(group, str) else list(group) for group in system]
    except TypeError:
        groups = []
    if not groups or not all(groups):
        raise InputError(
            'system must be "series", "parallel" or groups of modes that must fail together, '
            f'such as [["a", "b"], "c"], not {system!r}.'
        )
    return groups


def cut_sets(system: System, outputs: Sequence[str]) -> CutSets:
    """Return the groups of modes whose joint failure fails the system, as column numbers."""
    if not (groups := check_system(system)):
        columns = list(range(len(outputs)))
        return [columns] if system == "parallel" else [[column] for column in columns]
    if unknown := [name for group in groups for name in group if name not in outputs]:
        raise InputError(
            f"system names {checks.listing(unknown)}, but the model's outputs are "
            f"{checks.listing(outputs, most=40)}."
        )
    return [sorted({outputs.index(name) for name in group}) for group in groups]


def combine(values: Array, cuts: CutSets) -> Array:
    """Return one value per row that is at most zero exactly where the system fails."""
    if values.shape[1] == 1:
        return values[:, 0]
    return np.asarray(np.min([values[:, cut].max(axis=1) for cut in cuts], axis=0))


def mode_contributions(failed: Array, cuts: CutSets) -> Array:
    """Split each row's failure evenly among the modes of its failed cut sets."""
    contributing = np.zeros(failed.shape)
    for cut in cuts:
        contributing[np.flatnonzero(failed[:, cut].all(axis=1))[:, None], cut] = 1
    return np.asarray(contributing / np.maximum(contributing.sum(axis=1, keepdims=True), 1))


def linear_system(directions: Array, betas: Array, cuts: CutSets) -> tuple[float, Array]:
    """Return pf and the shares of modes that fail where ``directions @ u >= betas``.

    Each cut set is integrated by sequential conditioning (Genz 1992), which keeps its relative
    precision at any probability. A point that lies in several cut sets is shared among them.
    """
    m = len(betas)
    values, vectors = np.linalg.eigh(directions @ directions.T)
    factors = vectors * np.sqrt(values.clip(0))
    unit = qmc.Sobol(m, rng=0).random_base2(15).clip(1e-12, 1 - 1e-12)
    shares = np.zeros(m)
    for cut in cuts:
        if np.isposinf(betas[cut]).any():
            continue
        cut = sorted(cut, key=lambda mode: -betas[mode])
        order = cut + [mode for mode in range(m) if mode not in cut]
        lower = np.empty((m, m))
        lower[order] = np.linalg.qr(factors[order].T)[1].T
        lower *= np.where(lower[order, range(m)] < 0, -1, 1)
        z, weight = special.ndtri(unit), np.ones(len(unit))
        for k, mode in enumerate(cut):
            bound = (betas[mode] - z[:, :k] @ lower[mode, :k]) / max(lower[mode, k], 1e-12)
            tail = special.ndtr(-bound)
            weight *= tail
            z[:, k] = -special.ndtri(np.maximum(unit[:, k] * tail, 1e-300))
        failed = z @ lower.T >= betas
        failed[:, cut] = True
        n_failed = np.sum([failed[:, other].all(axis=1) for other in cuts], axis=0)
        shares += (weight / n_failed) @ mode_contributions(failed, cuts) / len(unit)
    pf = float(shares.sum())
    shares = shares / pf if pf else np.full(m, np.nan)
    if pf > 0.5 and len(cuts) > 1 and max(map(len, cuts)) == 1:
        # Near 1 the integration's error would swamp the probability of survival, which fixes β.
        pf = 1 - _all_survive(directions, betas, sorted({mode for (mode,) in cuts}))
    return min(pf, 1.0), shares


def _all_survive(directions: Array, betas: Array, modes: list[int]) -> float:
    return linear_system(-directions, -betas, [modes])[0]
