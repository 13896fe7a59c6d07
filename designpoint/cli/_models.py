"""``designpoint fit`` and ``designpoint predict``."""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import designpoint as dp
from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.tables import COUNTER, csv_text
from designpoint.solvers._store.runs import successes

from ._common import (
    UsageError,
    file_kind,
    given,
    holds_data,
    numbers,
    read,
    require_columns,
    respell,
    say,
    table_options,
)

_MODELS = {"response-surface": "ResponseSurface", "kriging": "Kriging", "chaos": "PolynomialChaos"}
_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?\.?[- ][^\W\d]{3,}\.?[- ]\d\d"
_DESIGN_COLUMNS = ("PtType", "CenterPt", "Blocks")
"""How Minitab describes each run's place in its design."""


def fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE")
    add("--target", required=True, action="append", metavar="COLUMN", help="may be repeated")
    add("--inputs", nargs="+", metavar="COLUMN", help="default: the other columns of numbers")
    add("--model", choices=_MODELS, default="kriging", help="default: kriging")
    add("--degree", type=int, help="of a response surface or a polynomial chaos expansion")
    add("--skip-empty", action="store_true", help="leave out rows that have no result")
    add("--out", required=True, type=Path, metavar="MODEL", help="the model file to write")
    table_options(parser)


def fit(arguments: Any) -> None:
    """Fit a surrogate to a table of runs, print its validation and save it."""
    path, targets, out = arguments.table, list(dict.fromkeys(arguments.target)), arguments.out
    if holds_data(out) and file_kind(out) != "model":
        raise InputError(f"{out} exists and is no model file. Choose another --out.")
    if arguments.degree is not None and arguments.model == "kriging":
        raise UsageError("--degree applies to --model response-surface or chaos.")
    if not out.absolute().parent.is_dir():
        raise InputError(f"Cannot write {out}: there is no folder {out.parent}.")
    table = respell(read(path, arguments), [*targets, *(arguments.inputs or ())], path)
    table = _finished_runs(table, targets, path, arguments.skip_empty)
    y = numbers(table, targets, path)
    inputs = list(dict.fromkeys(arguments.inputs or _default_inputs(table.drop(columns=targets))))
    if both := [name for name in inputs if name in targets]:
        raise UsageError(f"{checks.listing(both)} cannot be both an input and a target.")
    if not inputs:
        raise InputError(f"{path} has no column of inputs besides {checks.listing(targets)}.")
    model = getattr(dp.surrogates, _MODELS[arguments.model])(**given(arguments, ["degree"]))
    model.fit(numbers(table, inputs, path), y if len(targets) > 1 else y[targets[0]])
    validation = dp.surrogates.validate(model)
    dp.surrogates.save(model, out, validation=validation)
    print(heading(model), validation, sep="\n")


def _finished_runs(table: pd.DataFrame, targets: list[str], path: Path, skip: bool) -> pd.DataFrame:
    require_columns(table, targets, path)
    runs = successes(table)
    runs = runs[runs.reindex(columns=targets).notna().all(axis=1)]
    lacking = f"{len(table) - len(runs)} of {len(table)} rows"
    if runs.empty:
        raise InputError(f"No row of {path} has a result for {checks.listing(targets)}.")
    if len(runs) < len(table):
        if not skip:
            first = (~table.index.isin(runs.index)).argmax() + 1
            raise InputError(
                f"{path}, data row {first}: {lacking} have no result for "
                f"{checks.listing(targets)}. Fill them, or pass --skip-empty."
            )
        say("note", f"Left out {lacking}, which have no result.")
    return runs


def _default_inputs(table: pd.DataFrame) -> list[str]:
    inputs: list[str] = []
    labels: list[str] = []
    for name, column in table.items():
        if column.dtype.kind in "fi":
            # A run's number is no input, in whatever order the rows were sorted since.
            counts = (COUNTER.fullmatch(name) and column.is_unique) or name in _DESIGN_COLUMNS
            counts = counts and (column % 1 == 0).all()
            label = column.isna().all() or counts or name.lower() in ("date", "datum")
        else:
            # A column such as "12 mm" was meant as an input, and must not be dropped quietly.
            starts = column.dropna().astype(str).str.match(rf"(?!{_DATE})[-+]?[.,]?\d")
            label = not starts.any()
        (labels if label else inputs).append(name)
    if labels:
        say("note", f"Not used as inputs: {checks.listing(labels)}.")
    return inputs


def predict_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL")
    add("table", type=Path, metavar="TABLE")
    add("--std", action="store_true", help="add the standard deviation, before the prediction")
    table_options(parser)


def predict(arguments: Any) -> None:
    """Print a table as CSV, with a surrogate's prediction in the last column."""
    model = dp.surrogates.load(arguments.model)
    table = respell(read(arguments.table, arguments), model.input_names_, arguments.table)
    X = numbers(table, model.input_names_, arguments.table)
    blocks = {"predicted": model.predict(X, return_std=arguments.std)}
    if arguments.std:
        blocks = {"std": blocks["predicted"][1], "predicted": blocks["predicted"][0]}
    for prefix, block in blocks.items():
        for output, values in zip(model.output_names_, block.reshape(len(X), -1).T, strict=True):
            name = f"{prefix}_{output}"
            while name in table:
                name += "_"
            table[name] = values
    sys.stdout.write(csv_text(table))


def heading(model: Any) -> str:
    """Say in a line what a surrogate predicts, and from what."""
    outputs, inputs = ", ".join(model.output_names_), ", ".join(model.input_names_)
    return f"{type(model).__name__} of {outputs} from {inputs}, on {len(model.X_)} runs"
