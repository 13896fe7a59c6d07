"""Imperfections that others have measured, from their tables of Fourier coefficients."""

import os

import numpy as np

from designpoint._core import checks
from designpoint._core.errors import FileFormatError, warn
from designpoint._core.tables import read_matrix

from .fourier_series import ImperfectionField


def read_imperfection(
    cos: str | os.PathLike[str],
    sin: str | os.PathLike[str] | None = None,
    *,
    length: float,
    scale: float,
    positive: str,
    form: str = "cosine",
    width: float | None = None,
    decimal: str | None = None,
) -> ImperfectionField:
    """Read a field from tables of its coefficients, with a row per k and a column per l from 0.

    Parameters
    ----------
    cos, sin : path
        The tables of cos lθ and of sin lθ, often called A and B, without labels. A panel and the
        multi-mode form have no ``sin``.
    length, form, width
        As for `ImperfectionField`.
    scale : float
        The length that a coefficient of 1 stands for. Authors use the wall thickness, or twice or
        four times that, and a file does not say which.
    positive : {"inward", "outward"}
        The direction in which the tables count the deviation.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.

    Returns
    -------
    ImperfectionField
        Outward positive, and without the term (0, 0), which is the scan's reference radius and not
        a shape. A note gives its size.

    Examples
    --------
    >>> import numpy as np
    >>> np.savetxt("A.txt", [[2.9, 0.0, 0.6], [0.0, 0.1, 0.0]])
    >>> np.savetxt("B.txt", [[0.0, 0.0, 0.8], [0.0, 0.0, 0.0]])
    >>> field = dp.composites.read_imperfection(
    ...     "A.txt", "B.txt", length=510, scale=0.5, positive="inward"
    ... )
    >>> round(field.coefficients.loc[(0, 2), "amplitude"].item(), 6)
    0.5
    """
    checks.one_of("positive", positive, ("inward", "outward"))
    outward = checks.positive("scale", scale) * (1 if positive == "outward" else -1)
    a = outward * read_matrix(cos, decimal=decimal)
    if sin is None and form in ("cosine", "sine"):
        warn("Without a table of sin terms, the field is symmetric about θ = 0.")
    b = np.zeros(a.shape) if sin is None else outward * read_matrix(sin, decimal=decimal)
    if a.shape != b.shape:
        raise FileFormatError(
            f"The cos table has {len(a)} rows of {a.shape[1]} numbers, but the sin table has "
            f"{len(b)} of {b.shape[1]}."
        )
    if np.abs(b[:, 0]).max() > 1e-9 * np.abs(b).max():
        raise FileFormatError(
            "The first column of the sin table must be zero, since it belongs to l = 0. Are the "
            "tables swapped, or their rows and columns?"
        )
    offset, a[0, 0], b[:, 0] = a[0, 0], 0, 0
    notes = (f"A uniform deviation of {offset:.4g} outward is left out.",) if offset else ()
    return ImperfectionField(cos=a, sin=b, length=length, form=form, width=width, notes=notes)
