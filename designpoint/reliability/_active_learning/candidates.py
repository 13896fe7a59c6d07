"""The kinds of surface that compete for one output, and how each is fitted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np

from designpoint._core.types import Array
from designpoint.reliability._surfaces import hidden_modes, plane_mixture
from designpoint.reliability._surfaces.likelihood import Hyperparameters
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging
from designpoint.reliability._surfaces.piecewise_kriging import PiecewiseKriging
from designpoint.reliability._surfaces.regime_kriging import RegimeKriging
from designpoint.reliability._surfaces.scales import Runs

from .coordinates import Frame

Surface: TypeAlias = PiecewiseKriging | OrdinalKriging | RegimeKriging
Shape: TypeAlias = Literal["smooth", "least", "greatest", "regimes", "ordinal"]
"""One smooth piece, the least or the greatest of several, two with a jump between them, or only the
runs' signs and order."""

_RESTARTS = 0.3
"""A kind that is behind may be stuck on wrong axes or pieces. With this chance it starts anew."""


class Kind(NamedTuple):
    shape: Shape
    rotated: bool = False


@dataclass(frozen=True)
class TailRuns(Runs):
    """Runs from the medians to far beyond failure, whose values may span many decades.

    ``y`` is the output times ``sign``, so that the greatest of its pieces is the least of these.
    """

    region: Frame
    sign: float = 1.0

    @cached_property
    def spread(self) -> float:
        return float(np.quantile(np.abs(self.y), 0.75)) or 1.0

    def pole_offsets(self, sign: float) -> Array:
        # The likelihood grows without bound as the pole nears the last run, and faster for a tie.
        (last, next_to_last, *_), (ties, *_) = np.unique(sign * self.y, return_counts=True)
        nearest = (next_to_last - last) * 5e-3 if ties == 1 else self.spread
        return np.arange(np.log(np.clip(nearest / self.spread, 1e-14, 1)), 7, 1.5)


def runs_of(surface: Surface) -> TailRuns:
    return cast(TailRuns, surface.runs)


class Candidates(dict[Kind, Surface]):
    """The latest fit of each kind. Each fit starts from the one before."""

    runs: TailRuns

    def __init__(self, frame: Frame, rng: np.random.Generator) -> None:
        self._frame, self._rng = frame, rng

    def set_runs(self, x: Array, y: Array) -> None:
        """Take all runs so far. Those of the last call come first."""
        n = len(y)
        self.runs = TailRuns(self._frame, np.arange(n), np.full(n, -1), x, y, np.zeros(n), None)

    def refit(self, kind: Kind, start: Surface | None = None) -> Surface:
        """Fit one kind to all runs, from its own last fit or from ``start``."""
        runs, last = self.runs, start or self.get(kind)
        if kind.shape == "greatest":
            runs = replace(runs, y=-runs.y, sign=-1.0)
        settings = Hyperparameters.prior(runs)
        if last:
            runs, settings = _carried_over(last, runs, kind.rotated)
        if kind.shape == "ordinal":
            fit: Surface = OrdinalKriging(runs, settings, cast(OrdinalKriging, last)).tuned()
        elif isinstance(last, RegimeKriging):
            fit = last.extended(runs)
        elif isinstance(last, PiecewiseKriging) and last.n_pieces > 1:
            fit = plane_mixture.extend(last, runs, settings, self._rng)
        else:
            fit = hidden_modes.fit(runs, np.zeros(len(runs.y), int), settings)
        self[kind] = fit
        return fit

    def search(self, shape: Shape, leader: Kind, *, rotate: bool) -> list[Kind]:
        """Fit a shape, looking further than `refit` does. Return the kinds that were fitted."""
        plain, rotated = Kind(shape), Kind(shape, rotated=True)
        if shape == "regimes":
            fits = [RegimeKriging.search(cast(PiecewiseKriging, self[Kind("smooth")]), self._rng)]
            fits += [cast(RegimeKriging, self.refit(plain))] if plain in self else []
            if best := max(filter(None, fits), key=lambda fit: fit.evidence, default=None):
                self[plain] = best
            return [plain] if best and not best.at_level else []
        anew = leader.shape != shape and self._rng.random() < _RESTARTS
        if several := shape in ("least", "greatest"):
            # Plain and rotated axes share one sorting of the runs, which is the hard part.
            first = leader if leader.shape == shape else plain
            start = self.refit(first, self[Kind("smooth")] if anew or first not in self else None)
            fit = self[first] = plane_mixture.fit_pieces(cast(PiecewiseKriging, start), self._rng)
            if first.rotated:
                self.refit(plain, fit)
                return [plain, rotated]
        elif isinstance(found := self.refit(plain), OrdinalKriging) and self._frame.rates.any():
            scale = found.settings._replace(logarithmic=not found.settings.logarithmic)
            other = OrdinalKriging(self.runs, scale, found)
            self[plain] = (other if other.evidence > found.evidence else found).tuned()
        if rotate:
            self.refit(rotated, self[plain] if several or anew or rotated not in self else None)
        return [plain, rotated] if rotate else [plain]


def _carried_over(last: Surface, runs: TailRuns, rotated: bool) -> tuple[TailRuns, Hyperparameters]:
    """Return the runs on the axes for the next fit, and the hyperparameters to start it from."""
    before, d, logs = runs_of(last), runs.x.shape[1], last.settings.logs.copy()
    if rotated:
        frame, sizes = before.region.aligned(last.slopes())
        runs = replace(runs, region=frame)
        if before.region.axes is None:
            logs[:d] = np.log(np.maximum(sizes / (sizes[0] or 1), 1e-2)) / 2
            logs[:d] -= logs[:d].mean()
    elif before.region.axes is not None:
        logs[:d] = 0
    return runs, last.settings._replace(
        logs=logs, rate=last.settings.rate * before.sign * runs.sign
    )
