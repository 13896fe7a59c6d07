"""What the optimisers return."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import pandas as pd

from designpoint._core.result import Analysis, Result, result
from designpoint.reliability import SamplingResult


@result
class ModeResult(Result):
    """One failure mode of the final design. ``target`` is None in a search for reliability.

    ``checked`` says that ``beta`` was found on the true model at the mode's design point. Otherwise
    it is an estimate, which saves runs on a mode that does not decide the design. ``noise`` is
    the standard deviation of the output's noise or rounding, and 0 if none was seen.
    """

    beta: float
    pf: float
    target: float | None
    active: bool
    checked: bool
    noise: float = field(default=0.0, repr=False)
    design_point: pd.Series = field(repr=False)
    alpha: pd.Series = field(repr=False)


@result
class OptimizationResult(Analysis):
    """The best ``design`` found.

    ``beta`` and ``pf`` are those of its weakest mode by FORM or, for ``target="probability"``, the
    true ones of all modes in series, with a 95% ``interval`` of ``pf``. ``system_beta`` is the
    index of all modes in series for either target.

    ``feasible`` says that a check found it to meet every target and constraint, and ``converged``
    that it is an optimum too; ``status`` says why not. ``active`` names the modes, constraints and
    bounds that hold it back. ``history`` has a row for each design on the way. ``sampling`` is the
    result of ``check="sampling"``. ``surrogate`` is the method's own.
    """

    design: pd.Series
    cost: float | None
    beta: float
    pf: float
    interval: tuple[float, float] | None = None
    system_beta: float = math.nan
    feasible: bool
    active: tuple[str, ...]
    modes: Mapping[str, ModeResult]
    history: pd.DataFrame = field(repr=False)
    sampling: SamplingResult | None = field(default=None, repr=False)
    surrogate: Any = field(default=None, repr=False, metadata={"json": False})

    def _rows(self) -> dict[str, Any]:
        rows = super()._rows()
        if len(self.modes) == 1:
            del rows["modes"]
        else:
            columns = ["beta", "target", "active", "checked"]
            table = [[getattr(mode, name) for name in columns] for mode in self.modes.values()]
            rows["modes"] = pd.DataFrame(table, list(self.modes), columns).dropna(axis=1, how="all")
        return rows


def history_table(rows: list[list[Any]], figures: list[str], names: list[str]) -> pd.DataFrame:
    """Build a history in which a design variable cannot hide a figure of the same name."""
    own = [f"{name} (design)" if name in figures else name for name in names]
    return pd.DataFrame(rows, columns=figures + own)
