"""Reading a table of numbers in which the place of a cell is its meaning."""

import math
import os

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import FileFormatError
from designpoint._core.types import Array

from ._columns import build_frame
from ._layout import Layout, check_shape
from ._numbers import is_number, parse
from ._read import read_file, split_file
from ._row_kinds import is_comment, used_width
from ._sources import Row


def read_matrix(path: str | os.PathLike[str], *, decimal: str | None = None) -> Array:
    """Read a full grid of numbers without labels, in any form that `read_table` takes."""
    checks.one_of("decimal", decimal, (None, ".", ","))
    data, title = read_file(path)
    layout, separator = split_file(data, title, lambda rows, _: _grid(rows, title))
    for number, cells in layout.body:
        for i in layout.names:
            if not any(
                math.isfinite(x) for mark in ".," if (x := parse(cells[i], mark)) is not None
            ):
                raise FileFormatError(
                    f"{title}, row {number}, column {i + 1}: {cells[i]!r} is not a finite number."
                )
    values = np.asarray(build_frame(layout, title, separator, decimal, set()), dtype=float)
    if separator == "," and values.shape[1] == 2 and (values % 1 == 0).all():
        raise FileFormatError(f"{title} may be one column with decimal commas. Use decimal points.")
    for kind, line in (("row", values[0]), ("column", values[:, 0])):
        if len(line) > 2 and line[0] in (0, 1) and (np.diff(line) == 1).all():
            raise FileFormatError(f"{title}: the first {kind} only counts. Remove these labels.")
    return values


def _grid(rows: list[Row], title: str) -> Layout:
    """Skip the titles, but not a damaged first row: that would shift all the others."""
    body = [row for row in rows if not is_comment(row, [0])]
    while body and 2 * sum(map(is_number, body[0].cells)) < used_width(body[0].cells):
        del body[0]
    if not body:
        raise FileFormatError(f"{title} has no rows of numbers.")
    names = [str(i + 1) for i in range(max(used_width(row.cells) for row in body))]
    return Layout(check_shape(names, body, title), body)
