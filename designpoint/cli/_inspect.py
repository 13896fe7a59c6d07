"""``designpoint inspect``."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import designpoint as dp
from designpoint._core import checks
from designpoint._core.errors import FileFormatError
from designpoint._core.tables import write_table
from designpoint.solvers._store.runs import split_export

from ._common import file_kind, require_new
from ._models import heading


def inspect_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE")
    add("--out", type=Path, help="write the runs to a new .csv, .tsv or .xlsx file")


def inspect(arguments: Any) -> None:
    """Describe a model file or a run store."""
    require_new(arguments.out)
    if (kind := file_kind(arguments.file)) == "store":
        runs = dp.solvers.read_store(arguments.file)
        print(_describe_store(runs))
    elif kind == "model":
        model = dp.surrogates.load(arguments.file)
        runs, record = pd.concat([model.X_, model.y_], axis=1), model.record_
        print(heading(model), f"Saved {record.saved}", *record.notes, sep="\n")
        print("Versions:", ", ".join(f"{name} {n}" for name, n in record.versions.items()))
        print("Training range", model.range_.to_string(), sep="\n")
        print(*filter(None, [record.inputs, record.validation]), sep="\n")
    else:
        raise FileFormatError(f"{arguments.file} is neither a model file nor a run store.")
    if arguments.out:
        write_table(runs, arguments.out)


def _describe_store(runs: pd.DataFrame) -> str:
    values, details = split_export(runs)
    assert details is not None
    lines = [f"Run store with {len(runs)} runs"]
    for (solver, version), part in details.groupby(["solver", "version"], sort=False):
        columns = values.loc[part.index].dropna(axis=1, how="all").columns
        counts = ", ".join(f"{n} {status}" for status, n in part["status"].value_counts().items())
        reasons = part["message"][part["status"] != "ok"].map(lambda text: text.split("\n")[0])
        lines += [
            f"{solver}, version {version}",
            f"  runs     {counts}",
            f"  columns  {checks.listing(columns, most=40)}",
            f"  time     {part['seconds'].sum():.3g} s, last run {part['finished'].max()} UTC",
            *(f"  ! {n} x {reason}" for reason, n in reasons.value_counts().head(10).items()),
        ]
    return "\n".join(lines)
