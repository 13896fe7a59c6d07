"""``designpoint design``."""

import argparse
import inspect
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import designpoint as dp
from designpoint._core.errors import InputError
from designpoint._core.tables import csv_text, write_table

from ._common import UsageError, given, numbers, read, require_new, table_options

_DESIGNS = (
    "latin-hypercube",
    "sobol",
    "halton",
    "full-factorial",
    "fractional-factorial",
    "central-composite",
    "box-behnken",
    "n-plus-one",
)
_DESIGN_FLAGS = {
    "n": "-n",
    "rng": "--seed",
    "optimize": "--optimize",
    "levels": "--levels",
    "resolution": "--resolution",
    "kind": "--kind",
}
_FAMILIES = {
    name.lower(): name
    for name in ("Normal", "LogNormal", "Gumbel", "Weibull", "Gamma", "Exponential", "Uniform")
}


def design_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "variables",
        nargs="+",
        metavar="VARIABLE",
        help="t=0.8:1.2 (a range), E=lognormal:mean=2.1e5,cov=0.05 or nu=0.3 (a constant)",
    )
    add("--method", choices=_DESIGNS, help="default: latin-hypercube")
    add("-n", type=int, help="the number of points, for the first three methods")
    add("--seed", dest="rng", type=int, metavar="SEED", help="makes a random design repeatable")
    add("--optimize", action="store_true", default=None, help="spread a Latin hypercube's points")
    add("--levels", type=int, help="levels per variable of a full factorial")
    add("--resolution", type=int, help="of a fractional factorial")
    add("--kind", choices=("inscribed", "circumscribed", "faced"), help="of a central composite")
    add("--extend", type=Path, metavar="TABLE", help="repeat this table, and add -n points to it")
    add("--out", type=Path, help="a new .csv, .tsv or .xlsx file; default: standard output")
    table_options(parser)


def design(arguments: Any) -> None:
    """Write a table of points at which to run the solver."""
    require_new(arguments.out)
    space = _space(arguments.variables)
    if arguments.extend and arguments.method:
        raise UsageError("--extend fills the gaps of any design, and takes no --method.")
    method = "--extend" if arguments.extend else arguments.method or _DESIGNS[0]
    make = getattr(dp.doe, "augment" if arguments.extend else method.replace("-", "_"))
    takes, options = inspect.signature(make).parameters, given(arguments, list(_DESIGN_FLAGS))
    for name, flag in _DESIGN_FLAGS.items():
        if name in options and name not in takes:
            raise UsageError(f"{flag} does not apply to {method}.")
        if name not in options and name in takes and takes[name].default is takes[name].empty:
            raise UsageError(f"{method} needs {flag}.")
    if arguments.extend:
        old = read(arguments.extend, arguments)
        points = numbers(old, list(space), arguments.extend)
        new = make(space, points, **options).iloc[len(old) :]
        table = pd.concat([old, new], ignore_index=True)
    else:
        table = make(space, **options)
    if arguments.out:
        write_table(table, arguments.out)
    else:
        sys.stdout.write(csv_text(table))


def _space(specifications: list[str]) -> Any:
    variables: dict[str, Any] = {}
    for text in specifications:
        name, _, value = text.partition("=")
        if name in variables:
            raise InputError(f"The variable {name!r} is given twice.")
        try:
            variables[name] = _variable(value if name else "")
        except InputError as error:
            raise InputError(f"Variable {name!r}: {error}") from None
        except (TypeError, ValueError):
            raise UsageError(
                f"Cannot read the variable {text!r}. Write t=0.8:1.2, nu=0.3 or "
                f"E=FAMILY:mean=2.1e5,cov=0.05, with one of {', '.join(_FAMILIES)}."
            ) from None
    # The n + 1 design fits itself into a box, but matches the moments of random inputs.
    box = all(isinstance(value, dp.Uniform | float) for value in variables.values())
    return variables if box else dp.Inputs(variables)


def _variable(text: str) -> Any:
    first, colon, rest = text.partition(":")
    if first.lower() in _FAMILIES:
        pairs = (item.split("=") for item in rest.split(","))
        family = getattr(dp, _FAMILIES[first.lower()])
        return family(**{key.strip(): float(value) for key, value in pairs})
    return dp.Uniform(float(first), float(rest)) if colon else float(first)
