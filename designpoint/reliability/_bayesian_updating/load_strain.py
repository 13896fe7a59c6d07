"""The normalised load-strain curve, which carries a buckling test over to strength."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.probability._samples import as_sample

_MAX_POINTS = 200
_RIPPLE = 0.05  # A smaller dip in the load does not end the rise.
_POOR_FIT = 0.01


@result
class LoadStrainCurve(Result):
    """Load over buckling load as a function of strain over the strain at buckling.

    ``surrogate`` is the Kriging fit, from the column ``strain_ratio``.
    """

    buckling_load: float
    buckling_strain: float
    strain_ratios: tuple[float, float]
    surrogate: Any = field(repr=False, metadata={"json": False})

    def load_at(self, strain: Any, *, buckling_load: Any, buckling_strain: Any) -> Any:
        """Return the load at ``strain`` of structures that buckle at the given load and strain."""
        ratio = np.divide(strain, buckling_strain)
        if np.any(ratio < 0):
            raise InputError("strain and buckling_strain must have the same sign.")
        # With the rows' labels kept, an analysis learns which of them leave the curve.
        frame = pd.DataFrame({"strain_ratio": ratio if np.ndim(ratio) else [ratio]})
        fraction = self.surrogate.predict(frame)
        return buckling_load * (fraction if np.ndim(ratio) else float(fraction[0]))


def load_strain_curve(
    strain: ArrayLike, load: ArrayLike, *, buckling_load: float | None = None
) -> LoadStrainCurve:
    """Fit Kriging to one calculated load-strain history, normalised by its buckling point.

    Park, Kim and Haftka, equations 5 and 6: all articles of a design are taken to share the
    normalised curve, so correcting the buckling point corrects the load at the ultimate strain.
    The strain must grow along the history, and should pass the ultimate strain.
    ``buckling_load`` defaults to the first peak of the load, if that is also the highest.
    """
    # Loaded here, because scikit-learn takes a second to import.
    from designpoint.surrogates import Kriging, validate

    strains = as_sample(strain, minimum=4, label="strain")
    loads = as_sample(load, minimum=4, label="load")
    if len(strains) != len(loads):
        raise InputError(f"There are {len(strains)} strains but {len(loads)} loads.")
    steps = np.diff(strains) * np.sign(strains[-1])
    if (steps <= 0).any():
        raise InputError(
            f"The strain must grow in size along the history, but it does not after point "
            f"{(steps <= 0).argmax()}. Cut the history there."
        )
    critical, position = _buckling_point(loads, buckling_load)
    at_buckling = float(np.interp(position, np.arange(len(strains)), strains))
    # Kriging's cost grows with the cube of the points, and a solver may print thousands.
    spread = np.linspace(0, len(loads) - 1, _MAX_POINTS)
    kept = np.unique(np.append(spread, position).round().astype(int))
    ratios = pd.DataFrame({"strain_ratio": strains[kept] / at_buckling})
    surrogate = Kriging(trend="linear").fit(ratios, loads[kept] / critical)
    notes = []
    if (error := validate(surrogate).rmse) > _POOR_FIT:
        notes.append(
            f"Between its points the curve is uncertain by about {error:.1%} of the buckling "
            "load. Give the history in finer steps."
        )
    return LoadStrainCurve(
        buckling_load=critical,
        buckling_strain=at_buckling,
        strain_ratios=(float(strains[0] / at_buckling), float(strains[-1] / at_buckling)),
        surrogate=surrogate,
        notes=tuple(notes),
    )


def _buckling_point(loads: Array, given: float | None) -> tuple[float, float]:
    """Return the buckling load, and the fractional index at which the history first reaches it."""
    size = loads * np.sign(loads[np.abs(loads).argmax()])
    highest = np.maximum.accumulate(size)
    if given is None:
        falls = np.flatnonzero(size < highest)
        if not len(falls):
            raise InputError("The load has no peak, so give buckling_load.")
        if size[peak := int(falls[0]) - 1] < highest[-1]:
            raise InputError(
                f"The load first peaks at {loads[peak]:g} and later passes that. Buckling and "
                "noise look alike here, so give buckling_load."
            )
        given = loads[peak]
    critical = checks.finite("buckling_load", given)
    rise = loads[np.cumsum(highest - size > _RIPPLE * highest[-1]) == 0]
    ratios = rise / (critical or np.nan)
    if not ratios[0] < 1 <= ratios.max():
        raise InputError(
            f"The buckling load {critical:g} must lie on the history's rise, from {loads[0]:g} "
            f"to {rise[np.abs(rise).argmax()]:g}."
        )
    i = int((ratios >= 1).argmax())
    return critical, float(np.interp(1, ratios[i - 1 : i + 1], [i - 1, i]))
