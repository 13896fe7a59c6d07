"""One Kriging model over the design and the scatter, refined where it decides the optimum."""

from dataclasses import replace
from typing import Any

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.run_context import listening
from designpoint._core.types import Array
from designpoint.optimization._methods.slp.trust_region import confirm, local_surface
from designpoint.optimization._methods.surrogate.subproblem import (
    Solution,
    fit,
    predictor,
    solve,
    spread_points,
    step_on,
)
from designpoint.optimization._nlp.slsqp import Rows
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.optimization._rbdo.target_points import Scenarios, lowest_directions
from designpoint.reliability._active_learning.population import predict

_WIDEST, _NARROWEST = 0.25, 0.04
_WILD = 7.0
_SURE = 0.02
"""The doubt about a margin, in standard deviations, that is not worth a run."""


def kriging(study: Study, z: Array) -> Iterate:
    """Follow the surrogate's optimum, and run where a doubt could change it.

    Three doubts count: the value at the design points, a worse point on their spheres, and a
    better design nearby. Kriging on few runs can be sure and wrong, so planes confirm the end.
    """
    if "surrogate" in study.memory:
        return local_surface(study, z)
    k, radius = int(study.varying.sum()), _WIDEST
    n, solution = max(8, k + 4 + k // 2), None
    if study.calls_left < n + 2 * k + 6:
        return local_surface(study, z)
    reach = max(float(np.abs(study.radii(study.level)).max()), 1.0) + (not study.cheapest)
    first = spread_points(study, z, 0.6 * radius, n, reach)
    wild = first[_wildest(study.run(first))]
    limit = study.model.n_calls + min(study.calls_left - 2 * k - 6, 6 * k + 30)
    for _ in range(100):
        surrogate = study.memory["surrogate"] = _fit_near(study, z, radius, solution, wild)
        solution = solve(study, predictor(study, surrogate), z, solution, radius)
        move, z = float(np.abs(solution.iterate.z - z).max()), solution.iterate.z
        study.record(replace(solution.iterate, predicted=True))
        travelling = move > 0.9 * radius
        doubts = _doubts(study, surrogate, solution, radius, travelling)
        radius = float(np.clip(2 * move, max(_NARROWEST, 0.7 * radius), _WIDEST))
        if study.model.n_calls + len(doubts) > limit or not (doubts or travelling):
            break
        # Kriging learns nothing from a failed run, but move limits do.
        if doubts and np.isnan(study.run(np.array(doubts))).any():
            break
    assert solution is not None
    return confirm(study, solution)


def _wildest(y: Array) -> Array:
    """Return the few runs far out from the rest, as near a pole. They would bend the whole fit."""
    y = np.nan_to_num(y)
    gaps = np.abs(y - np.median(y, axis=0))
    usual = np.median(gaps, axis=0)
    scores = (gaps / np.where(usual > 0, usual, np.inf)).max(axis=1)
    rows = np.argsort(-scores)[: len(y) // 8]
    return np.asarray(rows[scores[rows] > _WILD])


def _fit_near(study: Study, z: Array, radius: float, last: Solution | None, wild: Array) -> Any:
    """Fit to the runs nearest the design, since far ones can spoil the length scales."""
    from designpoint.surrogates import Kriging

    x, y = study.known()
    tame = ~(x[:, None] == wild).all(axis=2).any(axis=1)
    x, y = x[tame], y[tame]
    k, center = int(study.varying.sum()), np.zeros(study.dimension)
    reach = max(float(np.abs(study.radii(last.level if last else 0)).max()), 1.0)
    extent = radius * np.abs(study.by_design(z, center)).sum(axis=1)
    extent += reach * np.linalg.norm(study.by_scatter(z, center), axis=1)
    offsets = (x - study.points(z, center[None])) / np.where(extent > 0, extent, np.inf)
    distance = np.abs(offsets[:, study.varying]).max(axis=1)
    rows = np.sort(np.argsort(distance, kind="stable")[: max(8 * k + 8, (distance < 2).sum())])
    try:
        return fit(study, Kriging(kernel="gaussian", trend="linear"), x[rows], y[rows])
    except InputError:  # Variables that move in step leave a linear trend undetermined.
        return fit(study, Kriging(kernel="gaussian"), x[rows], y[rows])


def _bound(study: Study, surrogate: Any, k: float) -> Rows:
    def at(x: Array) -> Array:
        mean, std = predict(surrogate, study.frame(x).loc[:, study.varying])
        return mean + k * std

    return at


def _doubts(
    study: Study, surrogate: Any, solution: Solution, radius: float, travelling: bool
) -> list[Array]:
    """Return the points worth a run."""
    z, radii, scenarios = solution.iterate.z, study.radii(solution.level), solution.scenarios
    floor = min(float(solution.margins.min()), 0.0) if study.cheapest else solution.margins.min()
    low, high = _bound(study, surrogate, -2.0), _bound(study, surrogate, 1.5)
    found: list[tuple[Scenarios, Array]] = []

    worse = scenarios
    if not travelling:
        turned = lowest_directions(study, low, z, radii, scenarios.modes, scenarios.directions)[0]
        keep = radii[scenarios.modes, None] <= 0
        worse = scenarios._replace(directions=np.where(keep, scenarios.directions, turned))
    found.append((worse.take(worse.margins(study, low, radii)(z[None])[0] < floor - 2 * _SURE), z))

    hopeful = scenarios.margins(study, high, radii)
    bold = step_on(study, hopeful, z, z, radius)
    margins = hopeful(bold[None])[0]
    if study.cheapest and floor > -MET:
        promising = study.space.cost(z) - study.space.cost(bold) > 2 * study.negligible(z)
    else:
        promising = margins.min() - floor > 2 * _SURE + 0.02 * abs(min(floor, 0))
    if promising:
        mean = scenarios.margins(study, predictor(study, surrogate), radii)(bold[None])[0]
        found.append((scenarios.take(mean < max(mean.min(), floor) + _SURE), bold))
    if not any(len(part.modes) for part, _ in found):
        return []
    x = np.vstack([part.points(study, at, radii) for part, at in found if len(part.modes)])
    modes, _, units, _ = found[0][0].join(found[1][0]) if promising else found[0][0]
    return [x[i] for i in _informative(study, surrogate, x, modes, units)]


def _informative(study: Study, surrogate: Any, x: Array, modes: Array, units: Array) -> list[int]:
    """Pick in turn the most doubtful point, given runs at those already picked."""
    frame, names = study.frame(x).loc[:, study.varying], surrogate.output_names_
    with listening():
        covariances = {m: surrogate.covariance(frame, output=names[m]) for m in np.unique(modes)}
    # A noisy solver's own scatter does not shrink with runs.
    noise = np.atleast_1d(surrogate.noise_)[modes] ** 2
    fresh = np.array([row.tobytes() not in study.runs for row in x + 0.0])
    picked: list[int] = []
    least = _SURE / 4
    while True:
        variance = np.array([covariances[m][i, i] for i, m in enumerate(modes)]) - 1.5 * noise
        doubt = np.sqrt(variance.clip(0)) / units * fresh
        if doubt[best := int(doubt.argmax())] <= least:
            return picked
        least, fresh[best] = max(least, 0.3 * doubt[best]), False
        picked.append(best)
        for matrix in covariances.values():
            if matrix[best, best] > 0:
                matrix -= np.outer(matrix[best], matrix[best]) / matrix[best, best]
