"""Choosing one output's surface by its evidence, and judging how far it can be trusted."""

import numpy as np

from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array
from designpoint.reliability._surfaces.ordinal_kriging import OrdinalKriging, log_density_of_gaps
from designpoint.reliability._surfaces.piecewise_kriging import PiecewiseKriging
from designpoint.reliability._surfaces.regime_kriging import RegimeKriging

from .candidates import Candidates, Kind, Shape, Surface, runs_of
from .coordinates import Frame

_REVIEW_GROWTH, _LEAST_GROWTH, _RECENT = 1.2, 1.04, 1.1
"""All kinds are fitted again once the runs have grown by the first factor, or by the second after
a surprise. Narrow bounds count only if they have grown by less than the third."""
_SURPRISE, _WRONG_PIECE = 3.0, 0.5
"""A run is a surprise if it misses by so many stds, or if a piece that was predicted to fail there
is higher by so many standard deviations of the inputs."""
_EXACT = 0.15
"""A smooth surface that predicts each run from the others within so many standard deviations of
the inputs leaves nothing for a further mode to explain."""
_DISORDER = 1.0
"""An order with more noise than this, in standard deviations of the inputs, shows no trend."""
_ROTATION_COST = 1.5
"""Rotated axes are fitted to the runs. This much of the evidence, for each variable and each
direction that matters, is put down to that."""
_MANY, _RUNS_PER_VARIABLE = 30, 3.5
"""Among more variables, rotated axes or further pieces fit any runs, until there are so many."""
_PLAUSIBLE, _PLAUSIBLE_PER_RUN = 10.0, 0.3
"""A rival's evidence is within this much of the best. The margin is wide, since one run in the
wrong piece costs a rival that is otherwise right as much."""


class OutputModel:
    """The surfaces of one output. ``surface`` is the one with the greatest evidence."""

    def __init__(self, frame: Frame, rng: np.random.Generator) -> None:
        self._fits, self._kind = Candidates(frame, rng), Kind("smooth")
        self._evidence: dict[Kind, float] = {}
        self._errors: list[float] = []
        self._n, self._reviewed_at, self._review_due = 0, 0, False
        self._unit = 1.0
        self.surprises = 0
        """How many of the latest runs contradicted the surface that had not seen them."""

    @property
    def surface(self) -> Surface:
        return self._fits[self._kind]

    @property
    def reviewed(self) -> bool:
        return self._n <= _RECENT * self._reviewed_at and not self._review_due

    @property
    def misfit(self) -> float:
        return _misfit(self.surface)

    @property
    def exact(self) -> bool:
        return self.surface.n_pieces == 1 and self.misfit < _EXACT

    @property
    def scale_std(self) -> float:
        """The std of the logarithm of the surface's stds. It grows if new runs missed by more."""
        errors = np.array(self._errors[-max(8, self._n // 8) :]).clip(-4, 4)
        excess = np.log((errors @ errors + 4) / (len(errors) + 2)) / 2 - 0.1
        return float(np.hypot(1.2 / np.sqrt(self._n), max(excess, 0)))

    @one_blas_thread()
    def learn(self, x: Array, y: Array) -> None:
        """Fit to all runs so far. Those of the last call come first."""
        if len(y) == self._n:
            return
        if not self._n:
            # One unit for good, which keeps the squares of any output within range.
            self._unit = 2.0 ** np.frexp(np.median(np.abs(y[np.isfinite(y)])))[1]
        y = y / self._unit
        if self._n:
            self._compare(x[self._n :], y[self._n :])
        self._fits.set_runs(x, y)
        self._n, self._review_due = len(y), self._review_due or self.surprises > 0
        growth = _LEAST_GROWTH if self._review_due else _REVIEW_GROWTH
        suits = self._kind.shape == "ordinal" or _has_values(y)
        if suits and self._n < growth * self._reviewed_at:
            fit = self._fits.refit(self._kind)
            if fit.n_pieces == 1 or _has_true_pieces(fit):
                return
        self.review()

    def review(self) -> None:
        """Fit every kind that has a chance, and choose the best."""
        fits, (n, d), leader = self._fits, self._fits.runs.x.shape, self._kind
        self._reviewed_at, self._review_due, self._evidence = n, False, {}
        enough = d <= _MANY or n >= _RUNS_PER_VARIABLE * d

        def consider(shape: Shape, constant: float) -> None:
            for kind in fits.search(shape, leader, rotate=enough and 1 < d < n - 5):
                if shape not in ("least", "greatest") or _has_true_pieces(fits[kind]):
                    self._evidence[kind] = fits[kind].evidence + constant

        if _has_values(fits.runs.y):
            # What the evidence leaves out of the values' log density.
            constant = 4 - n / 2 * np.log(2 * np.pi * np.e)
            consider("smooth", constant)
            kinked = enough and _misfit(smooth := fits[Kind("smooth")]) > _EXACT
            if kinked or leader.shape == "least":
                consider("least", constant)
            if (kinked and _is_convex(smooth)) or leader.shape == "greatest":
                consider("greatest", constant)
            if kinked or leader.shape == "regimes":
                consider("regimes", constant)
        # Ordinal Kriging is slow, so it is left out where it cannot hope to win.
        gaps, last = log_density_of_gaps(fits.runs.y), fits.get(Kind("ordinal"))
        hoped_per_run = max(0.8 * last.evidence / len(last.runs.y), -3) if last else -1
        if max(self._evidence.values(), default=-np.inf) < gaps + hoped_per_run * n:
            consider("ordinal", gaps)
        net = {k: e - k.rotated * _rotation_cost(fits[k]) for k, e in self._evidence.items()}
        self._kind = max(net, key=net.__getitem__)

    def rivals(self) -> list[Surface]:
        """Return the surfaces that the runs do not rule out, and that may know of more failures."""
        if self.exact:
            return []
        least = self._evidence[self._kind] - _PLAUSIBLE - _PLAUSIBLE_PER_RUN * self._n
        kinds = [kind for kind, evidence in self._evidence.items() if evidence > least]
        fits = {kind: self._fits[kind] for kind in kinds if kind != self._kind}
        return [f if len(f.runs.y) == self._n else self._fits.refit(k) for k, f in fits.items()]

    def _compare(self, x: Array, y: Array) -> None:
        """Record the errors of the surface, in its stds, at runs that it has not seen."""
        surface, wrong = self.surface, np.zeros(len(y), bool)
        if isinstance(surface, OrdinalKriging):
            scores = (surface.mean(x) / np.hypot(surface.std(x), surface.noise))[:, 0]
            errors = np.where((scores > 0) == (y > 0), 0, np.hypot(scores, 1))
        elif isinstance(surface, RegimeKriging):
            errors = surface.values.classify(x, y.clip(-1e100, 1e100))[1]
        else:
            y = runs_of(surface).sign * y.clip(-1e100, 1e100)
            errors = surface.classify(x, y)[1]
            if surface.n_pieces > 1:
                # Another piece may explain such a run perfectly, so its error does not show this.
                least = surface.mean(x).min(axis=1)
                wrong = (least <= 0) & (surface.warp(y) > _WRONG_PIECE * _slope(surface))
        self._errors += errors.tolist()
        self.surprises = int(((np.abs(errors) > _SURPRISE) | wrong).sum())


def is_flat(surface: Surface) -> bool:
    """Tell whether the safe runs give no slope to follow: they tie, or their order is all noise."""
    y = surface.runs.y
    if isinstance(surface, OrdinalKriging) and np.sqrt(surface.kernel.far) > _DISORDER * _slope(
        surface
    ):
        return True
    return bool(2 * (y == y.max()).sum() > max((y > 0).sum(), 5))


def _has_values(y: Array) -> bool:
    """Tell whether the values could be fitted: all are finite, and most lie on no plateau."""
    ties = max((y == y.min()).sum(), (y == y.max()).sum())
    return bool(2 * ties < max(len(y), 3) and np.isfinite(y).all())


def _slope(fit: Surface) -> float:
    """Return the typical change for one standard deviation of the inputs."""
    return float(np.linalg.norm(fit.slopes(), axis=1).mean() / runs_of(fit).region.reach + 1e-300)


def _misfit(fit: Surface) -> float:
    """Return the greatest leave-one-out error, in standard deviations of the inputs."""
    if not isinstance(fit, PiecewiseKriging):
        return np.inf
    return float(np.abs(fit.leave_one_out()).max() / _slope(fit))


def _has_true_pieces(fit: Surface) -> bool:
    """Tell whether there are several pieces, and none lies well below a run, as at a jump."""
    if not isinstance(fit, PiecewiseKriging) or fit.n_pieces == 1:
        return False
    below = fit.warp(fit.runs.y) - fit.mean(fit.runs.x).min(axis=1)
    return bool(below.max() < _WRONG_PIECE * _slope(fit))


def _is_convex(fit: Surface) -> bool:
    t = fit.runs.region.scale(fit.runs.x, fit.settings.logarithmic)
    return bool(np.vdot(t - t.mean(axis=0), fit.slopes()) > 0)


def _rotation_cost(fit: Surface) -> float:
    sizes = np.linalg.norm(fit.slopes(), axis=0)
    return float(_ROTATION_COST * len(sizes) * (sizes > 0.05 * sizes.max()).sum().clip(1, 3))
