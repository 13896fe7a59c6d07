"""Runs that test a surrogate where it is sure: in each failure region, and far from them all."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from designpoint._core.types import Array
from designpoint.reliability._common.systems import combine
from designpoint.reliability._surfaces.piecewise_kriging import PiecewiseKriging

from .candidates import runs_of
from .estimator import Population
from .initial_design import finite_scores, spread_out
from .surrogate import Surrogate

_LEAST_SHARE = 0.02
"""A piece with a smaller share of pf cannot move β."""
_BEYOND, _BEYOND_BLIND = 1.0, 2.0
"""How far past β the probes lie: where the output has a slope, and where it is flat."""
_NEAR, _STEP = 1.2, 0.4
"""A region that begins this far past β holds about 1% of pf. A probe lies a step from its run."""
_RAYS, _NEIGHBOURS, _DEEP, _MAX_DIPS = 1000, 30, 0.7, 4
"""A dip is the lowest of its neighbours among the rays, and under this part of the origin."""
_MAX_AXES, _BLIND_PER_VARIABLE, _MAX_BLIND = 24, 12, 80
"""A flat output gives no hint of a further region, so it takes many probes to meet one."""


def in_each_region(population: Population, rng: np.random.Generator) -> list[Array]:
    """Draw a likely failure of each piece that matters."""
    rows = np.flatnonzero(population.scores <= 0)
    weights, (models, pieces) = population.weights[rows], population.deciding(rows)
    found = []
    for model, piece in sorted({*zip(models, pieces, strict=True)}):
        own = weights * (models == model) * (pieces == piece)
        if own.sum() > _LEAST_SHARE * weights.sum():
            found.append(population.u[rng.choice(rows, p=own / own.sum())])
    return found


def beside_lone_runs(surrogate: Surrogate, beta: float, rng: np.random.Generator) -> list[Array]:
    """Return a point beside each near run whose piece has too few runs to be a known plane.

    Such a piece fits whatever it is given, so it may be explaining away a failure region.
    """
    found, names = [], surrogate.inputs.random_names
    for surface in surrogate.surfaces:
        if isinstance(surface, PiecewiseKriging) and surface.n_pieces > 1:
            u = finite_scores(surrogate.inputs, pd.DataFrame(surface.runs.x, columns=names))
            near = (np.linalg.norm(u, axis=1) < abs(beta) + _NEAR) & (surface.runs.y <= 0)
            for piece in np.flatnonzero(np.bincount(surface.pieces) <= len(names) + 1):
                if len(own := u[near & (surface.pieces == piece)]):
                    found.append(rng.normal(rng.choice(own), _STEP))
    return found


def where_safe(
    population: Population, beta: float, kinked: bool, rng: np.random.Generator
) -> list[Array]:
    """Return points beyond β that are predicted to be safe.

    Most modes are driven by a few variables, so the tail of a single one is where they show. A
    variable that can change its sign, such as an imperfection, may drive a mode with either tail.
    """
    surrogate, d = population.surrogate, population.u.shape[1]

    def lowest_safe(u: Array) -> Array:
        margins = _margins(population, u)
        return np.asarray(u[np.argsort(margins)[(margins <= 0).sum() :]])

    axes = lowest_safe((max(beta, 1) + _BEYOND) * np.vstack([np.eye(d), -np.eye(d)]))
    both_ways = kinked & ((axes != 0) @ (runs_of(surrogate.surfaces[0]).region.rates == 0))
    axes = axes[both_ways | (np.arange(len(axes)) < d)][:_MAX_AXES]
    if not surrogate.flat:
        return list(axes)
    rays = _on_sphere(2000, d, max(beta, 1) + _BEYOND_BLIND, rng)
    taken = np.vstack([np.zeros(d), axes])
    return [*axes, *spread_out(lowest_safe(rays), taken, min(_BLIND_PER_VARIABLE * d, _MAX_BLIND))]


def in_dips(
    population: Population, beta: float, taken: Array, rng: np.random.Generator
) -> list[Array]:
    """Return the safe local minima of the prediction just beyond β, where no run is ``taken``.

    A surface that has rounded off a failure region still dips towards it.
    """
    u = _on_sphere(_RAYS, population.u.shape[1], max(beta, 1) + _BEYOND, rng)
    origin, *rest = _margins(population, np.vstack([0 * u[0], u]))
    margins, neighbours = np.array(rest), np.argpartition(-u @ u.T, _NEIGHBOURS)[:, :_NEIGHBOURS]
    dips = (margins <= margins[neighbours].min(axis=1)) & (margins > 0) & (margins < _DEEP * origin)
    dips &= cdist(u, taken).min(axis=1) > _STEP
    # With one variable there are only two rays.
    return list(u[dips][np.unique(margins[dips], return_index=True)[1][:_MAX_DIPS]])


def _margins(population: Population, u: Array) -> Array:
    means = population.surrogate.mean(population.surrogate.physical(u))
    return combine(means / (means.std(axis=0) + 1e-300), population.cuts)


def _on_sphere(n: int, dimension: int, radius: float, rng: np.random.Generator) -> Array:
    rays = rng.standard_normal((n, dimension))
    return np.asarray(radius * rays / np.linalg.norm(rays, axis=1, keepdims=True))
