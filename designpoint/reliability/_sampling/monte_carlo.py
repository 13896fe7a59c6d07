"""Plain Monte Carlo, in constant memory."""

import math
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core import checks
from designpoint._core.added_options import added_options
from designpoint._core.errors import InputError
from designpoint._core.progress import progress_bar
from designpoint._core.repeatable import repeatable
from designpoint._core.threads import worker_count
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult
from designpoint.reliability._common.systems import CutSets, System, check_system, combine, cut_sets

from .batches import SHARED, Sampler
from .estimator import Estimate, Sample, WeightedSums, binomial_interval, system_result

_METHODS = {
    "random": "Monte Carlo",
    "latin_hypercube": "Monte Carlo (Latin hypercube)",
    "sobol": "Monte Carlo (Sobol)",
}
_REPLICATES = 16
"""Stratified points come in at least this many independent batches, whose spread is the error."""
_MIN_BATCH = 128
"""The least points that are drawn at once."""


@added_options("n_jobs")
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
    n_jobs: int | None = None,
    rng: Seed = None,
) -> SamplingResult:
    """Count the failures among random points. It assumes nothing, and needs about 400 / pf calls.

    Parameters
    ----------
    limit_state : callable
        Takes a DataFrame with a row for each point. Failure is a value of 0 or less.
    inputs : Inputs
        The random variables.
    n : int, optional
        Draw this many points, or fewer if ``target_cov`` is given and met.
    target_cov : float, optional
        Stop at this coefficient of variation; 0.05 unless ``n`` is given.
    max_calls : int, optional
        The budget; 10 million unless ``n`` is given.
    sampling : {"random", "latin_hypercube", "sobol"}, default "random"
        The last two are drawn in independent batches, whose spread gives the error.
    system : str or list, default "series"
        "series", "parallel", or groups of outputs that must fail together.
    on_nan : {"raise", "bound", "skip"}, default "raise"
        What NaN or a failed run does. "raise" stops; "bound" counts it as failed and reports
        ``bounds``; "skip" leaves it out.
    n_jobs : int, optional
        The threads that draw and evaluate a large sample; -1 for every core. The limit state is
        then called from several at once, unless it calls a solver, which has ``n_jobs`` of its
        own. A seed gives the same result whatever this is.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    SamplingResult
        ``pf``, ``beta`` and a 95% ``interval``.

    Examples
    --------
    >>> import designpoint as dp
    >>> inputs = dp.Inputs({"R": dp.Normal(200, 12), "S": dp.Normal(140, 16)})
    >>> result = monte_carlo(lambda x: x["R"] - x["S"], inputs, n=1_000_000, n_jobs=2, rng=0)
    >>> round(result.beta, 1)
    3.0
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
    generator, n_threads = checks.generator(rng), worker_count(n_jobs)
    with g.evaluator.stage(n or math.inf):
        whole, *modes = count_failures(
            g, system, target_cov, generator, sampling, n_threads=n_threads
        )
    return system_result(g, whole, modes)


def count_failures(
    g: StandardLimitState,
    system: System,
    target_cov: float | None,
    rng: np.random.Generator,
    sampling: str = "random",
    *,
    first: int = _MIN_BATCH,
    n_threads: int = 1,
) -> list[Estimate]:
    """Return the estimate of the system and, if there are several, of each mode.

    ``first`` is the size of the first batch, if there is a target.
    """
    counters: list[_Counter] = []
    sampler = Sampler(g, system, sampling, "counted" if target_cov else "uncounted", rng, n_threads)
    with progress_bar(int(g.calls_left), "Monte Carlo", unit="point") as bar:
        while n := _points_wanted(sampler, counters, target_cov, first):
            size = _batch_size(sampler, n, whole=target_cov is None)
            if sampling == "sobol" and target_cov:
                n -= n % size  # Sobol's points are balanced only in powers of two.
            with closing(sampler.batches(n, size)) as batches:
                for batch in batches:
                    counters = counters or _counters(g, system, sampling != "random")
                    for counter in counters:
                        counter.add(g, *batch)
                    bar.update(len(batch.points))
    return [counter.estimate(_METHODS[sampling], target_cov, g.n_calls) for counter in counters]


def _counters(g: StandardLimitState, system: System, stratified: bool) -> "list[_Counter]":
    singles = [[[i]] for i in range(len(g.outputs))] if len(g.outputs) > 1 else []
    return [_Counter(cuts, stratified) for cuts in [cut_sets(system, g.outputs), *singles]]


def _points_wanted(
    sampler: Sampler, counters: "list[_Counter]", target_cov: float | None, first: int
) -> int:
    """Take many points at once for speed, but never many more than the target needs."""
    g = sampler.g
    if target_cov is None:
        return int(g.calls_left)
    if not counters:
        # A few calls are kept for the check of rows.
        return int(min(first, g.calls_left - 4 * (g.calls_left > 8)))
    counter, aim = counters[0], counters[0].sums.aim(target_cov, g.on_nan)
    if counter.failures and counter.cov <= aim:
        return 0
    needed = counter.n * min((counter.cov / aim) ** 2 - 1, 1)
    wanted = needed if sampler.sampling == "random" else counter.n / _REPLICATES
    return int(min(max(wanted, _MIN_BATCH), g.calls_left))


def _batch_size(sampler: Sampler, n: int, *, whole: bool) -> int:
    """Split ``n`` points for the threads, or into replicates if they are the ``whole`` sample."""
    if sampler.sampling != "random" and whole:
        size = max(n // _REPLICATES, 64)
    else:
        size = n if n <= SHARED else math.ceil(n / 2)
    size = min(size, sampler.largest)
    return 2 ** int(math.log2(size)) if sampler.sampling == "sobol" else size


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
        if several:
            u = g.inputs.to_standard(points.iloc[rows])
            failed = Sample(u, modes[rows], outside[rows], value[rows])
            self.sums.add(failed, np.ones(len(rows)), self.cuts)
        else:  # Positions and shares serve only to compare modes.
            self.sums.weight += len(rows)
            self.sums.undefined += np.count_nonzero(np.isnan(modes[:, 0][rows]))
            self.sums.outside += np.count_nonzero(outside[rows])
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
        if target_cov is not None:
            estimate = estimate.against(target_cov)
            if estimate.status != "converged":
                return estimate
        note = f"Only {self.failures} points failed. Go by the interval."
        return estimate.noting(note) if cov > 0.2 else estimate


def _binomial_cov(failures: int, n: int) -> float:
    return math.sqrt((1 - failures / n) / failures) if failures else math.inf
