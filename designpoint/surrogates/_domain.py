"""The training range: scaling to it, and noticing points beyond it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from designpoint._core import run_context
from designpoint._core.checks import listing
from designpoint._core.errors import ExtrapolationWarning, warn
from designpoint._core.types import Array

from ._data import require_finite

_OUTSIDE = 1 + 1e-9
_FAR = 1.5  # A quarter of the range beyond either end.
_BLOCK = 40_000  # Numbers in a block, so that it stays in the processor's cache.


class Domain:
    """Maps each variable that varies to [-1, 1], so that no fit depends on units.

    Scaled points are laid out with a row per variable and a column per point.
    """

    def __init__(self, names: Sequence[str], x: Array) -> None:
        self.names = list(names)
        self.lower, self.upper = x.min(axis=0), x.max(axis=0)
        self._center, half = self.lower / 2 + self.upper / 2, self.upper / 2 - self.lower / 2
        self.varies = half > 1e-14 * np.abs(self._center)
        # For a fixed variable, any change beyond round-off is far outside.
        self._half = np.where(self.varies, half, np.maximum(1e-9 * np.abs(self._center), 1e-100))
        self.center, self.half = self._center[self.varies], half[self.varies]
        self.active = [name for name, varies in zip(names, self.varies, strict=True) if varies]
        self._warned = False

    def scale(self, x: Array) -> Array:
        """Scale rows of points, leaving out the fixed variables."""
        return np.ascontiguousarray(((x[:, self.varies] - self.center) / self.half).T)

    def unscale(self, z: Array) -> Array:
        """Return rows of points, for the variables that vary."""
        return np.asarray(self.center + self.half * z.T)

    def blocks(self, x: Array, index: pd.Index) -> Iterator[tuple[slice, Array]]:
        """Yield the points scaled, a block at a time, then report those outside the range."""
        size = max(256, _BLOCK // x.shape[1])
        center, factor = self._center[:, None], 1 / self._half[:, None]
        outside, reach = np.zeros(len(x), dtype=bool), np.zeros(x.shape[1])
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            z = np.subtract(x[rows].T, center, order="C")
            z *= factor
            extent = np.maximum(z.max(axis=1), -z.min(axis=1))
            if not (within := extent <= _OUTSIDE).all():
                if not np.isfinite(extent).all():
                    require_finite(x, self.names, index, "X")
                outside[rows] = (np.abs(z[~within]) > _OUTSIDE).any(axis=0)
                reach = np.maximum(reach, extent)
            yield rows, z if len(self.active) == len(z) else z[self.varies]
        if reach.any():
            self._report(index[outside], reach)

    def _report(self, rows: pd.Index, reach: Array) -> None:
        names = [self.names[i] for i in np.flatnonzero(reach > _OUTSIDE)]
        far = np.flatnonzero(reach > _FAR)
        if run_context.report_outside(rows, names) or self._warned or not far.size:
            return
        self._warned = True
        ranges = [f"{self.names[i]}: {self.lower[i]:.6g} to {self.upper[i]:.6g}" for i in far]
        warn(
            f"The surrogate was asked far outside its training range ({listing(ranges, most=4)}), "
            "where its answers are guesses. Add runs there.",
            ExtrapolationWarning,
        )
