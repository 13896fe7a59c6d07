"""The local surfaces of all outputs, and their upkeep as runs come in."""

from dataclasses import dataclass, replace

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._surfaces import hidden_modes
from designpoint.reliability._surfaces.likelihood import Hyperparameters
from designpoint.reliability._surfaces.piecewise_kriging import PiecewiseKriging
from designpoint.reliability._surfaces.scales import Region, Runs

_MIN_RUNS, _MAX_RUNS, _FAR = 4, 400, 5.0
"""Only the nearest runs are fitted, since the time grows as the cube of their number. Those beyond
this multiple of the region would only distort the scales."""
_SURPRISE = 2.5
"""A run this many stds below its prediction may belong to a mode that was hidden so far."""
_POOR, _VISIBLE, _REVIEWS = 1.5, 0.005, 0.4
"""Sorting the runs anew takes most of the time. It is tried if a new run misses its prediction by
the first in stds and the second times the output's spread, and else with the third probability."""


@dataclass(frozen=True)
class Surfaces:
    """A fit for each output, to these ``columns`` of the runs.

    The pieces of the first ``n_modes`` outputs are the failure modes as the optimiser sees them.
    """

    fits: list[PiecewiseKriging]
    n_modes: int
    columns: Array

    @property
    def outputs(self) -> Array:
        """The output of each piece."""
        counts = [fit.n_pieces for fit in self.fits[: self.n_modes]]
        return np.repeat(np.arange(self.n_modes), counts)

    def within_output(self, pieces: Array) -> Array:
        """Return the number that each piece has among those of its own output."""
        outputs = self.outputs
        return np.asarray(pieces - np.searchsorted(outputs, outputs[pieces]))

    def __call__(self, x: Array) -> Array:
        """Return the warped values at points, a column for each piece."""
        return np.hstack([fit.mean(x[:, self.columns]) for fit in self.fits[: self.n_modes]])

    def each(self, x: Array, pieces: Array) -> Array:
        """Return the value of ``pieces[j]`` at each point ``x[i, j]``."""
        values, outputs = np.empty(x.shape[:2]), self.outputs
        for output in np.unique(outputs[pieces]):
            own = np.flatnonzero(outputs[pieces] == output)
            means = self.fits[output].mean(x[:, own].reshape(-1, x.shape[2])[:, self.columns])
            numbers = self.within_output(pieces[own])
            values[:, own] = means.reshape(len(x), len(own), -1)[:, np.arange(len(own)), numbers]
        return values

    def std(self, x: Array) -> Array:
        return np.hstack([fit.std(x[:, self.columns]) for fit in self.fits[: self.n_modes]])

    @property
    def noise(self) -> Array:
        """The noise of each piece."""
        return np.concatenate([fit.noise for fit in self.fits[: self.n_modes]])

    def surprise(
        self, x: Array, y: Array, new: Array, least: list[Array]
    ) -> tuple[int, int] | None:
        """Find the output, and the one of the ``new`` runs, that is most below its prediction.

        To count, a run must be lower by its piece's entry in its output's one of ``least``.
        """
        new = np.setdiff1d(new, np.concatenate([fit.runs.numbers for fit in self.fits]))
        if not len(new):
            return None
        scores = np.zeros((self.n_modes, len(new)))
        for i, fit in enumerate(self.fits[: self.n_modes]):
            points, values = x[new][:, self.columns], y[new, i]
            drops = fit.mean(points).min(axis=1) - fit.warp(values)
            pieces, errors = fit.classify(points, values)
            own = np.append(least[i], least[i].max())[pieces.clip(max=len(least[i]))]
            scores[i] = drops / own * (errors < -_SURPRISE)
        output, row = np.unravel_index(scores.argmax(), scores.shape)
        return (int(output), int(new[row])) if scores.max() > 1 else None

    def with_piece(self, x: Array, y: Array, numbers: Array, output: int) -> "Surfaces":
        """Give an output a new piece, of the runs with these numbers."""
        fit, fits = self.fits[output], list(self.fits)
        old, numbers = fit.runs, numbers[~np.isin(numbers, fit.runs.numbers)]
        each = np.ones(len(numbers), int)
        runs = replace(
            old,
            numbers=np.r_[old.numbers, numbers],
            stencils=np.r_[old.stencils, numbers[0] * each],
            x=np.vstack([old.x, x[numbers][:, self.columns]]),
            y=np.r_[old.y, y[numbers, output]],
            outside=np.r_[old.outside, 0 * each],
        )
        fits[output] = PiecewiseKriging(runs, np.r_[fit.pieces, fit.n_pieces * each], fit.settings)
        return replace(self, fits=fits)


def fit_surfaces(
    x: Array,
    y: Array,
    stencils: Array,
    columns: Array,
    region: Region,
    reach: Region,
    noisy: Array,
    relevant: Array,
    last: Surfaces | None,
    rng: np.random.Generator,
) -> Surfaces:
    """Fit each output to the runs that succeeded, starting from the ``last`` surfaces.

    Runs beyond ``reach`` count less. Hidden modes are looked for only in the
    ``relevant`` outputs, of which there is an entry for each mode.
    """
    x, rows = x[:, columns], np.flatnonzero(np.isfinite(y).all(axis=1))
    distances = region.distance(x[rows])
    n = np.clip((distances < _FAR).sum(), _MIN_RUNS, _MAX_RUNS)
    rows, fits = np.sort(rows[np.argsort(distances, kind="stable")[:n]]), []
    outside = np.maximum(reach.distance(x[rows]) - 1, 0)
    for i, values in enumerate(y[rows].T):
        runs = Runs(region, rows, stencils[rows], x[rows], values, outside, bool(noisy[i]))
        if last is None or not np.array_equal(last.columns, columns):
            fits.append(hidden_modes.fit(runs, 0 * rows, Hyperparameters.prior(runs)))
            continue
        before = last.fits[i]
        _, known, earlier = np.intersect1d(rows, before.runs.numbers, return_indices=True)
        pieces, errors = before.classify(runs.x, runs.y)
        pieces[known] = before.pieces[earlier]
        misses = np.abs(before.warp(values) - before.mean(runs.x).min(axis=1))
        misses[known] = 0
        poor = (misses > _VISIBLE * runs.spread + 3 * before.noise[pieces]) & (
            np.abs(errors) > _POOR
        )
        due = poor.any() or (before.n_pieces > 1 and rng.random() < _REVIEWS)
        if due and i < len(relevant) and relevant[i]:
            fits.append(hidden_modes.fit_with_search(runs, pieces, before.settings, rng))
        else:
            fits.append(hidden_modes.fit(runs, pieces, before.settings))
    return Surfaces(fits, len(relevant), columns)
