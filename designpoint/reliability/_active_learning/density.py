"""An importance density that covers whatever might fail on the surrogate."""

from functools import partial

import numpy as np

from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.results import index_of
from designpoint.reliability._common.systems import CutSets, combine
from designpoint.reliability._sampling import gaussian_mixture as mixture
from designpoint.reliability._sampling.estimator import Sample
from designpoint.reliability._sampling.gaussian_mixture import Mixture
from designpoint.reliability._sampling.subset_simulation import run_levels

from .surrogate import Surrogate

MIN_PF = 1e-12
"""Rarer failures are not looked for."""
_BAND = 2.5
"""The lower confidence bound lies this many standard deviations below the prediction."""
_RARE, _BEYOND = 2.0, 1.5
"""A discrete value is rare so many stds out, and could matter up to so many beyond β."""
_LEVEL_SIZE = 800
_DIRECTIONS = 10
"""Markov chains give too few points to fit a mean in more dimensions than this."""


def find_density(surrogate: Surrogate, cuts: CutSets, rng: np.random.Generator) -> Mixture:
    """Find where the prediction fails and where its lower bound does, however rare that is."""
    start = rng.standard_normal((_LEVEL_SIZE, surrogate.inputs.dimension))
    units = np.maximum(surrogate.mean(surrogate.physical(start[:200])).std(axis=0), 1e-300)

    def evaluate(u: Array, band: float) -> Sample:
        x = surrogate.physical(u)
        mean, std = surrogate.predict(x)[:2] if band else (surrogate.mean(x), 0)
        return Sample(u, mean, np.zeros(len(u), bool), combine((mean - band * std) / units, cuts))

    parts = []
    for bound in (partial(evaluate, band=_BAND), partial(evaluate, band=0)):
        level = run_levels(bound, bound(start), rng, smallest=MIN_PF)
        lowest = level.sample.u[level.sample.value <= max(np.quantile(level.sample.value, 0.1), 0)]
        # A wide density catches the regions that the chains did not move towards.
        wide = mixture.centred(index_of(max(level.pf, MIN_PF)), start.shape[1])
        parts.append((1.0, mixture.defensive(_fit(surrogate, lowest, rng), wide)))
    # Nothing slopes towards a rare value of a discrete variable, so the chains may miss it.
    reach = index_of(max(level.pf, MIN_PF)) + _BEYOND
    return mixture.blend(*parts, (1.0, mixture.around(_rare_values(surrogate.inputs, reach))))


def _rare_values(inputs: Inputs, reach: float) -> Array:
    """Return a point on the axis of each discrete variable for its outermost values in reach."""
    points = [
        score * (np.array(inputs.random_names) == name)
        for name in inputs.discrete_names
        for marginal in [inputs.marginals[name]]
        for score in marginal.to_standard(marginal.from_standard([-reach, reach]))
        if abs(score) > _RARE
    ]
    return np.reshape(points, (-1, inputs.dimension))


def _fit(surrogate: Surrogate, u: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to points. Among many variables, only along the surfaces' gradients at some."""
    if (d := u.shape[1]) <= _DIRECTIONS:
        return mixture.fit_to_chains(u, rng)
    stencils = u[rng.choice(len(u), _DIRECTIONS), None] + 0.1 * np.eye(d + 1, d, -1)
    means = surrogate.mean(surrogate.physical(stencils.reshape(-1, d)))
    means = means.reshape(_DIRECTIONS, d + 1, -1)
    slopes = (means[:, 1:] - means[:, :1]).transpose(0, 2, 1).reshape(-1, d)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    steps = np.eye(d)[np.isin(surrogate.inputs.random_names, surrogate.inputs.discrete_names)]
    _, sizes, basis = np.linalg.svd(np.vstack([slopes, steps]), full_matrices=False)
    basis = basis[: np.clip((sizes > 0.1 * sizes[0]).sum(), 1, _DIRECTIONS)]
    lifted = []
    for part in mixture.fit_to_chains(u @ basis.T, rng):
        along = part.axes.T * (part.variances - part.bulk) @ part.axes
        variances, axes = np.linalg.eigh(along + part.bulk * np.eye(len(basis)))
        lifted.append(mixture.Component(part.weight, part.mean @ basis, axes.T @ basis, variances))
    return lifted
