"""What every sampler shares: the event it looks for, its estimate, and the result made from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core.checks import listing
from designpoint._core.types import Array
from designpoint.reliability._common.input_diagnostics import MARGIN, ratio_note, sign_note
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult, index_of
from designpoint.reliability._common.systems import (
    CutSets,
    System,
    blame,
    check_system,
    combine,
    cut_sets,
)
from designpoint.reliability._form.multistart import Explorer

Z95 = 1.959964


@dataclass
class Tally:
    """Weighted sums over failed points. Their ratios describe the failures."""

    weight: float = 0.0
    undefined: float = 0.0
    outside: float = 0.0
    blame: Any = 0.0
    position: Any = 0.0

    def add(self, sample: "Sample", weights: Array, cuts: CutSets) -> None:
        failed = sample.failed
        w = weights[failed]
        self.weight += w.sum()
        self.undefined += w @ np.isnan(sample.modes[failed]).any(axis=1)
        self.outside += w @ sample.outside[failed]
        self.blame += w @ blame(~(sample.modes[failed] > 0), cuts)
        self.position += w @ sample.u[failed]


@dataclass(frozen=True)
class Sample:
    """Evaluated points. ``value`` is at most zero where the event happens."""

    u: Array
    modes: Array
    outside: Array
    value: Array

    @property
    def failed(self) -> Array:
        return self.value <= 0

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(self.u[rows], self.modes[rows], self.outside[rows], self.value[rows])

    def __len__(self) -> int:
        return len(self.u)

    @staticmethod
    def join(samples: "list[Sample]") -> "Sample":
        columns = zip(*((s.u, s.modes, s.outside, s.value) for s in samples), strict=True)
        return Sample(*map(np.concatenate, columns))


class Event:
    """The failure of the system, or of one mode."""

    def __init__(
        self, g: StandardLimitState, system: System, explorers: dict[int, Explorer] | None = None
    ) -> None:
        self.g, self.system = g, system
        self.explorers = {} if explorers is None else explorers
        """Each mode's design points, shared by all events of one analysis."""
        self._scales: Array | None = None

    @property
    def cuts(self) -> CutSets:
        return cut_sets(self.system, self.g.model.outputs)

    def __call__(self, u: Array) -> Sample:
        modes, outside = self.g(u)
        if self._scales is None:
            self._scales = np.array([_spread(column) for column in modes.T])
        # NaN gets this far only on request, and then counts as failed until the result is made.
        scaled = np.where(np.isnan(modes), -np.inf, modes / self._scales)
        return Sample(u, modes, outside, combine(scaled, self.cuts))


def _spread(values: Array) -> float:
    """Return a scale that makes modes in different units comparable."""
    finite = values[np.isfinite(values)]
    return float(finite.std() or np.abs(finite).max() or 1) if len(finite) else 1.0


@dataclass(frozen=True)
class Estimate:
    """A sampler's answer for one event, with undefined points counted as failed."""

    method: str
    pf: float
    cov: float
    interval: tuple[float, float]
    converged: bool
    tally: Tally = field(default_factory=Tally)
    history: list[tuple[int, float, float]] = field(default_factory=list)
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str, **changes: Any) -> "Estimate":
        return replace(self, notes=(*self.notes, *notes), **changes)


def binomial_interval(failures: int, n: int) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval; one-sided if all points fail or none does."""
    if n == 0:
        return 0.0, 1.0
    if failures == 0:
        return 0.0, -math.expm1(math.log(0.05) / n)
    if failures == n:
        return 0.05 ** (1 / n), 1.0
    lower, upper = stats.beta.ppf(
        [0.025, 0.975], [failures, failures + 1], [n - failures + 1, n - failures]
    )
    return float(lower), float(upper)


def lognormal_interval(pf: float, cov: float) -> tuple[float, float]:
    """Return the 95% interval of an estimate whose error is a factor.

    A poor estimate has a poorly known error too, so the quantile grows with it as Student's would.
    """
    if pf <= 0 or not cov < 1:
        return 0.0, 1.0
    factor = math.exp(Z95 * cov * (1 + cov))
    return pf / factor, min(pf * factor, 1.0)


def budget_note(cov: float, target_cov: float) -> str:
    """Word the note of a sampler that stopped short."""
    return (
        f"max_calls ended the sampling at a c.o.v. of {cov:.1%}; the target was {target_cov:.1%}."
    )


def nothing_known(method: str, note: str) -> Estimate:
    """Return the estimate of a sampler that could not begin."""
    return Estimate(method, math.nan, math.nan, (0.0, 1.0), False, notes=(note,))


def sample_system(
    g: StandardLimitState, system: System, sampler: Callable[[Event], Estimate]
) -> SamplingResult:
    """Run a sampler on the system, and then on each of its modes.

    The system's own sample says little about a mode that seldom causes its failure.
    """
    check_system(system)
    # One point tells the outputs, so that a misspelt mode is refused before a thousand are run.
    g.probe(np.zeros((1, g.dimension)))
    names, event, modes = g.model.outputs, Event(g, system), []
    cut_sets(system, names)
    with g.allowance(g.calls_left * (0.6 if len(names) > 1 else 1)):
        whole = sampler(event)
    for i, name in enumerate(names if len(names) > 1 else ()):
        with g.allowance(g.calls_left / (len(names) - i)):
            modes.append(sampler(Event(g, [name], event.explorers)))
    return system_result(g, whole, modes)


def system_result(g: StandardLimitState, whole: Estimate, modes: list[Estimate]) -> SamplingResult:
    """Make the result from the estimates of the system and of its modes, if it has several."""
    answer = _result(g, whole)
    if not modes:
        return answer
    names = list(g.model.outputs)
    with np.errstate(invalid="ignore"):
        directions = np.array([np.zeros(g.dimension) + mode.tally.position for mode in modes])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        shares = np.zeros(len(names)) + whole.tally.blame
        shares /= shares.sum()
    short = [name for name, mode in zip(names, modes, strict=True) if not mode.converged]
    note = f"The own pf of {listing(short)} is not settled; see its interval in modes."
    return replace(
        answer,
        notes=(*answer.notes, note) if short and answer.converged else answer.notes,
        modes={name: _result(g, mode) for name, mode in zip(names, modes, strict=True)},
        shares=pd.Series(shares, names),
        mode_correlation=pd.DataFrame((directions @ directions.T).clip(-1, 1), names, names),
    )


def _result(g: StandardLimitState, estimate: Estimate) -> SamplingResult:
    pf, cov, (lower, upper), tally = estimate.pf, estimate.cov, estimate.interval, estimate.tally
    notes, bounds, converged = list(estimate.notes), None, estimate.converged
    if tally.undefined:
        share = min(tally.undefined / tally.weight, 1.0)
        bounds = (pf * (1 - share), pf)
        # The defined failures are fewer, so their own error is larger.
        cov_defined = cov / math.sqrt(1 - share) if share < 1 else math.inf
        lower_defined, upper_defined = lognormal_interval(bounds[0], cov_defined)
        lower = min(lower, lower_defined)
        if g.on_nan == "skip":
            defined = 1 - pf * share
            pf = bounds[0] / defined if defined else math.nan
            upper = min(min(upper, upper_defined) / defined, 1.0) if defined else 1.0
            cov, converged = cov_defined, converged and share < 1
            treatment = "skipped, which is right only if they fail no more often than the others"
        else:
            treatment = "counted as failed"
        notes.append(
            f"Points without a value have a probability of {bounds[1] - bounds[0]:.3g}, "
            f"and are {treatment}."
        )
    if tally.outside > 0.05 * tally.weight:
        notes.append(
            g.model.outside_note(f"{tally.outside / tally.weight:.0%} of the failures lie")
        )
    notes += sign_note(index_of(pf))
    # Monte Carlo does not keep the position of a single mode's failures.
    if tally.weight and np.shape(tally.position) == (g.dimension,):
        notes += ratio_note(g.inputs, tally.position / tally.weight)
    elif pf == 0:
        notes.append(MARGIN)
    return SamplingResult(
        method=estimate.method,
        pf=float(pf),
        beta=index_of(pf),
        cov=float(cov),
        interval=(float(lower), float(upper)),
        bounds=bounds and (float(bounds[0]), float(bounds[1])),
        history=pd.DataFrame(estimate.history, columns=["n_calls", "pf", "cov"]),
        converged=bool(converged),
        notes=tuple(notes),
        **g.counts(),
    )
