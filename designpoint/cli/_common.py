"""What the commands share: messages, and the tables and files that they read and write."""

import argparse
import re
import sys
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import FileFormatError, InputError
from designpoint._core.tables import read_table
from designpoint.solvers import read_store

_TABLE_OPTIONS = ("sheet", "encoding", "separator", "decimal", "header_row", "names", "text")
_KEYWORD = re.compile(rf"\b({'|'.join(_TABLE_OPTIONS)})=")


class UsageError(InputError):
    """The command was typed wrongly."""


def say(kind: str, message: object) -> None:
    """Write one line to standard error."""
    print(f"designpoint: {kind}:", *str(message).split(), file=sys.stderr)


def given(arguments: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return those of the options that the user set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def table_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `read_table`."""
    add = parser.add_argument_group("for a table that is ambiguous").add_argument
    add("--sheet", help="the worksheet of an xlsx file")
    add("--encoding", help="such as cp1250")
    add("--separator", type=lambda text: "\t" if text in ("tab", r"\t") else text)
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--header-row", type=int, metavar="ROW", help="counted from 1")
    add("--names", nargs="+", metavar="COLUMN", help="for a table without a header")
    add("--text", nargs="+", metavar="COLUMN", help="columns that are not numbers")


def read(path: Path, arguments: Any) -> pd.DataFrame:
    """Read a table or a run store. Advice names the command's options, not the function's."""
    # Looking into a pipe would use up its first bytes.
    if path.is_file() and file_kind(path) == "store":
        return read_store(path)
    try:
        with warnings.catch_warnings(record=True) as caught:
            table = read_table(path, **given(arguments, _TABLE_OPTIONS))
    except FileFormatError as error:
        raise FileFormatError(_with_flags(error)) from None
    for warning in caught:
        say("warning", _with_flags(warning.message))
    return table


def _with_flags(message: object) -> str:
    advice = _KEYWORD.sub(lambda match: f"--{match[1].replace('_', '-')} ", str(message))
    return re.sub(" +([.,)])", r"\1", advice)


def file_kind(path: Path) -> str | None:
    """Tell a run store and a model file from anything else, by their content."""
    with path.open("rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return "store"
    if not start.startswith(b"PK"):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            return "model" if "model.json" in archive.namelist() else None
    except zipfile.BadZipFile:
        return "model" if path.suffix == ".dpm" else None


def holds_data(path: Path | None) -> bool:
    """Whether writing there would destroy something."""
    return path is not None and path.is_file() and path.stat().st_size > 0


def require_new(path: Path | None) -> None:
    """Refuse to replace a table, into which results may have been typed."""
    if holds_data(path):
        raise InputError(f"{path} exists, and may hold results. Remove it or choose another --out.")


def numbers(table: pd.DataFrame, names: Sequence[str], path: Path) -> pd.DataFrame:
    """Return some columns, or say where one holds no finite number. Rows go by their index."""
    require_columns(table, names, path)
    values = table[list(names)].apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(values.to_numpy()))[:1]:
        cell, label = table[names[column]].tolist()[row], table.index[row]
        place = f"row {label!r}" if isinstance(label, str) else f"data row {label + 1}"
        cause = "the cell holds no number" if pd.isna(cell) else f"{cell!r} is no finite number"
        raise InputError(f"{path}, {place}, column {names[column]!r}: {cause}.")
    return values


def respell(table: pd.DataFrame, names: Sequence[str], path: Path) -> pd.DataFrame:
    """Give these names to columns that differ only in capitals, if there is no choice."""
    for name in names:
        alike = [other for other in table.columns if other.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in names:
            # E and e, or t and T, can be different quantities, so this is never done quietly.
            say("warning", f"{path} has no column {name!r}. Taking {alike[0]!r} for it.")
            table = table.rename(columns={alike[0]: name})
    return table


def require_columns(table: pd.DataFrame, names: Sequence[str], path: Path) -> None:
    """Refuse a table that lacks one of these columns."""
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(
            f"{path} has no column {checks.listing(missing)}; it has "
            f"{checks.listing(table.columns, most=40)}."
        )
