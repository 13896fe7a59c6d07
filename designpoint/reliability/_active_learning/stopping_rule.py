"""When active learning may stop: the bounds on β are narrow, and runs that test them agree.

Bounds are only as good as the surface's assumptions. A mode that shows in few runs can pass for a
gentle curve, with its failures ten stds from the prediction. So a surface that does not predict
every run well must also survive runs that its own variance would never ask for.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from designpoint._core.result import Status
from designpoint._core.threads import one_blas_thread
from designpoint._core.types import Array

from . import probes
from .estimator import Bounds, Estimator
from .learner import Learner
from .learning_function import next_batch
from .surrogate import Surrogate

_CONFIRMING_RUNS = 2
"""Bounds from one fit can be narrow by chance, so they must stay so for this many further runs."""
_RIVAL_RUNS, _MAX_RIVAL_RUNS = 4, 20
"""A rival that sees more failures gets a run for each variable to prove it, within these limits."""
_OBJECTION = 2
"""It sees more if its lower bound on β is this many tolerances below the estimate."""
_ROUGHLY_KNOWN = 0.6
"""Where modes may be hidden, the far probes come once the bounds are this fraction of β apart. They
bring modes to light, so the runs before them would refine the wrong surface."""
_RUNS_PER_SURPRISE = 4
"""Near a kink most large batches hold a surprise, so one in so many runs of a batch is allowed."""
_OUTAGE = 12
"""After so many failed runs in a row, the cause is taken to be the solver and not the points."""
_BATCHES_PER_STEP = 20
"""After so many batches a study takes larger ones, or the fits would cost more than they save."""


@dataclass
class StoppingRule:
    """Judges each estimate, and chooses the next runs: those of a check, while one is under way."""

    learner: Learner
    estimator: Estimator
    batch_size: int
    rng: np.random.Generator
    history: list[tuple[float, ...]] = field(default_factory=list)
    _claim: Surrogate | None = None
    """The surrogate with which the present check began."""
    _claimed_at: int = 0
    """The number of runs with a value by then."""
    _tests: int = 0
    """The runs since then on the limit state, or just beyond it."""
    _probes: list[Array] = field(default_factory=list)
    _explored: bool = False
    _rival: Bounds | None = None
    _rival_runs: int = 0

    @one_blas_thread()
    def __call__(self, bounds: Bounds) -> Status | None:
        g, (lower, beta, upper) = self.learner.g, bounds.betas
        self.history.append((g.n_calls, float(special.ndtr(-beta)), lower, beta, upper))
        if not self.learner.good[-_OUTAGE:].any():
            return "failed_runs"
        self._rival = None
        self._probes += self.learner.twin()
        if not bounds.narrow:
            self._claim = None
            if self.learner.kinked and upper - lower < _ROUGHLY_KNOWN * beta:
                self._explore(bounds)
        elif self._is_confirmed(bounds):
            return "converged"
        return None if g.calls_left else "budget"

    @one_blas_thread()
    def next_runs(self, bounds: Bounds) -> Array:
        """Return the next batch in standard normal space. The budget only cuts the last short."""
        size = self.batch_size
        size *= max(len(self.learner.x) // (_BATCHES_PER_STEP * size), 1)
        first, self._probes = self._probes[:size], self._probes[size:]
        self._rival_runs += size if self._rival else 0
        self._tests += 0 if self._rival else size - len(first)
        chosen = [*first, *next_batch(self._rival or bounds, size - len(first))]
        return np.array(chosen[: int(min(size, self.learner.g.calls_left))])

    def _explore(self, bounds: Bounds) -> None:
        if not self._explored:
            kinked, beta = self.learner.kinked, bounds.betas[1]
            self._probes += probes.where_safe(bounds.population, beta, kinked, self.rng)
            self._explored = True

    def _is_confirmed(self, bounds: Bounds) -> bool:
        learner, beta, n = self.learner, bounds.betas[1], int(self.learner.good.sum())
        tolerance, population = self.estimator.allowance(beta), bounds.population
        surprised = learner.surprises > self.batch_size // _RUNS_PER_SURPRISE
        new = not self._claim or population.shift(self._claim.mean(population.x)) > tolerance
        if new:
            self._claim, self._claimed_at = population.surrogate, n
            self._rival_runs = self._tests = 0
        if new or (surprised and not self._probes):
            self._probes += (in_regions := probes.in_each_region(population, self.rng))
            self._tests += len(in_regions)
        if not learner.exact:
            self._explore(bounds)
            if new:
                self._probes += probes.in_dips(population, beta, learner.u, self.rng)
        if not self._probes:
            self._probes += probes.beside_lone_runs(population.surrogate, beta, self.rng)
        if self._probes or surprised:
            return False
        if self._rival_runs < np.clip(learner.g.dimension, _RIVAL_RUNS, _MAX_RIVAL_RUNS):
            rivals = learner.rivals()
            for i in self.rng.permutation(len(rivals)):
                rival = self.estimator.bound(rivals[i])
                if rival.betas[0] < beta - _OBJECTION * tolerance:
                    self._rival = rival
                    return False
        return min(n - self._claimed_at, self._tests) >= _CONFIRMING_RUNS
