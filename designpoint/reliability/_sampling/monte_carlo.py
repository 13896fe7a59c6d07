"""Plain Monte Carlo, in constant memory."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from designpoint import doe
from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Repeat
from designpoint._core.progress import progress_bar
from designpoint._core.repeatable import repeatable
from designpoint._core.types import Array, Model, Seed
from designpoint.doe._space import to_scores
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import CutSets, System, check_system, combine, cut_sets

from .estimator import Estimate, Sample, WeightedSums, binomial_interval, system_result

_METHODS = {
    "random": "Monte Carlo",
    "latin_hypercube": "Monte Carlo (Latin hypercube)",
    "sobol": "Monte Carlo (Sobol)",
}
_REPLICATES = 16
"""Stratified points come in at least this many independent batches, whose spread is the error."""
_MIN_BATCH, _MAX_CELLS = 128, 2**19
"""The least points in a batch, and the most numbers, which bounds the memory."""


@repeatable
def monte_carlo(
    limit_state: Model,
    inputs: Inputs,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    max_calls: int | None = None,
    sampling: str = "random",
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> SamplingResult:
    """Count the failures among random points. It assumes nothing, and needs about 400 / pf calls.

    Args:
        n: draw this many points, or fewer if ``target_cov`` is given and met.
        target_cov: stop at this coefficient of variation; 0.05 unless ``n`` is given.
        max_calls: the budget; 10 million unless ``n`` is given.
        sampling: "random", "latin_hypercube" or "sobol". The last two are drawn in independent
            batches, whose spread gives the error.
        system: "series", "parallel", or groups of outputs that must fail together.
        on_nan: what NaN or a failed run does. "raise" stops; "bound" counts it as failed and
            reports ``bounds``; "skip" leaves it out.
    """
    checks.one_of("sampling", sampling, _METHODS)
    check_system(system)
    if n is None:
        target_cov = 0.05 if target_cov is None else target_cov
        max_calls = 10_000_000 if max_calls is None else max_calls
    else:
        n = checks.count("n", n)
        if max_calls is not None and n > checks.count("max_calls", max_calls):
            raise InputError(f"n ({n:,}) is more than max_calls ({max_calls:,}).")
    if target_cov is not None:
        checks.fraction("target_cov", target_cov)
    g = StandardLimitState(limit_state, inputs, max_calls=None if n else max_calls, on_nan=on_nan)
    with g.evaluator.stage(n or math.inf):
        whole, *modes = count_failures(g, system, target_cov, checks.generator(rng), sampling)
    return system_result(g, whole, modes)


def count_failures(
    g: StandardLimitState,
    system: System,
    target_cov: float | None,
    rng: np.random.Generator,
    sampling: str = "random",
    *,
    first: int = _MIN_BATCH,
) -> list[Estimate]:
    """Return the estimate of the system and, if there are several, of each mode.

    ``first`` is the size of the first batch, if there is a target.
    """
    counters: list[_Counter] = []
    with progress_bar(int(g.calls_left), "Monte Carlo", unit="point") as bar:
        while size := _batch_size(g, counters, target_cov, sampling, first):
            points = _draw(g.inputs, size, sampling, rng)
            modes, outside = _evaluate(g, points, system, "counted" if target_cov else "uncounted")
            if not counters:
                singles = [[[i]] for i in range(modes.shape[1])] if modes.shape[1] > 1 else []
                events = [cut_sets(system, g.outputs), *singles]
                counters = [_Counter(cuts, sampling != "random") for cuts in events]
            for counter in counters:
                counter.add(g, points, modes, outside)
            bar.update(size)
    return [counter.estimate(_METHODS[sampling], target_cov, g.n_calls) for counter in counters]


def _evaluate(g: StandardLimitState, points: pd.DataFrame, system: System, repeat: Repeat) -> Any:
    """Let one point go ahead to tell the outputs, so that a misspelt mode wastes no batch."""
    if g.outputs or isinstance(system, str) or len(points) == 1:
        return g.sample(points, repeat)
    first = g.sample(points.iloc[:1])
    cut_sets(system, g.outputs)
    return map(np.concatenate, zip(first, g.sample(points.iloc[1:], repeat), strict=True))


def _draw(inputs: Inputs, n: int, sampling: str, rng: np.random.Generator) -> pd.DataFrame:
    if sampling == "random":
        return inputs.sample(n, rng=rng)
    if sampling == "sobol":
        return doe.sobol(inputs, n, rng=rng)
    # Stratified in standard space: matching ranks, as a design does, would bias the estimate.
    unit = stats.qmc.LatinHypercube(inputs.dimension, rng=rng).random(n)
    return inputs.from_standard(to_scores(unit))


def _batch_size(
    g: StandardLimitState,
    counters: "list[_Counter]",
    target_cov: float | None,
    sampling: str,
    first: int,
) -> int:
    """Take large batches for speed, but never many more points than the target needs."""
    largest = max(_MAX_CELLS // len(g.inputs), 256)
    if target_cov is None:
        n = g.n_calls + g.calls_left
        size = largest if sampling == "random" else max(n / _REPLICATES, 64)
    elif not counters:
        size = first
    elif (counter := counters[0]).failures and counter.cov <= target_cov:
        return 0
    else:
        needed = counter.n * min((counter.cov / target_cov) ** 2 - 1, 1)
        size = max(needed if sampling == "random" else counter.n / _REPLICATES, _MIN_BATCH)
    size = min(size, largest)
    if sampling == "sobol":
        size = 2 ** int(math.log2(size))
    return int(min(size, g.calls_left))


@dataclass
class _Counter:
    """The failures of one event so far."""

    cuts: CutSets
    stratified: bool
    n: int = 0
    failures: int = 0
    batches: int = 0
    # Sums over batches of failures², failures x size and size², for the variance between them.
    products: Array = field(default_factory=lambda: np.zeros(3))
    sums: WeightedSums = field(default_factory=WeightedSums)
    history: list[tuple[int, float, float]] = field(default_factory=list)

    def add(
        self, g: StandardLimitState, points: pd.DataFrame, modes: Array, outside: Array
    ) -> None:
        # NaN gets this far only on request, and then counts as failed.
        value = combine(modes if g.on_nan == "raise" else np.fmax(modes, -np.inf), self.cuts)
        rows = np.flatnonzero(value <= 0)
        several = modes.shape[1] > 1
        u = g.inputs.to_standard(points.iloc[rows]) if several else np.empty((len(rows), 0))
        failed = Sample(u, modes[rows], outside[rows], value[rows])
        self.sums.add(failed, np.ones(len(rows)), self.cuts)
        # Marks 5% apart keep the history short at any sample size.
        mark = self.history[-1][0] if self.history else 9
        while (mark := math.ceil(1.05 * mark)) <= self.n + len(points):
            seen = self.failures + int(rows.searchsorted(mark - self.n))
            self.history.append((mark, seen / mark, _binomial_cov(seen, mark)))
        self.n += len(points)
        self.failures += len(rows)
        self.batches += 1
        self.products += [len(rows) ** 2, len(rows) * len(points), len(points) ** 2]

    @property
    def _by_batches(self) -> bool:
        enough = min(self.failures, self.n - self.failures) >= 50
        return self.stratified and self.batches >= _REPLICATES and enough

    @property
    def cov(self) -> float:
        if not self._by_batches:
            return _binomial_cov(self.failures, self.n)
        pf = self.failures / self.n
        variance = self.products @ [1, -2 * pf, pf**2] / (self.batches - 1)
        # Equal counts do not prove an exact answer: each batch still rounds to whole points.
        return math.sqrt(self.batches * max(variance, 0.25)) / self.failures

    def estimate(self, method: str, target_cov: float | None, n_calls: int) -> Estimate:
        pf, cov = self.failures / self.n, self.cov
        interval = binomial_interval(self.failures, self.n)
        if self._by_batches:
            half = pf * cov * stats.t.ppf(0.975, self.batches - 1)
            interval = max(pf - half, 0.0), min(pf + half, 1.0)
        history = [*(row for row in self.history if row[0] < self.n), (n_calls, pf, cov)]
        estimate = Estimate(method, pf, cov, interval, "converged", self.sums, history)
        if not self.failures:
            return estimate.noting(
                f"None of {self.n:,} points failed, so pf is not 0 but below {interval[1]:.3g} "
                "with 95% confidence. failure_probability reaches smaller ones.",
                status="budget",
            )
        if target_cov is not None and cov > target_cov:
            return estimate.against(target_cov)
        note = f"Only {self.failures} points failed. Go by the interval."
        return estimate.noting(note) if cov > 0.2 else estimate


def _binomial_cov(failures: int, n: int) -> float:
    return math.sqrt((1 - failures / n) / failures) if failures else math.inf
