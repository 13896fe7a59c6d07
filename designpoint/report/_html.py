"""Pieces of HTML. Whatever came from the user passes through `escape` here."""

import base64
import html
import io
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from designpoint._core.result import as_text

MAX_ROWS, MAX_COLUMNS = 500, 60
_OPEN_ROWS = 15
_DPI = 160
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f\ud800-\udfff]")


def escape(value: Any) -> str:
    """Return text that a browser shows as it is written."""
    return html.escape(_CONTROL.sub("\ufffd", str(value)))


def tag(name: str, value: Any, kind: str = "") -> str:
    """Return an element that holds ``value`` as text."""
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(value)}</{name}>"


def paragraphs(words: str) -> str:
    """Return plain text, in which a blank line starts a paragraph."""
    return "".join(tag("p", part.strip("\n"), "text") for part in re.split(r"\n\s*\n", words))


def notes(lines: Iterable[str]) -> str:
    """Return remarks that the reader must not miss."""
    return "".join(tag("p", line, "note") for line in lines)


def fields(rows: Mapping[Any, Any]) -> str:
    """Return labelled values: the single ones as one table, and then each table by itself."""
    large = {k: v for k, v in rows.items() if isinstance(v, pd.DataFrame | pd.Series)}
    lines = "".join(
        f"<tr>{tag('th', label)}{tag('td', text(value))}</tr>"
        for label, value in rows.items()
        if label not in large
    )
    single = f"<div class=table><table class=fields>{lines}</table></div>" if lines else ""
    tables = "".join(table(value, label) for label, value in large.items())
    return f"<div class=tables>{single}{tables}</div>"


def table(data: pd.DataFrame | pd.Series, caption: Any = "") -> str:
    """Return a table. A long one scrolls, and a very long one is cut and says so."""
    frame = data.to_frame("" if data.name is None else data.name) if data.ndim == 1 else data
    shown = frame.iloc[:MAX_ROWS, :MAX_COLUMNS]
    corner = ", ".join(str(name) for name in frame.index.names if name is not None)
    kinds = ["" if dtype.kind in "iufc" else "text" for dtype in shown.infer_objects().dtypes]
    labels = zip([corner, *shown.columns], ["text", *kinds], strict=True)
    head = "".join(tag("th", _label(name), kind) for name, kind in labels)
    head = f"<thead><tr>{head}</tr></thead>" if corner or any(map(str, shown.columns)) else ""
    body = "".join(
        f"<tr>{tag('th', _label(label))}{''.join(map(_cell, row, kinds))}</tr>"
        for label, *row in shown.itertuples(name=None)
    )
    sizes = zip(("rows", "columns"), shown.shape, frame.shape, strict=True)
    about = [f"the first {n} of {total:,} {what}" for what, n, total in sizes if n < total]
    long = len(shown) > _OPEN_ROWS
    if not about and (long or frame.empty):
        about = [f"{len(frame)} rows"]
    title = ", ".join(filter(None, [str(caption), *about]))
    return (
        f"<div class=table>{tag('p', title, 'caption') if title else ''}"
        f'<div class="scroll{" long" * long}">'
        f"<table>{head}<tbody>{body}</tbody></table></div></div>"
    )


def image(figure: Figure, caption: str = "", description: str = "") -> str:
    """Return the figure as an embedded picture."""
    # PNG, since its size is bounded and it can hold neither links nor scripts.
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight", facecolor="white")
    data = buffer.getvalue()
    width = int.from_bytes(data[16:20]) * 96 // _DPI
    return (
        f'<figure><img alt="{escape(description or caption)}" width={width} '
        f'src="data:image/png;base64,{base64.b64encode(data).decode()}">'
        f"{tag('figcaption', caption) if caption else ''}</figure>"
    )


def _label(label: Any) -> str:
    return ", ".join(map(text, label)) if isinstance(label, tuple) else text(label)


def _cell(value: Any, kind: str) -> str:
    number = isinstance(value, numbers.Number)
    missing = value is None or value is pd.NA or value is pd.NaT or (number and value != value)
    return tag("td", "–" if missing else text(value), kind)


def text(value: Any) -> str:
    """Format one value for a person."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating) and 0.999 < value < 1 - 1e-13:
        # Six digits would round a reliability up to 1.
        return f"{value:.{min(4 - int(np.log10(1 - float(value))), 15)}g}"
    if isinstance(value, tuple | list) and all(isinstance(item, str) for item in value):
        return ", ".join(value) or "none"
    return as_text(value)
