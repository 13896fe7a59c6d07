"""Space-filling designs, for Kriging and polynomial chaos."""

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array, Seed
from designpoint.probability import Discrete, Inputs

from ._space import Space, as_inputs, check_size, to_scores

_MAX_OPTIMIZED = 2_000
_MAX_AUGMENTED = 20_000


def latin_hypercube(
    space: Space, n: int, *, optimize: bool = False, rng: Seed = None
) -> pd.DataFrame:
    """Place one point in each of ``n`` equally likely slices of every variable.

    ``optimize`` spreads the points apart with SMT's ESE algorithm (Jin, Chen and Sudjianto 2005),
    which takes seconds.
    """
    inputs, generator = as_inputs(space), checks.generator(rng)
    n = check_size(checks.count("n", n), "Latin hypercube")
    if optimize and n > _MAX_OPTIMIZED:
        raise InputError(
            f"optimize=True takes at most {_MAX_OPTIMIZED:,} points, not {n:,}. "
            "Use a plain Latin hypercube or a Sobol design."
        )
    # Exchanging coordinates changes no distance between two points, or along one axis.
    if optimize and n > 2 and inputs.dimension > 1:
        from smt.sampling_methods import LHS

        cube = np.tile([0.0, 1.0], (inputs.dimension, 1))
        unit = LHS(xlimits=cube, criterion="ese", seed=generator)(n)  # type: ignore[no-untyped-call]
    else:
        unit = qmc.LatinHypercube(inputs.dimension, rng=generator).random(n)
    return _stratified(inputs, to_scores(unit))


def _stratified(inputs: Inputs, scores: Array) -> pd.DataFrame:
    """Impose the dependence on ranks, so each variable keeps its slices (Iman and Conover 1982)."""
    points = inputs.from_standard(scores)
    # Moving values within their slices would break a nearly exact relation between variables.
    if not inputs.independent and np.linalg.eigvalsh(inputs._dependence.matrix)[0] > 0.02:
        for column, (name, marginal) in zip(scores.T, inputs.marginals.items(), strict=True):
            ranks = points[name].to_numpy().argsort().argsort()
            points[name] = marginal.from_standard(np.sort(column))[ranks]
    return points


def sobol(space: Space, n: int, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first ``n`` points of a scrambled Sobol sequence.

    It is best balanced when ``n`` is a power of two. With the same seed, a longer design begins
    with the shorter one.
    """
    inputs, n = as_inputs(space), check_size(checks.count("n", n), "Sobol design")
    sequence = qmc.Sobol(inputs.dimension, bits=52, rng=checks.generator(rng))
    return inputs.from_standard(to_scores(sequence.random_base2((n - 1).bit_length())[:n]))


def halton(space: Space, n: int, *, rng: Seed = None) -> pd.DataFrame:
    """Return the first ``n`` points of a scrambled Halton sequence."""
    inputs, n = as_inputs(space), check_size(checks.count("n", n), "Halton design")
    sequence = qmc.Halton(inputs.dimension, rng=checks.generator(rng))
    return inputs.from_standard(to_scores(sequence.random(n)))


def augment(space: Space, design: pd.DataFrame, n: int, *, rng: Seed = None) -> pd.DataFrame:
    """Return ``design`` followed by ``n`` new points that fill its gaps.

    The new points take slices that are still empty, as far from the others as a greedy search
    finds. For independent variables, doubling a Latin hypercube gives a Latin hypercube.
    """
    inputs, generator, n = as_inputs(space), checks.generator(rng), checks.count("n", n)
    taken = special.ndtr(inputs.to_standard(design))
    if np.isnan(taken).any():
        row, column = np.argwhere(np.isnan(taken))[0]
        raise InputError(f"Row {row} of the design has no {inputs.random_names[column]!r}.")
    old, total = len(taken), len(taken) + n
    if total > _MAX_AUGMENTED:
        raise InputError(
            f"augment takes at most {_MAX_AUGMENTED:,} points in all, not {total:,}. "
            "Extend a Sobol design with the same seed instead."
        )
    for column, (name, marginal) in enumerate(inputs.marginals.items()):
        if isinstance(marginal, Discrete):
            taken[:, column] = _within_steps(marginal, np.asarray(design[name], dtype=float))
    occupied = np.minimum(taken * total, total - 1).astype(int)
    free = np.column_stack(
        [generator.permutation(np.setdiff1d(range(total), slices))[:n] for slices in occupied.T]
    )
    unit = np.vstack([taken, (free + generator.random(free.shape)) / total])
    axes = np.arange(inputs.dimension)
    for row in range(max(old, 1), total):
        picks = generator.integers(row, total, (30, inputs.dimension))
        best = picks[cdist(unit[picks, axes], unit[:row]).min(axis=1).argmax()]
        unit[row, axes], unit[best, axes] = unit[best, axes], unit[row, axes]
    added = inputs.from_standard(to_scores(unit[old:]))
    return pd.concat([pd.DataFrame(design), added], ignore_index=True)


def _within_steps(marginal: Discrete, values: Array) -> Array:
    """Spread equal values over their step of probability, so that each takes a slice of its own."""
    same = pd.Series(values).groupby(values)
    places = ((same.cumcount() + 0.5) / same.transform("size")).to_numpy()
    return np.asarray(marginal.cdf(values) - places * marginal.pmf(values))
