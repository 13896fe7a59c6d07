"""What every sampler shares: the event it looks for, its estimate, and the result made from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core.checks import listing
from designpoint._core.result import Status
from designpoint._core.types import Array
from designpoint.reliability._common import systems
from designpoint.reliability._common.input_diagnostics import SIGN_CONVENTION, ratio_note, sign_note
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult, index_of
from designpoint.reliability._common.systems import CutSets, System, cut_sets
from designpoint.reliability._form.multistart import MultiStartSearch

from .gaussian_mixture import Mixture

Z95 = 1.959964
SYSTEM_BUDGET = 0.6
"""The fraction of the budget for a system's own pf. Its modes share the rest."""
MAX_KEPT = 2**23
"""The most numbers that are kept of a system's samples, which bounds the memory."""
_EXTRAPOLATED = 0.05
"""A note is given if more of the failures than this lie outside a surrogate's training range."""
_SKIPPED = 5
"""If skipping failed runs multiplies the c.o.v. by more than this, they have decided the answer."""


@dataclass
class WeightedSums:
    """Weighted sums over failed points. Their ratios describe the failures."""

    weight: float = 0.0
    undefined: float = 0.0
    outside: float = 0.0
    mode_contributions: Any = 0.0
    position: Any = 0.0

    def add(self, sample: "Sample", weights: Array, cuts: CutSets) -> None:
        failed = sample.failed
        w = weights[failed]
        self.weight += w.sum()
        self.undefined += w @ np.isnan(sample.modes[failed]).any(axis=1)
        self.outside += w @ sample.outside[failed]
        self.mode_contributions += w @ systems.mode_contributions(~(sample.modes[failed] > 0), cuts)
        self.position += w @ sample.u[failed]

    def aim(self, target_cov: float, on_nan: str) -> float:
        """Return the c.o.v. that meets a target once undefined points are skipped, if any can."""
        defined = 1 - self.undefined / self.weight if self.weight and on_nan == "skip" else 1.0
        return target_cov * math.sqrt(defined) if defined * _SKIPPED**2 >= 1 else target_cov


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


class Effort(NamedTuple):
    """How hard design points are looked for."""

    n_rays: int
    """The trial points that look for further design points after the first."""
    together: bool = False
    """Whether one set of rays serves all the modes."""
    each_mode: bool = True
    """Whether, with that, each mode still gets a search for its first point."""


@dataclass
class Searches:
    """What the searches of one analysis have found, which all its events share."""

    by_mode: dict[int, MultiStartSearch] = field(default_factory=dict)
    checked: set[int] = field(default_factory=set)
    by_state: "dict[tuple[int, ...], Searches]" = field(default_factory=dict)
    switches: Any = None
    mode_calls: int = 0
    """The calls on single modes that a system given as one output would not have cost."""


class Event:
    """The failure of the system, or of one mode."""

    def __init__(
        self,
        g: StandardLimitState,
        system: System,
        searches: Searches | None = None,
        scales: Array | None = None,
    ) -> None:
        self.g, self.system, self.searches = g, system, searches or Searches()
        self.scales = scales
        """The modes' spreads in the first sample, which make their units comparable."""
        self.drawn: list[tuple[Mixture, Sample]] | None = None
        """If a list, it receives the independent samples, with the densities that they follow."""

    @property
    def cuts(self) -> CutSets:
        return cut_sets(self.system, self.g.outputs)

    def __call__(self, u: Array) -> Sample:
        modes, outside = self.g.sample(self.g.inputs.from_standard(u))
        if self.scales is None:
            self.scales = np.array([_spread(column) for column in modes.T])
        # NaN gets this far only on request, and then counts as failed until the result is made.
        scaled = np.where(np.isnan(modes), -np.inf, modes / self.scales)
        return Sample(u, modes, outside, systems.combine(scaled, self.cuts))

    def probe(self, u: Array) -> Sample:
        """Evaluate points that are mostly too improbable to matter, so NaN stops nothing."""
        modes, outside = self.g.evaluator(self.g.inputs.from_standard(u))
        if self.g.on_nan == "raise":
            modes = np.where(np.isnan(modes), np.inf, modes)
        return Sample(u, modes, outside, systems.combine(np.fmax(modes, -np.inf), self.cuts))

    def keep(self, density: Mixture, sample: Sample) -> Sample:
        """Offer a sample from ``density`` to the modes' own estimates, and return it."""
        if self.drawn is not None and sum(s.u.size for _, s in self.drawn) < MAX_KEPT:
            self.drawn.append((density, sample))
        return sample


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
    status: Status
    sums: WeightedSums = field(default_factory=WeightedSums)
    history: list[tuple[int, float, float]] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    target_cov: float = math.inf
    modes: "tuple[Estimate, ...]" = ()
    """Each mode's own estimate, if the same points gave it."""

    def noting(self, *notes: str, **changes: Any) -> "Estimate":
        return replace(self, notes=(*self.notes, *notes), **changes)

    def against(self, target_cov: float) -> "Estimate":
        """Judge an estimate that saw failures by the target: only the budget stops it short."""
        if not self.pf > 0:
            return self
        if self.cov <= target_cov:
            return replace(self, status="converged", notes=(), target_cov=target_cov)
        note = f"max_calls ended the sampling at a c.o.v. of {self.cov:.1%}; the target was "
        return replace(self, status="budget", notes=(f"{note}{target_cov:.1%}.",))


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


def nothing_known(method: str, note: str) -> Estimate:
    """Return the estimate of a sampler that could not begin."""
    return Estimate(method, math.nan, math.nan, (0.0, 1.0), "budget", notes=(note,))


def system_event(g: StandardLimitState, system: System) -> Event:
    """Run one point to learn the outputs, so that a misspelt mode wastes no thousand."""
    systems.check_system(system)
    g(np.zeros((1, g.dimension)))
    cut_sets(system, g.outputs)
    return Event(g, system)


def sample_system(
    g: StandardLimitState, system: System, sampler: Callable[[Event], Estimate]
) -> SamplingResult:
    """Run a sampler on the system, and then on each of its modes.

    The system's own sample says little about a mode that seldom causes its failure.
    """
    event, names, modes = system_event(g, system), g.outputs, []
    with g.evaluator.stage(g.calls_left * (SYSTEM_BUDGET if len(names) > 1 else 1)):
        whole = sampler(event)
    for i, name in enumerate(names if len(names) > 1 else ()):
        with g.evaluator.stage(g.calls_left / (len(names) - i)):
            modes.append(sampler(Event(g, [name], event.searches)))
    return system_result(g, whole, modes)


def system_result(g: StandardLimitState, whole: Estimate, modes: list[Estimate]) -> SamplingResult:
    """Make the result from the estimates of the system and of its modes, if it has several."""
    answer = _result(g, whole)
    if not modes:
        return answer
    names = list(g.outputs)
    with np.errstate(invalid="ignore"):
        directions = np.array([np.zeros(g.dimension) + mode.sums.position for mode in modes])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        shares = np.zeros(len(names)) + whole.sums.mode_contributions
        shares /= shares.sum()
    short = [name for name, mode in zip(names, modes, strict=True) if mode.status != "converged"]
    note = f"The own pf of {listing(short)} did not converge; see its interval in modes."
    return replace(
        answer,
        notes=(*answer.notes, note) if short and answer.converged else answer.notes,
        modes={name: _result(g, mode) for name, mode in zip(names, modes, strict=True)},
        shares=pd.Series(shares, names),
        mode_correlation=pd.DataFrame((directions @ directions.T).clip(-1, 1), names, names),
    )


def _result(g: StandardLimitState, estimate: Estimate) -> SamplingResult:
    pf, cov, (lower, upper), sums = estimate.pf, estimate.cov, estimate.interval, estimate.sums
    notes, bounds, status = list(estimate.notes), None, estimate.status
    if sums.undefined:
        fraction = min(sums.undefined / sums.weight, 1.0)
        bounds = (pf * (1 - fraction), pf)
        # The defined failures are fewer, so their own error is larger.
        cov_defined = cov / math.sqrt(1 - fraction) if fraction < 1 else math.inf
        lower_defined, upper_defined = lognormal_interval(bounds[0], cov_defined)
        lower = min(lower, lower_defined)
        if g.on_nan == "skip":
            defined = 1 - pf * fraction
            pf = bounds[0] / defined if defined else math.nan
            upper = min(min(upper, upper_defined) / defined, 1.0) if defined else 1.0
            if cov_defined > _SKIPPED * cov:
                status = "failed_runs"
            elif status == "converged" and cov_defined > estimate.target_cov:
                status = "failed_runs"
                notes.append(f"Without the skipped points the c.o.v. is {cov_defined:.1%}.")
            cov = cov_defined
            treatment = "skipped, which is right only if they fail no more often than the others"
        else:
            treatment = "counted as failed"
        notes.append(
            "Points where the model failed or returned NaN have a probability of "
            f"{bounds[1] - bounds[0]:.3g}, and are {treatment}."
        )
    if sums.outside > _EXTRAPOLATED * sums.weight:
        notes += g.evaluator.outside_note(f"{sums.outside / sums.weight:.0%} of the failures lie")
    notes += sign_note(index_of(pf))
    # Monte Carlo does not keep the position of a single mode's failures.
    if sums.weight and np.shape(sums.position) == (g.dimension,):
        notes += ratio_note(g.inputs, sums.position / sums.weight)
    elif pf == 0:
        notes.append(SIGN_CONVENTION)
    return SamplingResult(
        method=estimate.method,
        pf=float(pf),
        beta=index_of(pf),
        cov=float(cov),
        interval=(float(lower), float(upper)),
        bounds=bounds and (float(bounds[0]), float(bounds[1])),
        history=pd.DataFrame(estimate.history, columns=["n_calls", "pf", "cov"]),
        status=status,
        notes=tuple(notes),
        **g.counts(),
    )
