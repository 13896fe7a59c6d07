"""Sequential local surfaces (Su 2001, section 4.3), with Kriging in a moving trust region.

The design follows the optimum of the surfaces. Runs are made where their uncertainty could mislead
the next step and, once no step gains, until the answer is accurate. A check by new runs ends it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from designpoint._core import enrichment
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.result import Status
from designpoint._core.threads import threads_for
from designpoint._core.types import Array
from designpoint.optimization._rbdo.cases import CaseModel
from designpoint.optimization._rbdo.goal import OUT_OF_REACH, Goal, Iterate
from designpoint.optimization._rbdo.method import Method
from designpoint.optimization._surfaces.surfaces import Surfaces

from .assessment import FINE, Assessment, assess
from .case_assessment import CaseAssessment
from .check import Check, plan_check
from .conclusion import conclusion
from .experiment import Experiment
from .learning_function import next_batch
from .subproblem import followed
from .trust_region import MIN_RADIUS, TrustRegion

_MAX_ROUNDS, _MAX_RUNS, _MAX_RUNS_PER_VARIABLE = 100, 150, 30
"""A search has stalled after so many batches, or so many runs."""
_MAX_FAILED_ROUNDS = 6
"""The solver has stopped answering if it loses so many batches in a row."""
_MAX_FREE_STEPS = 20
_TOLERANCE, _CHECKED_TOLERANCE = 0.4, 1.5
"""A step must gain the first times the tolerance, since the surfaces' own error takes the rest. A
design that has passed its check is given up only for the second."""
_NEW_MODE, _MAX_NEW_MODES = 0.1, 6
"""How far below its prediction, in units of β, a run must be to show a new mode; and how many one
batch may show."""
_SIGNAL = 20
"""A stencil's steps are this many times the noise."""
_RELEVANT = 3.0
"""An output further than this from deciding the design is not searched for hidden modes."""
_MAX_HINTS = 100


class _Round(NamedTuple):
    """The latest assessment, and the next ``batch`` or the ``status`` that ends the search.

    ``start`` is where the step to this design began, and ``check`` what the batch is to test.
    """

    now: Assessment
    batch: Array
    status: Status | None = None
    start: Assessment | None = None
    check: Check | None = None


@dataclass
class Search:
    """One search from the design ``z``. ``hints`` are directions in which a mode may fail."""

    method: Method
    experiment: Experiment
    goal: Goal
    z: Array
    region: TrustRegion
    hints: Array
    _now: Assessment | None = None
    _check: Check | None = None
    _verdict: Status | None = None
    _solved: Array | None = None
    """The last design at which the solver answered."""
    _calls_before: int = 0
    _rounds: int = 0
    _failed_rounds: int = 0

    def run(self, first: Array) -> Iterate:
        """Search after a ``first`` batch. If the budget ends, record how far the search came."""
        self._calls_before = self.method.model.evaluator.n_calls
        try:
            _, last, status = enrichment.enrich(
                first,
                surrogate=self._learn,
                estimator=self._estimate,
                learning_function=lambda _, latest: latest.batch,
                stopping_rule=lambda latest: latest.status,
            )
        except BudgetExhausted:
            if self._now is not None:
                self.method.record(conclusion(self._now, None, self.experiment.noise))
            raise
        found = conclusion(
            last.now, self._check if status == "converged" else None, self.experiment.noise
        )
        if status == "unverified":
            found = replace(found, betas=found.betas * np.nan, system_beta=np.nan)
        return self.method.record(replace(found, status=status))

    def _learn(self, batch: Array, last: _Round | None) -> Surfaces:
        """Run a batch, and fit the surfaces about the present design."""
        experiment, relevant = self.experiment, np.ones(self.method.model.n_outputs, bool)
        failed = np.isnan(experiment.run(batch)).any(axis=1)
        self._rounds += 1
        self._failed_rounds = self._failed_rounds + 1 if failed.all() else 0
        if last and last.check:
            self._check, self._verdict = last.check.judged(experiment)
            self._hint(last.check.directions)
        elif failed.mean() <= 0.5 or experiment.solves(self.z):
            self._solved = self.z
        elif self._solved is not None and not np.array_equal(self._solved, self.z):
            self.region.unsolved.append(self.z)
            self.z = self._solved
        if last and not self._verdict:
            self._look_for_modes(last.now, experiment.numbers(batch)[~failed])
            relevant = last.now.by_output(last.now.excess) < _RELEVANT
        beta, radius = np.abs(self.goal.target_betas).max(), max(self.region.radius, 2 * MIN_RADIUS)
        with threads_for(len(self.experiment.x)):
            return experiment.fit(self.z, beta, radius, relevant, self.method.rng)

    def _look_for_modes(self, now: Assessment, new: Array) -> None:
        """Take a run far below its prediction for a new mode, and measure its gradient there.

        A stencil lies on one side of any kink, so the runs can be sorted into pieces afterwards.
        """
        experiment, surfaces = self.experiment, now.surfaces
        drops = now.points.scales * (_NEW_MODE + 3 * now.noise)
        drops *= 1 + 3 * now.by_output(now.excess)[now.outputs]
        least = [drops[now.lowest][surfaces.outputs == i] for i in range(surfaces.n_modes)]
        for _ in range(_MAX_NEW_MODES):
            new = new[(experiment.stencils < 0)[new] & experiment.succeeded[new]]
            if not (found := surfaces.surprise(experiment.x, experiment.y, new, least)):
                break
            output, run = found
            size = _SIGNAL * now.noise[now.outputs == output].max()
            if not len(numbers := experiment.run_stencil(now.z, experiment.x[run], size)):
                continue
            experiment.surfaces = surfaces = surfaces.with_piece(
                experiment.x, experiment.y, numbers, output
            )

    def _estimate(self, surfaces: Surfaces, last: _Round | None) -> _Round:
        with threads_for(len(self.experiment.x)):
            return self._advance(surfaces, last)

    def _advance(self, surfaces: Surfaces, last: _Round | None) -> _Round:
        """Move on the surfaces as far as they can be trusted, and say which runs are needed."""
        model, nothing = self.method.model, self.experiment.x[:0]
        if last and self._verdict:
            return _Round(last.now, nothing, self._verdict)
        power = last.now.power if last else None
        kind = CaseAssessment if isinstance(model, CaseModel) else Assessment
        now = self._now = followed(
            assess(kind, model, surfaces, self.goal, self.z, self.hints, power)
        )
        self.method.record(now.iterate)
        if last and last.start and self.z is last.now.z:
            self.region.resize(last.start, last.now, now)
        if self._failed_rounds >= _MAX_FAILED_ROUNDS:
            return _Round(now, nothing, "failed_runs")
        most = _MAX_RUNS + _MAX_RUNS_PER_VARIABLE * (model.varying.sum() + 1)
        most += _MAX_ROUNDS // 4 * (self.experiment.batch_size or 0)
        if (
            self._rounds > _MAX_ROUNDS
            or model.evaluator.n_calls - self._calls_before > most * model.n_cases
        ):
            return _Round(now, nothing, "stalled")
        for _ in range(_MAX_FREE_STEPS):
            passed = self._check is not None and self._check.passed
            trial, is_last = self.region.step(now, _CHECKED_TOLERANCE if passed else _TOLERANCE)
            if trial is None:
                return _Round(now, nothing, "failed_runs")
            self.z, self.goal, self._now = trial.z, trial.goal, trial
            self._hint(trial.points.directions)
            if is_last and (trial.power == FINE or self.goal.target == "form"):
                return self._finish(trial)
            if is_last:
                now = followed(replace(trial, power=FINE))
            elif len(batch := next_batch(trial, self.experiment, self.method.rng, now.z)):
                return _Round(trial, batch, start=now)
            else:
                self.region.resize(now, trial, now := followed(trial))
        # The surfaces lead in circles, so they need runs after all.
        return _Round(now, model.points(now.z, now.u[now.excess <= now.excess.min() + 1]))

    def _hint(self, directions: Array) -> None:
        self.hints = np.vstack([directions, self.hints])[:_MAX_HINTS]

    def _finish(self, now: Assessment) -> _Round:
        """Make the answer accurate, then check it."""
        if len(batch := next_batch(now, self.experiment, self.method.rng)):
            return _Round(now, batch)
        if now.least < -OUT_OF_REACH if now.goal.least_cost else now.radii.max() < 0:
            self._check = None  # The design fails its target, so there is no claim to test.
        elif now.goal.target == "form" and now.fails_within:
            return _Round(now, batch, "unverified")
        elif not (self._check and self._check.covers(now)):
            check = plan_check(now, self.experiment, self.method.rng)
            return _Round(now, check.x, check=check)
        at_means = now.model.mean_point(now.z) if now.space.cost_output else batch
        if len(at_means) and not now.model.is_solved(at_means[0]):
            return _Round(now, at_means)
        return _Round(now, batch, "converged")
