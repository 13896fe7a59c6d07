"""Active learning: a Kriging model refined only where it decides the failure probability."""

import math
from dataclasses import field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from designpoint._core import checks
from designpoint._core.errors import InputError, ModelError
from designpoint._core.progress import progress_bar
from designpoint._core.result import result
from designpoint._core.run_context import listening
from designpoint._core.types import Array, Model, Seed
from designpoint.probability import Inputs
from designpoint.reliability._active_learning import population as _learning
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.results import SamplingResult, index_of
from designpoint.reliability._common.systems import System, check_system, cut_sets
from designpoint.reliability._sampling.estimator import Estimate, Event, system_result
from designpoint.reliability._sampling.monte_carlo import count_failures
from designpoint.reliability._sampling.subset_importance import cross_checked

if TYPE_CHECKING:
    from designpoint.surrogates import Kriging

_METHOD = "Active learning"
_RADIUS = 5.0
_BAND = 2.0
_NEW_RUNS = 200


@result
class ActiveLearningResult(SamplingResult):
    """``interval`` covers the surrogate's doubt and the sampling error; ``cov`` only the latter.

    ``surrogate`` is the fitted Kriging model of the limit state, which holds all the runs.
    """

    surrogate: Any = field(repr=False, metadata={"json": False})


def active_learning(
    limit_state: Model,
    inputs: Inputs,
    *,
    max_calls: int | None = None,
    batch_size: int = 2,
    tolerance: float = 0.015,
    start: Any = None,
    system: System = "series",
    on_nan: str = "raise",
    rng: Seed = None,
) -> ActiveLearningResult:
    """Estimate a failure probability, however small, in tens of solver runs.

    It suits up to about 20 variables that matter. A failure region that no run comes near and no
    trend points to stays unseen. Give failure modes as separate outputs: their minimum has kinks,
    which cost runs.

    Args:
        max_calls: the budget; by default 200 beyond the points of ``start``.
        batch_size: the runs asked for at once; set it to the number that can run in parallel.
        tolerance: stop once the surrogate's 95% bounds on β stay within this share of β.
        start: points already solved: a DataFrame, a solver's runs or an earlier result. They go
            through the limit state again and count as calls, but a solver serves them from its
            store. Variables that they lack, such as a load, are filled in.
        on_nan: "raise" stops at NaN or a failed run. "skip" goes on without that point; "bound"
            does too, and counts the neighbourhood of such points as failed.
    """
    check_system(system)
    given = _start_table(start)
    max_calls = _NEW_RUNS + len(given) if max_calls is None else max_calls
    g = StandardLimitState(limit_state, inputs, max_calls=max_calls, on_nan=on_nan)
    batch_size, generator = checks.count("batch_size", batch_size), checks.generator(rng)
    checks.fraction("tolerance", tolerance)
    learner = _Learner(g, _first_points(g, given, batch_size, generator))
    cuts = cut_sets(system, g.model.outputs)
    history, narrow_since = [], math.inf
    with progress_bar(max_calls, _METHOD) as bar:
        while True:
            band = _BAND * learner.inflation
            population = _learning.populate(learner.surrogate, g.inputs, cuts, band, generator)
            population = learner.without_undefined(population)
            lower, beta, upper = (population.beta(shift) for shift in (-band, 0, band))
            history.append((g.model.n_calls, float(special.ndtr(-beta)), lower, beta, upper))
            room = tolerance * max(abs(beta), 1)
            narrow = max(upper - beta, beta - lower) <= room or lower == upper
            # Bounds from one fit can be narrow by chance, so they must survive further runs.
            narrow_since = min(narrow_since, g.model.n_calls) if narrow else math.inf
            # A surrogate that sees no failure at all has earned less trust still.
            blind = lower >= index_of(_learning.RAREST)
            # A short budget shrinks the first design, which is no reason to be sure sooner.
            survived = g.model.n_calls - max(narrow_since, _full_design(g.dimension))
            converged = survived >= (12 if blind else 2)
            bar.update(g.model.n_calls - bar.n)
            if converged or not g.calls_left:
                break
            # A long study takes larger batches, or the fits would cost more than they save.
            n = int(min(batch_size * max(g.model.n_calls // (40 * batch_size), 1), g.calls_left))
            inflation = learner.inflation * (2.5 if narrow else 1)
            u = _learning.most_informative(
                learner.surrogate, g.inputs, population, inflation, n, generator
            )
            learner.add(u, refit=narrow)
    table = pd.DataFrame(history, columns=["n_calls", "pf", "beta_lower", "beta", "beta_upper"])
    return _conclude(learner, system, converged, table, generator)


def _start_table(start: Any) -> pd.DataFrame:
    if isinstance(start, ActiveLearningResult):
        return start.surrogate.X_
    # A DataFrame's attribute X would be its column of that name.
    table = start if isinstance(start, pd.DataFrame) else getattr(start, "X", start)
    if table is not None and not isinstance(table, pd.DataFrame):
        raise InputError(
            "start must be a DataFrame of points, a solver's runs or an earlier result, "
            f"not {type(start).__name__}."
        )
    return pd.DataFrame(table)


def _full_design(dimension: int) -> int:
    return max(12, 2 * dimension + 2)


def _first_points(
    g: StandardLimitState, given: pd.DataFrame, batch_size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the user's points, and enough others to span the tails in every direction."""
    inputs, dimension = g.inputs, g.dimension
    if len(given) and not any(name in given for name in inputs.random_names):
        raise InputError(f"start has none of the columns {checks.listing(inputs.random_names)}.")
    least = max(dimension + 3 - len(given), 0)
    if g.max_calls < len(given) + least:
        raise InputError(
            f"max_calls = {g.max_calls} is below the {len(given) + least} calls of the first "
            f"design, for {dimension} variables and {len(given)} start points."
        )
    n = _full_design(dimension) if len(given) < 12 else max(6, dimension + 2)
    n = math.ceil(n / batch_size) * batch_size
    n = int(max(min(n, (g.max_calls - len(given)) // 2), least))
    radius = max(_RADIUS, 1.5 * dimension**0.5)
    if not len(given):
        return inputs.from_standard(_learning.spread_points(dimension, n, radius, rng))
    filled = inputs.from_standard(2 * rng.standard_normal((len(given), dimension)))
    for name in inputs.random_names:
        if name in given:
            filled[name] = pd.to_numeric(given[name], errors="coerce").to_numpy(dtype=float)
            if not np.isfinite(filled[name]).all():
                raise InputError(f"start has a value of {name!r} that is no finite number.")
    for name, value in inputs.constants.items():
        if name in given and not np.allclose(given[name], value, rtol=1e-12, atol=0):
            raise InputError(f"start varies {name!r}, which the inputs fix at {value:g}.")
    spread = _learning.fill_ball(_scores(inputs, filled), n, radius, rng)
    return pd.concat([filled, inputs.from_standard(spread)], ignore_index=True)


def _scores(inputs: Inputs, points: pd.DataFrame) -> Array:
    """Return finite standard normal points, though a start point may lie outside the support."""
    return np.asarray(np.nan_to_num(inputs.to_standard(points), nan=40).clip(-40, 40))


class _Learner:
    """The runs so far, the surrogate fitted to them, and how far to trust its own error."""

    def __init__(self, g: StandardLimitState, points: pd.DataFrame) -> None:
        self.g = g
        self.undefined = np.empty((0, g.dimension))
        self.extrapolated = False
        """Whether a surrogate inside the limit state left its range at a run that was chosen."""
        self._surprises: list[float] = []
        self.surrogate: Kriging = self._fit(*self._run(points))
        self.extrapolated = False  # The first design reaches far on purpose.

    def _run(self, points: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        values, outside = self.g.at(points)
        self.extrapolated |= bool(outside.any())
        if np.isinf(values).any():
            raise ModelError(
                "The model gave an infinite value, which Kriging cannot fit. Return a finite "
                "margin, or NaN with on_nan.",
                points[np.isinf(values).any(axis=1)],
            )
        defined = ~np.isnan(values).any(axis=1)
        self.undefined = np.vstack([self.undefined, _scores(self.g.inputs, points[~defined])])
        table = pd.DataFrame(values, points.index, self.g.model.outputs)
        return points.loc[defined, self.g.inputs.random_names], table[defined]

    def _fit(self, points: pd.DataFrame, values: Any) -> "Kriging":
        from designpoint.surrogates import Kriging

        if len(points) < 3:
            raise ModelError(f"Only {len(points)} runs of the first design gave a value.")
        self._fitted_at = len(points)
        return Kriging().fit(points, values.squeeze(axis=1) if values.ndim > 1 else values)

    def add(self, u: Array, *, refit: bool) -> None:
        points, values = self._run(self.g.inputs.from_standard(u))
        if not len(points):
            return
        mean, std = _learning.predict(self.surrogate, points)
        floor = 1e-6 * np.asarray(self.surrogate.y_).std(axis=0) + 1e-300
        self._surprises += list((np.abs(values.to_numpy() - mean) / (std + floor)).max(axis=1))
        values = values.squeeze(axis=1)
        # A full fit also chooses the kernel again, which a kink may have changed.
        if refit or len(self.surrogate.X_) + len(points) > 1.15 * self._fitted_at:
            old = self.surrogate
            self.surrogate = self._fit(
                pd.concat([old.X_, points], ignore_index=True),
                pd.concat([old.y_, values], ignore_index=True),
            )
        else:
            self.surrogate.update(points, values, retune=True)

    @property
    def inflation(self) -> float:
        """The factor by which the latest runs showed the surrogate's std to be too small."""
        recent = np.minimum(self._surprises[-8:], 6)
        return max(float(np.sqrt(np.mean(recent**2))), 1.0) if len(recent) else 1.0

    def near_undefined(self, u: Array) -> Array:
        """Mark the points that are nearer to a run without a value than to any with one."""
        if not len(self.undefined):
            return np.zeros(len(u), dtype=bool)
        runs = np.vstack([self.undefined, _scores(self.g.inputs, self.surrogate.X_)])
        return np.asarray(KDTree(runs).query(u)[1] < len(self.undefined))

    def without_undefined(self, population: _learning.Population) -> _learning.Population:
        """Stop asking where the solver does not answer."""
        silent = self.near_undefined(population.u)[:, None]
        return population._replace(std=np.where(silent, 0.0, population.std))


def _conclude(
    learner: _Learner,
    system: System,
    converged: bool,
    history: pd.DataFrame,
    rng: np.random.Generator,
) -> ActiveLearningResult:
    """Sample the final surrogate precisely, and widen each interval by its doubt."""
    g, band = learner.g, _BAND * learner.inflation
    names = g.model.outputs

    def believed(points: pd.DataFrame) -> Any:
        with listening():  # The interval answers for far points, so they need no note.
            means = learner.surrogate.predict(points).reshape(len(points), -1)
        return dict(zip(names, means.T, strict=True))

    estimates = []
    for part in [system, *([name] for name in names if len(names) > 1)]:
        population = _learning.populate(
            learner.surrogate, g.inputs, cut_sets(part, names), band, rng
        )
        cheap = StandardLimitState(believed, g.inputs, max_calls=2**18)
        if population.beta(0) < 2:
            # A small β needs pf to a few parts in a thousand, which Sobol points give cheaply.
            estimate = count_failures(cheap, part, None, rng, "sobol")[0]
        else:
            estimate = cross_checked(Event(cheap, part), 0.015 if part is system else 0.03, rng)
        estimates.append(_with_doubt(estimate, population, band, converged, learner))
    answer = system_result(g, estimates[0], estimates[1:])
    inherited = {item.name: getattr(answer, item.name) for item in fields(answer)}
    if learner.extrapolated:
        inherited["notes"] += (g.model.outside_note("Runs near the limit state lie"),)
    return ActiveLearningResult(**inherited | {"history": history, "surrogate": learner.surrogate})


def _with_doubt(
    estimate: Estimate,
    population: _learning.Population,
    band: float,
    converged: bool,
    learner: _Learner,
) -> Estimate:
    low, middle, high = (population.beta(shift) for shift in (-band, 0, band))
    lower, upper = special.ndtr([-high, -low])
    pf, notes = estimate.pf, []
    if pf < _learning.RAREST:
        lower, converged = 0.0, False
        notes.append(
            f"The surrogate shows no failure down to a probability of {_learning.RAREST:g}. It "
            "cannot see a region that no run came near, so pf is not known to be 0."
        )
    elif pf < 1:
        # The population gives the width; the precise estimate gives the place.
        beta, size = index_of(pf), max(abs(index_of(pf)), 1)
        lower = special.ndtr(-index_of(estimate.interval[0]) - (high - middle))
        upper = max(special.ndtr(-index_of(estimate.interval[1]) + (middle - low)), pf)
        # The two samples differ beyond their own error if one of them missed a region.
        converged &= abs(beta - middle) < 0.05 + 0.02 * size and high - low < 0.1 * size
    else:
        lower, upper = min(lower, estimate.interval[0]), 1.0
    if not converged and not notes:
        notes.append("The runs did not settle this probability. Go by the interval, or run more.")
    answer = Estimate(
        _METHOD, pf, estimate.cov, (lower, upper), converged, estimate.tally, notes=tuple(notes)
    )
    return _with_undefined(answer, population, learner) if len(learner.undefined) else answer


def _with_undefined(
    estimate: Estimate, population: _learning.Population, learner: _Learner
) -> Estimate:
    """Account for the runs that gave no value."""
    lost = f"{len(learner.undefined)} runs gave no value"
    if learner.g.on_nan == "skip":
        return estimate.noting(f"{lost}. The surrogate was taken to hold there too.")
    near = learner.near_undefined(population.u) & ~population.fails(0)
    unknown, (lower, upper) = float(population.weights[near].sum()), estimate.interval
    pf = min(estimate.pf + unknown, 1.0)
    return estimate.noting(
        f"{lost}. So few cannot outline where the model is undefined, so its part is a guess.",
        pf=pf,
        interval=(lower, min(upper + unknown, 1.0)),
        converged=False,
        tally=replace(estimate.tally, weight=pf, undefined=pf - estimate.pf),
    )
