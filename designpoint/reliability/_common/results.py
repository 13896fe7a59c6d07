"""What the reliability methods return."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from designpoint._core.result import Analysis, result


def index_of(pf: float) -> float:
    """Return the reliability index that belongs to a failure probability."""
    return 0.0 - float(special.ndtri(pf))


@result
class ReliabilityResult(Analysis):
    """A failure probability, with ``beta`` = -Φ⁻¹(``pf``).

    For a model with several outputs, ``modes`` holds each mode's own result, ``shares`` its part of
    the system's failures (a joint failure is split evenly), and ``mode_correlation`` the cosines
    between the directions in which the modes fail.
    """

    pf: float
    beta: float
    modes: Mapping[str, Any] = field(default_factory=dict)
    shares: pd.Series | None = field(default=None, repr=False)
    mode_correlation: pd.DataFrame | None = field(default=None, repr=False)

    def _rows(self) -> dict[str, Any]:
        rows = super()._rows()
        if modes := rows.pop("modes"):
            table = {name: {"pf": mode.pf, "beta": mode.beta} for name, mode in modes.items()}
            rows["modes"] = pd.DataFrame(table).T.assign(share=self.shares)
        return rows


@result
class FormResult(ReliabilityResult):
    """The first-order answer. For a system, the point's fields are those of the leading mode.

    ``alpha`` holds the direction cosines, positive for a variable that adds safety, so the design
    point lies at -β α in standard normal space. ``design_points`` has a row for each one found and
    ``betas`` its index. ``n_check_calls`` is the part of ``n_calls`` spent after the search.

    ``sensitivities`` has the derivatives of β by each ``mean`` and ``std``, and the limit state's
    ``gradient``. Their ``*_normalized`` forms are per relative change and scaled by the largest
    (Su 2001, equations 3.8 to 3.14).
    """

    design_point: pd.Series = field(repr=False)
    alpha: pd.Series = field(repr=False)
    sensitivities: pd.DataFrame = field(repr=False)
    design_points: pd.DataFrame = field(repr=False)
    betas: tuple[float, ...] = field(repr=False)
    n_check_calls: int

    def _rows(self) -> dict[str, Any]:
        return super()._rows() | {"variables": leading(self.design_point, self.alpha)}


def leading(design_point: pd.Series, alpha: pd.Series) -> pd.DataFrame:
    """Tabulate the design point with the most important variables first."""
    table = pd.DataFrame({"design_point": design_point[alpha.index], "alpha": alpha.round(4) + 0.0})
    return table.iloc[np.argsort(-alpha.abs().to_numpy(), kind="stable")]


@result
class SamplingResult(ReliabilityResult):
    """An estimate with its coefficient of variation and 95% ``interval``.

    The interval is one-sided where no failure was seen. ``history`` follows the estimate as the
    calls grow. If the model left points undefined, ``bounds`` counts them as safe and as failed.
    """

    interval: tuple[float, float]
    cov: float
    bounds: tuple[float, float] | None = None
    history: pd.DataFrame = field(repr=False)
