"""Sobol indices of any model, by sampling."""

import math
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.progress import progress_bar
from designpoint._core.repeatable import repeatable
from designpoint._core.result import Analysis, Status, result
from designpoint._core.types import Array, Model, Seed
from designpoint.doe._space import to_scores
from designpoint.probability import Discrete, Inputs
from designpoint.probability._inputs import require_inputs

_REPLICATES = 8
_LEAST = 16 * _REPLICATES
_PRECISE = 0.05


@result
class SobolIndices(Analysis):
    """Fractions of the variance by variable: a Series, or a DataFrame with a column per output.

    ``first_order`` is what a variable causes alone, and ``total`` includes its interactions. Each
    ``*_error`` is the half-width of the 95% interval.
    """

    first_order: pd.Series | pd.DataFrame
    total: pd.Series | pd.DataFrame
    first_order_error: pd.Series | pd.DataFrame = field(repr=False)
    total_error: pd.Series | pd.DataFrame = field(repr=False)

    def _rows(self) -> dict[str, Any]:
        rows = super()._rows()
        if isinstance(self.total, pd.DataFrame):
            return rows
        error = np.maximum(self.first_order_error, self.total_error)
        table = {"first_order": rows.pop("first_order"), "total": rows.pop("total"), "error": error}
        ranked = pd.DataFrame(table).sort_values("total", ascending=False)
        return {"indices": ranked.round(4)} | rows


@repeatable
def sobol_indices(model: Model, inputs: Inputs, *, n: int = 8192, rng: Seed = None) -> SobolIndices:
    """Split a model's variance among independent inputs (Saltelli et al. 2010, through SciPy).

    ``n`` is a power of two, and the cost is ``n`` (d + 2) calls for d variables, so give a slow
    solver's surrogate. ``converged`` says whether every index is known to ±0.05.
    """
    evaluator, inputs, generator = Evaluator(model), require_inputs(inputs), checks.generator(rng)
    n = checks.count("n", n, minimum=_LEAST)
    if n & (n - 1):
        below = 2 ** int(math.log2(n))
        raise InputError(f"n must be a power of two, such as {below} or {2 * below}, not {n}.")
    if not inputs.independent:
        raise InputError(
            "Sobol indices are not defined for dependent inputs. Use form's sensitivities, or "
            "give the inputs without their dependence."
        )
    # Independent scramblings give an honest error, where a bootstrap would overstate it.
    blocks, outside = [], 0.0
    with progress_bar(n * (inputs.dimension + 2), "Sobol indices", unit="point") as bar:
        for _ in range(_REPLICATES):
            values, fraction = _pick_and_freeze(evaluator, inputs, n // _REPLICATES, generator)
            blocks.append(values)
            outside += fraction / _REPLICATES
            bar.update(evaluator.n_calls - bar.n)
    indices = _indices(np.concatenate(blocks, axis=-1))
    standard_error = stats.sem([_indices(block) for block in blocks], axis=0)
    # A block in which an output happens not to vary says that nothing is known yet.
    standard_error = np.where(np.isnan(standard_error) & ~np.isnan(indices), np.inf, standard_error)
    errors = stats.t.ppf(0.975, _REPLICATES - 1) * standard_error

    def labelled(values: Array) -> pd.Series | pd.DataFrame:
        return pd.DataFrame(values.T, inputs.random_names, evaluator.outputs).squeeze(axis=1)

    notes = []
    if constant := np.array(evaluator.outputs)[np.isnan(indices[1, :, 0])].tolist():
        notes.append(f"{checks.listing(constant)} did not vary, so its indices are undefined.")
    if (worst := np.nan_to_num(errors, posinf=1).max()) > _PRECISE:
        notes.append(f"An index is known only to ±{worst:.2f}. Raise n.")
    if rare := _rarely_seen(inputs, n):
        notes.append(
            f"{checks.listing(rare)} owes much of its variance to values that {n} points hardly "
            "meet, so the indices and their errors may be far off. Raise n."
        )
    status: Status = "unverified" if constant else "budget" if notes else "converged"
    if outside > 0.05:
        notes += evaluator.outside_note(f"{outside:.0%} of the points lie")
    return SobolIndices(
        method="Sobol indices",
        first_order=labelled(indices[0]),
        total=labelled(indices[1]),
        first_order_error=labelled(errors[0]),
        total_error=labelled(errors[1]),
        status=status,
        notes=tuple(notes),
        **evaluator.counts(),
    )


def _rarely_seen(inputs: Inputs, n: int) -> list[str]:
    """Name the discrete variables whose effect the replicates could all miss alike."""
    names = []
    for name, marginal in inputs.marginals.items():
        if isinstance(marginal, Discrete):
            parts = marginal.probabilities * ((marginal.values - marginal.mean) / marginal.std) ** 2
            names += [name] * bool(parts[n * marginal.probabilities < _REPLICATES].sum() > _PRECISE)
    return names


def _pick_and_freeze(
    model: Evaluator, inputs: Inputs, n: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Evaluate two samples A and B, and A with each column in turn taken from B.

    Returns the values by sample, output and point, and the fraction of points extrapolated.
    """
    d = inputs.dimension
    a, b = np.hsplit(to_scores(stats.qmc.Sobol(2 * d, rng=rng).random(n)), 2)
    pages, outside = [], 0.0
    for from_b in [np.zeros(d, bool), np.ones(d, bool), *np.eye(d, dtype=bool)]:
        batch = model.finite(inputs.from_standard(np.where(from_b, b, a)), "uncounted")
        pages.append(batch.values.T)
        outside += batch.outside.mean() / (d + 2)
    return np.array(pages), outside


def _indices(values: Array) -> Array:
    """Return the first-order and the total indices, by output and variable."""
    indices = np.full((2, values.shape[1], len(values) - 2), np.nan)
    varies = np.ptp(values[:2], axis=(0, 2)) > 1e-14 * np.abs(values[:2]).max(axis=(0, 2))
    for output in np.flatnonzero(varies):
        # SciPy mishandles a result of one number, so the output goes in twice.
        pages = values[:, [output, output]]
        samples = {"f_A": pages[0], "f_B": pages[1], "f_AB": pages[2:]}
        found = stats.sobol_indices(func=samples, n=values.shape[-1])
        indices[:, output] = np.reshape([found.first_order[0], found.total_order[0]], (2, -1))
    return indices
