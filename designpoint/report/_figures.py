"""Which plots a report shows for each kind of result."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from designpoint import (
    composites,
    optimization,
    probability,
    reliability,
    shells,
    solvers,
    surrogates,
)

from ._designs import plot_design
from ._distributions import plot_histogram, plot_qq
from ._importance import plot_importance, plot_sensitivity
from ._progress import plot_convergence, plot_cost_curve, plot_history
from ._shells import plot_imperfection, plot_mode
from ._structures import plot_deformation, plot_load_curve, plot_mesh
from ._surrogates import by_influence, plot_contour, plot_residuals, plot_slice, plot_validation

Plot = tuple[str, Callable[..., Axes]]
"""A caption, and a function of ``ax=`` that draws it."""

MAX_OUTPUTS = 6
_IMPORTANCE = "Each variable's part in the failure", plot_importance
_MODE = "The buckling mode, unrolled", plot_mode
_FIT = [("The sample and its fit", plot_histogram), ("Its quantiles against the fit's", plot_qq)]
_VALIDATION = [("Predicted against actual", plot_validation), ("Residuals", plot_residuals)]
_BY_KIND: list[tuple[Any, list[Plot]]] = [
    (solvers.Runs, [("The points, projected on pairs of variables", plot_design)]),
    (surrogates.Validation, _VALIDATION),
    (surrogates.ChaosStatistics | reliability.SobolIndices, [("Sobol indices", plot_importance)]),
    (reliability.FormResult, [_IMPORTANCE, ("What would change β", plot_sensitivity)]),
    (reliability.InverseFormResult | optimization.ModeResult, [_IMPORTANCE]),
    (reliability.Moments, [("Each variable's share of the variance", plot_importance)]),
    (reliability.BucklingFactor, _FIT),
    (optimization.CostCurve, [("The cost of reliability", plot_cost_curve)]),
    (shells.Structure, [("The mesh, unrolled", plot_mesh)]),
    (shells.Collapse, [("The load curve", plot_load_curve)]),
    (shells.Collapse | shells.State, [("The deformed skin, unrolled", plot_deformation)]),
    (
        composites.BucklingResult | shells.LinearBuckling,
        [_MODE],
    ),
    (composites.ImperfectionField, [("The imperfection, unrolled", plot_imperfection)]),
]


def plots_of(thing: Any) -> Iterator[Plot]:
    """Yield the plots of a result or a surrogate. None of them calls the user's model."""
    for output in outputs_of(thing)[:MAX_OUTPUTS] or [None]:
        options = {} if output is None else {"output": output}
        for caption, plot in _plots(thing, output):
            yield caption + f": {output}" * bool(options), partial(plot, thing, **options)


def outputs_of(thing: Any) -> list[Any]:
    """Return the outputs that need plots of their own, if there are several."""
    names: Any = ()
    if isinstance(thing, surrogates.Surrogate):
        names = thing.output_names_
    elif isinstance(thing, reliability.Moments):
        names = thing._outputs
    elif isinstance(thing, surrogates.Validation):
        names = pd.DataFrame(thing.actual).columns
    elif isinstance(thing, surrogates.ChaosStatistics | reliability.SobolIndices):
        names = pd.DataFrame(thing.total).columns
    return list(names) if len(names) > 1 else []


def _plots(thing: Any, output: str | None) -> Iterator[Plot]:
    for kind, plots in _BY_KIND:
        if isinstance(thing, kind):
            yield from plots
    if isinstance(thing, probability.DistributionFit) and len(thing.qq):
        yield from _FIT[1:] if thing.n_censored else _FIT
    if isinstance(thing, reliability.SamplingResult) and (thing.history["pf"] > 0).sum() > 1:
        yield "The estimate as the calls grew", plot_convergence
    if isinstance(thing, surrogates.Surrogate):
        x, *rest = by_influence(thing, output or thing.output_names_[0])
        yield f"Along {x}" + ", the steepest variable" * bool(rest), partial(plot_slice, x=x)
        if rest:
            yield f"Over {x} and {rest[0]}, with the runs", partial(plot_contour, x=x, y=rest[0])
    if isinstance(thing, optimization.OptimizationResult | optimization.RobustResult):
        if thing.cost is not None:
            yield "The cost during the search", plot_history
        if isinstance(thing, optimization.RobustResult):
            yield "The design value during the search", partial(plot_history, y="value")
        else:
            yield "The least β during the search", partial(plot_history, y="beta")
