"""The runs at one choice of the discrete variables, their noise, and the surfaces through them."""

from dataclasses import dataclass, field

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._rbdo.augmented_model import AugmentedModel
from designpoint.optimization._surfaces.surfaces import Surfaces, fit_surfaces
from designpoint.reliability._form.component import generic_directions
from designpoint.reliability._surfaces.scales import Region

_LINE, _LINE_STEP, _LINE_DESIGN_STEP = np.array([0, 1, 2.6, 4.7, 6.1, 8.9]), 0.01, 3e-4
"""Noise is measured on a short line, in standard deviations and in the scaled design, along which
a smooth output is all but straight. Rounding cannot keep unequal steps straight."""
_FIRST = 4
"""The rest of the line is run only if these points bend. Three noisy ones would be straight by
chance once in a hundred times, and the surfaces would then chase the noise."""
_STRAIGHT = 0.02
"""An output is noisy if it scatters by this part of its change over the line's first step."""
_DESIGN_STEP, _MIN_SIZE = 0.04, 0.05
"""A stencil of size 1 steps by a standard deviation and by the first in the scaled design, which
sees through noise. Without noise the second size will do, and is less likely to cross a kink."""
REGION = 0.15
"""The length in the scaled design to which the surfaces' priors refer."""
_REACH = 1.4
"""Runs count in full out to this multiple of β and of the trust region, so a check's all do."""
_NOISE_RATIO = 4
"""The line underestimates the noise by this factor once in fifty times."""
_NEAR = 3.0
"""A search needs no stencil if the runs within this multiple of the region span it."""
_SAME_OUTPUT = 6
"""Two runs differ if they are this many stds of the noise apart."""


@dataclass
class Experiment:
    """Runs ``x``, and outputs ``y`` with NaN for a failed run. A solver's cost is the last."""

    model: AugmentedModel
    batch_size: int | None
    x: Array = field(init=False)
    y: Array = field(init=False)
    _answers: Array = field(init=False)
    stencils: Array = field(init=False)
    """For each run, the number of the run about which it was part of a stencil, or -1."""
    noise: Array = field(init=False)
    """The std that each output showed on the short line: infinite if it did not change at all."""
    surfaces: Surfaces | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.x, self.y = np.empty((0, len(self.model.columns))), np.empty((0, 0))
        self.stencils, self.noise, self._answers = np.empty(0, int), np.empty(0), self.y

    @property
    def succeeded(self) -> Array:
        return np.asarray(np.isfinite(self.y).all(axis=1))

    def room(self, n: int) -> int:
        """Return how many more runs than ``n`` would fill the last batch."""
        return -n % (self.batch_size or 1)

    def evaluate(self, x: Array) -> Array:
        """Return the outputs at the points. Those that are new go to the model batch by batch."""
        new = x[[not self.model.is_solved(point) for point in x]]
        size = self.batch_size or len(x)
        for start in range(0, len(new), size):
            self.model.evaluate(new[start : start + size])
        return self.model.all_outputs(x)

    def run(self, x: Array) -> Array:
        """Like `evaluate`, and keep the runs for the surfaces."""
        y = self.evaluate(x)
        every = np.vstack([self.x, x]), np.vstack([self._answers.reshape(-1, y.shape[1]), y])
        firsts = np.unique(every[0][:, self.model.varying], axis=0, return_index=True)[1]
        kept = np.union1d(firsts, np.arange(len(self.x)))
        self.stencils = np.r_[self.stencils, np.full(len(kept) - len(self.x), -1)]
        self.x, self._answers = every[0][kept], every[1][kept]
        self.y = np.where(self._placeholders()[:, None], np.nan, self._answers)
        return np.asarray(self.y[self.numbers(x)])

    def _placeholders(self) -> Array:
        """Mark the runs whose value only stands for collapse, such as -1. They count as failed.

        Such a value is negative, and stays the same while every variable changes.
        """
        x, marked = self.x[:, self.model.varying], np.zeros(len(self.x), bool)
        for y, noise in zip(self._answers.T, self.noise[: self.model.n_outputs], strict=False):
            values, counts = np.unique(y[y < 0], return_counts=True)
            # Rounding repeats values too, so then only the least is suspect.
            for value in values[(counts > 1) & ((noise == 0) | (values == values[:1]))]:
                marked |= (y == value) & np.ptp(x[y == value], axis=0).all()
        return marked & bool(np.isfinite(self._answers[~marked]).all(axis=1).sum() > 2)

    def numbers(self, x: Array) -> Array:
        """Return the rows of these runs."""
        return np.asarray(
            (x[:, None] == self.x)[:, :, self.model.varying].all(axis=2).argmax(axis=1)
        )

    def begin(self, z: Array) -> bool:
        """Measure the noise at a design, and see which columns matter. False if its run fails."""
        model, line = self.model, self._line(z, np.zeros(self.model.dimension))
        moved = model.with_unused_moved(z, line[:1])
        if self.batch_size:
            queue = np.vstack([line[:_FIRST], moved[: int(model.unused.any())], line[_FIRST:]])
            queue = np.vstack([queue, self._stencil(z, line[0], 1.0, self.batch_size)])
            n = _FIRST + int(model.unused.any())
            self.evaluate(first := queue[: n + self.room(n)])
        if np.isnan(self.run(line[:1])).any():
            return False
        y = self.evaluate(np.vstack([line[:_FIRST], moved]))[:_FIRST]
        if _scatter(y).any():
            self.noise = _scatter(y := self.evaluate(line))
        else:  # Three points hold all that a smooth line can tell the surfaces.
            self.noise, y = np.zeros(y.shape[1]), y[:3]
        self.find_unused_effect(line[0], moved[0], self.noise)
        # Equal values that were rounded would pass for a solver without noise.
        self.run(line[np.sort(np.unique(y, axis=0, return_index=True)[1])])
        if self.batch_size and len(steps := first[len(line) + int(model.unused.any()) :]):
            self.run(steps)
        return True

    def _line(self, z: Array, u: Array) -> Array:
        model, space = self.model, self.model.space
        step = space.steps(z, _LINE_DESIGN_STEP) * space.continuous * np.where(z > 0.5, -1, 1)
        direction = _LINE_STEP * generic_directions(model.dimension, 1)
        return np.vstack([model.points(z + s * step, u + s * direction) for s in _LINE])

    def solves(self, z: Array) -> bool:
        """Whether the solver answers at or beside a design's medians: one failure may be chance."""
        line = self._line(z, np.zeros(self.model.dimension))[:3]
        return any(np.isfinite(self.run(point[None])).all() for point in line)

    def confirms_noise(self, z: Array, u: Array, assumed: Array, deciding: Array) -> bool:
        """Whether the noise that the surfaces assume is real, and no misfit that they excuse.

        It is measured again at this point if it is far more than at the start, or if one of the
        ``deciding`` outputs did not change there.
        """
        if (assumed > _NOISE_RATIO * self.noise).any() or np.isinf(self.noise[deciding]).any():
            measured = _scatter(self.evaluate(self._line(z, u)))
            self.noise = np.maximum(np.nan_to_num(self.noise, posinf=0), measured)
        return bool((assumed <= _NOISE_RATIO * self.noise).all())

    def find_unused_effect(self, x: Array, moved: Array, noise: Array) -> bool:
        """Take the unused columns back if moving them had an effect, and say so."""
        change = np.abs(np.diff(self.evaluate(np.array([x, moved])), axis=0))
        if used := bool((change > _SAME_OUTPUT * np.nan_to_num(noise, posinf=0)).any()):
            self.model.unused[:] = False
        return used

    def spans(self, z: Array) -> bool:
        """Whether the runs near a design vary each variable on its own, as a plane needs."""
        region, x = self.region(z, 0, REGION), self.x[self.succeeded][:, self.model.varying]
        if len(t := region.scale(x[region.distance(x) < _NEAR], False)) <= x.shape[1]:
            return False
        return bool((np.linalg.svd(t - t.mean(axis=0), compute_uv=False) > 0.1).sum() == t.shape[1])

    def run_stencil(self, z: Array, x: Array, size: float) -> Array:
        """Run a step from the run ``x`` along each variable. Return the numbers of those solved."""
        n = int(self.model.varying.sum())
        self.run(points := np.vstack([x, self._stencil(z, x, size, n + self.room(n))]))
        numbers = self.numbers(points)
        self.stencils[numbers] = numbers[0]
        return np.asarray(numbers[self.succeeded[numbers]])

    def _stencil(self, z: Array, x: Array, size: float, n: int) -> Array:
        """Return ``n`` steps from ``x`` towards the middle of the bounds, a variable at a time."""
        model, origin = self.model, np.zeros(self.model.dimension)
        lengths = np.linalg.norm(model.by_random(z, origin), axis=1)
        lengths += np.abs(model.by_design(z, origin)) @ model.space.steps(z, _DESIGN_STEP)
        middle = model.points(np.where(model.space.continuous, 0.5, z))[0]
        lengths = np.where(lengths > 0, lengths, 1e-6 * (np.abs(x) + np.abs(middle)) + 1e-12)
        lengths *= np.clip(size, _MIN_SIZE, 1) * np.where(x > middle, -1, 1)
        steps = np.diag(lengths)[model.varying]
        rounds, rows = np.divmod(np.arange(n), len(steps))
        return np.asarray(x + steps[rows] * (2 - 1 / (1 + rounds[:, None])))

    def region(self, z: Array, beta: float, radius: float) -> Region:
        """Return the box that the sphere of ``beta`` fills as the design moves by ``radius``."""
        model, origin = self.model, np.zeros(self.model.dimension)
        by_random, center = model.by_random(z, origin), model.points(z)[0]
        rays = by_random / (np.linalg.norm(by_random, axis=1, keepdims=True) + 1e-300)
        ends = [model.points(z, sign * max(beta, 2) * rays).diagonal() for sign in (-1, 1)]
        extent = np.abs(ends - center).max(axis=0)
        extent += np.abs(model.by_design(z, origin)) @ model.space.steps(z, radius)
        extent = np.where(extent > 0, extent, np.where(center, np.abs(center), 1))
        return Region(center[model.varying], extent[model.varying])

    def fit(
        self, z: Array, beta: float, radius: float, relevant: Array, rng: np.random.Generator
    ) -> Surfaces:
        """Fit the surfaces to serve within ``radius`` of a design, out to ``beta``."""
        regions = self.region(z, beta, REGION), self.region(z, _REACH * beta, _REACH * radius)
        data = self.x, self.y, self.stencils, self.model.varying
        noisy = self.noise > 0
        self.surfaces = fit_surfaces(*data, *regions, noisy, relevant, self.surfaces, rng)
        return self.surfaces


def _scatter(y: Array) -> Array:
    """Return each output's std about a line through `_FIRST` points, or a parabola through all."""
    rows, degree = np.isfinite(y).all(axis=1), 1 if len(y) == _FIRST else 2
    if rows.sum() < degree + 2:
        return np.full(y.shape[1], np.inf)
    terms, y = np.vander(_LINE[: len(y)][rows], degree + 1), y[rows] - y[0]
    coefficients = np.linalg.lstsq(terms, y)[0]
    scatter = np.sqrt(((y - terms @ coefficients) ** 2).sum(axis=0) / (len(y) - degree - 1))
    change = np.ptp(y, axis=0) / terms[-1, -2]
    return np.where(change > 0, np.where(scatter > _STRAIGHT * change, scatter, 0), np.inf)
