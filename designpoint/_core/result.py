"""The base of every result: frozen, printable and convertible to JSON."""

import dataclasses
import html
import math
import textwrap
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

T = TypeVar("T")
_MAX_ROWS = 12

Status: TypeAlias = Literal["converged", "budget", "stalled", "failed_runs", "unverified"]
"""Why an analysis ended. docs/architecture.md defines each."""


def combined_status(*statuses: Status) -> Status:
    """Return the status of a whole from those of its parts: the first that did not converge."""
    return next((status for status in statuses if status != "converged"), "converged")


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def result(cls: type[T]) -> type[T]:
    """Make a subclass of `Result` a frozen dataclass that keeps the base's printing."""
    return dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)


@result
class Result:
    """A frozen record that prints as a short table.

    A field declared with ``field(repr=False)`` is not printed. One whose name starts with an
    underscore, or that has ``metadata={"json": False}``, is left out of `to_dict` too.
    """

    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Derive ``converged`` from ``status``. Nothing else in the library sets it."""
        fields = vars(self)
        if "converged" in fields:
            # With dataclasses.replace, a user can withdraw the claim but cannot make it.
            if fields["status"] == "converged" and not fields["converged"]:
                fields["status"] = "unverified"
            fields["converged"] = fields["status"] == "converged"

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as valid JSON: ``"inf"`` for infinity, ``None`` for undefined."""
        return {item.name: jsonable(getattr(self, item.name)) for item in self._fields()}

    def _fields(self) -> list[dataclasses.Field[Any]]:
        return [
            item
            for item in dataclasses.fields(self)
            if not item.name.startswith("_") and item.metadata.get("json", True)
        ]

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> dict[str, Any]:
        """Return what is printed, by label."""
        silent = ("notes", "status") if getattr(self, "converged", False) else ("notes",)
        names = [item.name for item in self._fields() if item.repr and item.name not in silent]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows), default=0)
        lines = [self._title()]
        for label, value in rows.items():
            text = as_text(value)
            if "\n" in text:
                lines += [f"  {label}", textwrap.indent(text, "    ")]
            else:
                lines.append(f"  {label:<{width}}  {text}")
        for note in self.notes:
            lines.append(textwrap.fill(note, 98, initial_indent="  ! ", subsequent_indent="    "))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th>"
            f"<td {left}><pre>{html.escape(as_text(value))}</pre></td></tr>"
            for label, value in self._rows().items()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>{notes}"


@result
class Analysis(Result):
    """The result of running a model.

    ``n_calls`` counts the points evaluated, ``n_runs`` the solver runs not served from a store.
    ``status`` is "converged", "budget", "stalled", "failed_runs" or "unverified", and ``converged``
    says whether it is the first.
    """

    method: str
    n_calls: int
    n_runs: int
    status: Status = "converged"
    converged: bool = True

    def _title(self) -> str:
        return self.method

    def _rows(self) -> dict[str, Any]:
        rows = super()._rows()
        rows.pop("method", None)
        last = {k: rows.pop(k) for k in ("n_calls", "n_runs", "converged", "status") if k in rows}
        return rows | last


def as_text(value: Any) -> str:
    """Format one value of a result for a person."""
    if isinstance(value, float | np.floating):
        return "undefined" if math.isnan(value) else f"{value:.6g}"
    if isinstance(value, pd.Series | pd.DataFrame):
        text = value.head(_MAX_ROWS).to_string(float_format=as_text, na_rep="undefined")
        rest = len(value) - _MAX_ROWS
        if isinstance(value, pd.Series) and len(value) == 1:
            return f"{value.index[0]}: {as_text(value.iloc[0])}"
        return str(text) + (f"\n... and {rest} more" if rest > 0 else "")
    if isinstance(value, Mapping):
        return as_text(pd.Series({key: as_text(item) for key, item in value.items()}, dtype=object))
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=_MAX_ROWS**2)
    if isinstance(value, tuple | list):
        return "(" + ", ".join(map(as_text, value)) + ")"
    return str(value)


def jsonable(value: Any) -> Any:
    """Convert ``value`` to what ``json.dumps(..., allow_nan=False)`` accepts."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, pd.DataFrame):
        # A default index carries nothing; any other holds the names of the rows.
        plain = isinstance(value.index, pd.RangeIndex)
        return jsonable(value.to_dict(orient="list" if plain else "dict"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return jsonable(value.tolist())
    if isinstance(value, tuple | list):
        return [jsonable(item) for item in value]
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict())
    return None if value is pd.NA else str(value)
