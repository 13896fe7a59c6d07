"""The body of a report's section, for each kind of thing."""

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from designpoint._core.errors import InputError
from designpoint._core.result import Result
from designpoint.composites import Cylinder, Laminate, Material, RandomImperfection
from designpoint.optimization import OptimizationResult
from designpoint.probability import Distribution, Inputs
from designpoint.reliability import FormResult, Moments
from designpoint.shells import Structure
from designpoint.solvers import Runs
from designpoint.surrogates import Comparison, Surrogate, validate

from . import _figures, _html

_SIZE = 5.0, 3.5
_PLAIN = str | numbers.Number | np.generic | PurePath | datetime.date | None
_SINGLE = _PLAIN | Distribution | Material | Laminate | Cylinder
_NAMES = {"Runs": "Solver runs", "DataFrame": "Table", "Series": "Table", "ndarray": "Table"}


@dataclass
class Section:
    """The HTML of one entry, and what the top of the report must say of it."""

    heading: str
    parts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, thing: Any) -> None:
        """Append whatever shows ``thing``."""
        if isinstance(thing, str):
            self.parts.append(_html.paragraphs(thing))
        elif isinstance(thing, Result):
            self._result(thing)
        elif isinstance(thing, Surrogate):
            self._surrogate(thing)
        elif isinstance(thing, Inputs):
            self.parts.append(_html.fields(_describe_inputs(thing)))
        elif isinstance(thing, pd.DataFrame | pd.Series):
            self.parts.append(_html.table(thing))
        elif isinstance(thing, np.ndarray) and thing.size and isinstance(thing.flat[0], Axes):
            self.add(thing.flat[0])  # As pyplot.subplots returns them.
        elif isinstance(thing, np.ndarray) and thing.ndim in (1, 2):
            self.parts.append(
                _html.table(pd.Series(thing) if thing.ndim < 2 else pd.DataFrame(thing))
            )
        elif isinstance(thing, FigureBase | Axes):
            self.parts.append(_html.image(_whole(thing), description=self.heading or "Figure"))
        elif isinstance(thing, Structure):
            sizes = {"elements": thing.n_elements, "element size": thing.element_size}
            self._beside_plots(sizes | {"parts": thing.parts}, thing)
        elif isinstance(thing, Mapping):
            self._mapping(thing)
        elif isinstance(thing, list | tuple):
            self._sequence(thing)
        elif thing is not None and isinstance(thing, _SINGLE):
            self.parts.append(_html.paragraphs(_html.text(thing)))
        else:
            raise InputError(
                f"A report cannot show the {type(thing).__name__} under {self.heading!r}. It takes "
                "results, Inputs, runs, surrogates, tables, figures, numbers and text."
            )

    def _sequence(self, things: list[Any] | tuple[Any, ...]) -> None:
        if _is_single(things) and not all(isinstance(item, str) for item in things):
            self.parts.append(_html.paragraphs(_html.text(things)))
            return
        for item in things:
            self.add(item)

    def _mapping(self, things: Mapping[Any, Any]) -> None:
        self.parts.append(_html.fields({k: v for k, v in things.items() if _is_single(v)}))
        for name, item in things.items():
            if not _is_single(item):
                self._under(name, item)

    def _under(self, heading: Any, thing: Any) -> None:
        self.parts.append(_html.tag("h3", heading))
        self.add(thing)

    def _note(self, notes: tuple[str, ...]) -> None:
        self.notes += notes
        self.parts.append(_html.notes(notes))

    def _result(self, result: Result) -> None:
        warnings = _warnings(result)
        self.warnings += warnings
        if (title := heading_of(result)) != self.heading:
            self.parts.append(_html.tag("p", title, "method"))
        if not isinstance(result, Runs):  # Its note says the same.
            self.parts += [
                _html.tag("p", f"{warning.capitalize()}.", "warning") for warning in warnings
            ]
        self._note(result.notes)
        rows = {k: _tabulated(v) for k, v in result._rows().items() if not isinstance(v, Result)}
        self._beside_plots(rows | _more_tables(result), result)
        for heading, part in _parts(result).items():
            self._under(heading, part)

    def _surrogate(self, model: Surrogate) -> None:
        # A loaded surrogate brings the validation that it was saved with.
        record = getattr(model, "record_", None)
        validation = validate(model) if record is None else record.validation
        options = {k: v for k, v in model.get_params(deep=False).items() if _is_single(v)}
        rows = {"kind": type(model).__name__, "runs": len(model.X_), "outputs": model.output_names_}
        rows |= {name: value for name, value in options.items() if value is not None}
        if record is not None:
            self._note(record.notes)
            rows |= {"saved": record.saved, "saved by": record.versions.get("designpoint")}
        self._beside_plots(rows | {"training range": model.range_}, model)
        self.add(validation)

    def _beside_plots(self, rows: Mapping[str, Any], thing: Any) -> None:
        pictures, remarks = [], []
        for caption, draw in _figures.plots_of(thing):
            # Not through pyplot, which would keep the figure and show it in a notebook.
            figure = Figure(_SIZE, layout="constrained")
            try:
                draw(ax=figure.add_subplot())
            except InputError as error:
                remarks.append(f"Not drawn: {caption}. {error}")
            else:
                pictures.append(_html.image(figure, caption))
        if (n := len(_figures.outputs_of(thing))) > _figures.MAX_OUTPUTS:
            remarks.append(f"The figures show the first {_figures.MAX_OUTPUTS} of {n} outputs.")
        figures = f"<div class=figures>{''.join(pictures)}</div>"
        self.parts.append(f"<div class=row>{_html.fields(rows)}{figures}</div>")
        self.parts += [_html.tag("p", remark, "method") for remark in remarks]


def heading_of(thing: Any) -> str:
    """Name an entry that came without a name. Text and figures follow on without a heading."""
    if isinstance(thing, FigureBase | Axes | list | tuple | _SINGLE):
        return ""
    name = thing._title() if isinstance(thing, Result) else type(thing).__name__
    if isinstance(thing, Moments | OptimizationResult):
        return f"{'Moments' if isinstance(thing, Moments) else 'Optimisation'}: {name}"
    if name != type(thing).__name__ or isinstance(thing, Surrogate):
        return name
    words = "".join(f" {c.lower()}" if c.isupper() else c for c in name).strip().capitalize()
    return "Values" if isinstance(thing, Mapping) else _NAMES.get(name, words)


def _is_single(thing: Any) -> bool:
    if isinstance(thing, list | tuple):
        return all(isinstance(item, _SINGLE) for item in thing)
    return isinstance(thing, _SINGLE)


def _whole(drawing: Any) -> Figure:
    while not isinstance(drawing, Figure):
        drawing = drawing.figure
    return drawing


def _tabulated(value: Any) -> Any:
    return pd.Series(dict(value), dtype=object) if isinstance(value, Mapping) else value


def _warnings(result: Result) -> list[str]:
    warnings = [f"not {name}" for name in ("converged", "feasible") if not getattr(result, name, 1)]
    if isinstance(result, Runs) and len(result.failed):
        warnings.append(f"{len(result.failed)} of {result.n_calls} runs failed")
    return warnings


def _more_tables(result: Result) -> dict[str, Any]:
    """Return what a reader needs, and a terminal has no room for."""
    if isinstance(result, FormResult) and len(result.design_points) > 1:
        points = result.design_points.set_axis(pd.Index(result.betas, name="beta"))
        return {"design points": points}
    if not isinstance(result, Runs):
        return {}
    tables = {"failed runs": result.failed} if len(result.failed) else {}
    if len(result.X):
        columns = pd.concat([pd.DataFrame(result.y), result.X], axis=1).select_dtypes("number")
        statistics = {name: getattr(columns, name)() for name in ("mean", "std", "min", "max")}
        tables["outputs and inputs"] = pd.DataFrame(statistics)
    return tables


def _parts(result: Result) -> dict[str, Any]:
    """Return the results inside a result that deserve their own place."""
    if isinstance(result, Comparison):
        return {f"The best: {result.name}": result.validations[result.name]}
    if isinstance(result, RandomImperfection):
        return {"The mean field": result.mean}
    if isinstance(result, OptimizationResult) and result.sampling is not None:
        return {"The check by sampling": result.sampling}
    return {label: value for label, value in result._rows().items() if isinstance(value, Result)}


def _describe_inputs(inputs: Inputs) -> dict[str, pd.DataFrame]:
    laws = {name: str(inputs.marginals.get(name, "constant")) for name in inputs.names}
    table = pd.DataFrame({"distribution": pd.Series(laws), "mean": inputs.mean, "std": inputs.std})
    tables = {"": table.assign(cov=(table["std"] / table["mean"].abs()).where(table["mean"] != 0))}
    described = inputs.to_dict()
    if pairs := described["normal_correlation"]:
        try:
            caption, matrix = "Pearson's correlation", inputs.correlation
            values = {(a, b): matrix.loc[a, b] for a, b, _ in pairs}
        except InputError:  # A variable has no variance.
            caption, values = "correlation of normal scores", {(a, b): r for a, b, r in pairs}
        tables[caption] = pd.Series(values)
    if described["copulas"]:
        tables["copulas"] = pd.DataFrame(described["copulas"])
    return tables
