"""What a Kriging model knows of a limit state, and where to run the solver next."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

from designpoint._core.run_context import listening
from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._common.results import index_of
from designpoint.reliability._common.systems import CutSets, combine
from designpoint.reliability._sampling import gaussian_mixture
from designpoint.reliability._sampling.estimator import Sample
from designpoint.reliability._sampling.importance_sampling import safeguarded
from designpoint.reliability._sampling.subset_simulation import descend_levels

if TYPE_CHECKING:
    from designpoint.surrogates import Kriging

RAREST = 1e-12


def predict(surrogate: "Kriging", points: pd.DataFrame) -> tuple[Array, Array]:
    """Return means and stds, a column per output. Far points have a large std, not a warning."""
    # An array skips the checks of a table, which cost more than a small prediction.
    x = points.to_numpy()[:, points.columns.get_indexer(surrogate.input_names_)]
    with listening():
        mean, std = surrogate.predict(x, return_std=True)
    return mean.reshape(len(points), -1), std.reshape(len(points), -1)


def spread_points(dimension: int, n: int, radius: float, rng: np.random.Generator) -> Array:
    """Return the origin and points that fill a ball, each as far from the earlier as may be."""
    origin = np.zeros((1, dimension))
    return np.vstack([origin, fill_ball(origin, n - 1, radius, rng)])


def fill_ball(taken: Array, n: int, radius: float, rng: np.random.Generator) -> Array:
    """Return points in the widest gaps that those ``taken`` leave in a ball."""
    dimension = taken.shape[1]
    rays = rng.standard_normal((max(40 * (n + 1), 500), dimension))
    lengths = radius * rng.random((len(rays), 1)) ** (1 / max(dimension, 2))
    candidates = lengths * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return farthest(candidates, taken, n)


def farthest(candidates: Array, taken: Array, n: int) -> Array:
    """Pick ``n`` candidates in turn, each the farthest from all that are taken."""
    gaps, chosen = cdist(candidates, taken).min(axis=1), []
    for _ in range(n):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return candidates[chosen]


class Population(NamedTuple):
    """Weighted points that cover everything that might fail, with the predictions there."""

    u: Array
    weights: Array
    mean: Array
    std: Array
    cuts: CutSets

    def fails(self, shift: float) -> Array:
        return combine(self.mean + shift * self.std, self.cuts) <= 0

    def beta(self, shift: float) -> float:
        """Return the index if the truth lay ``shift`` standard deviations above the mean."""
        failed = self.fails(shift)
        pf = self.weights[failed].sum()
        # Near pf = 1 the error of the weights' own sum would swamp the safe share.
        return index_of(pf / self.weights.sum() if pf > 0.3 else max(pf, RAREST))


def populate(
    surrogate: "Kriging", inputs: Inputs, cuts: CutSets, margin: float, rng: np.random.Generator
) -> Population:
    """Sample where failure lies within ``margin`` standard deviations, however rare that is."""
    dimension = inputs.dimension
    scales = np.maximum(np.asarray(surrogate.y_).std(axis=0), 1e-300)

    def pessimistic(u: Array) -> Sample:
        mean, std = predict(surrogate, inputs.from_standard(u))
        return Sample(
            u, mean, np.zeros(len(u), bool), combine((mean - margin * std) / scales, cuts)
        )

    first = pessimistic(rng.standard_normal((1500, dimension)))
    level = descend_levels(pessimistic, first, rng, smallest=RAREST)
    lowest = level.sample.u[level.sample.value <= max(np.quantile(level.sample.value, 0.1), 0)]
    fitted = gaussian_mixture.fit(lowest, np.ones(len(lowest)), rng, worth=0.2)
    # A wide density catches the regions that the chains did not climb towards.
    wide = gaussian_mixture.reaching(index_of(max(level.pf, RAREST)), dimension)
    u, weights = gaussian_mixture.draw(safeguarded(fitted, wide), 8000, rng)
    return Population(u, weights / len(u), *predict(surrogate, inputs.from_standard(u)), cuts)


def most_informative(
    surrogate: "Kriging",
    inputs: Inputs,
    population: Population,
    inflation: float,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Pick up to ``n`` points that settle most of the probability whose side is in doubt.

    Each pick is conditioned on the earlier ones, so a batch spreads out by itself.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.nan_to_num(population.mean / (inflation * population.std))
    # The system's score is that of the mode which decides it.
    deciding = combine(scores, population.cuts)
    # A surrogate that is sure of everything is still best tested next to its limit state.
    margins = np.abs(deciding).clip(max=1e100)
    margins = (margins / max(np.quantile(margins, 0.005), 1)).clip(max=1e3)
    doubt = np.log(population.weights + 1e-300) + special.log_ndtr(-margins)
    # Adding Gumbel noise and taking the largest draws without replacement.
    rows = np.argsort(-doubt - rng.gumbel(size=len(doubt)))[: max(300, 3 * n)]
    modes = (scores[rows] == deciding[rows, None]).argmax(axis=1)
    points = inputs.from_standard(population.u[rows])
    with listening():
        covariances: dict[Any, Array] = {
            mode: surrogate.covariance(points, output=surrogate.output_names_[mode])
            for mode in np.unique(modes)
        }
    return population.u[rows[greedy_batch(covariances, modes, n)]]


def greedy_batch(covariances: dict[Any, Array], modes: Array, n: int) -> list[int]:
    """Pick the rows whose runs remove most of the variance at all rows, each in its own mode."""
    prior = {mode: np.maximum(np.diag(matrix), 1e-300) for mode, matrix in covariances.items()}
    chosen: list[int] = []
    for _ in range(min(n, len(modes))):
        gain = np.zeros(len(modes))
        for mode, matrix in covariances.items():
            removed = matrix**2 / np.maximum(np.diag(matrix), 1e-6 * prior[mode])
            gain += (modes == mode) @ np.minimum(removed / prior[mode][:, None], 1)
        gain[chosen] = -1
        chosen.append(pick := int(gain.argmax()))
        for mode, matrix in covariances.items():
            matrix -= np.outer(matrix[pick], matrix[pick]) / max(
                matrix[pick, pick], 1e-6 * prior[mode][pick]
            )
    return chosen
