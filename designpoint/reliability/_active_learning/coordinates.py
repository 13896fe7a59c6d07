"""The coordinates in which a limit state is learnt."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from designpoint._core.types import Array
from designpoint.probability import Inputs
from designpoint.reliability._surfaces.scales import warp

_REACH = 3.0
"""A coordinate's unit is this many standard deviations, or more among many variables, so that two
runs always lie a few units apart."""
_TAIL = 5.0
"""A variable has a logarithm if it keeps its sign this many standard deviations out."""


@dataclass(frozen=True)
class Frame:
    """The variables or their logarithms, in units of their scatter, and perhaps rotated.

    A sum of loads is a plane in the first and a power law in the second. Standard normal space
    would bend both.
    """

    medians: Array
    rates: Array
    least: Array
    units: tuple[Array, Array]
    reach: float
    axes: Array | None = None

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        scores = [0, -_TAIL, _TAIL, -_REACH, _REACH]
        x = np.transpose([marginal.from_standard(scores) for marginal in inputs.marginals.values()])
        medians, offsets = x[0], x[1:] - x[0]
        apart = (x[1:3] * medians > 0).all(axis=0)
        rates = apart / np.where(apart, medians, 1)
        least = np.minimum(1 + (rates * offsets[:2]).min(axis=0), 0.5) / 2
        wider = max(1, (inputs.dimension / 10) ** 0.5)

        def unit(ends: Array) -> Array:
            # A switch that is seldom on shows only far out, if at all.
            usual, far = (ends[3] - ends[2]) / 2, ends[1] - ends[0]
            return np.asarray(wider * np.where(usual, usual, np.where(far, far, 1)))

        return cls(
            medians,
            rates,
            least,
            (unit(offsets), unit(warp(offsets, rates, least))),
            wider * _REACH,
        )

    def scale(self, x: Array, logarithmic: bool) -> Array:
        offsets = x - self.medians
        if logarithmic and self.rates.any():
            offsets = warp(offsets, self.rates, self.least)
        t = offsets / self.units[logarithmic]
        return np.asarray(t if self.axes is None else t @ self.axes)

    def aligned(self, slopes: Array) -> tuple[Self, Array]:
        """Turn the axes onto the active subspace of gradients, and return their size along each."""
        variances, axes = np.linalg.eigh(slopes.T @ slopes)
        axes = axes[:, ::-1] if self.axes is None else self.axes @ axes[:, ::-1]
        return replace(self, axes=axes), np.sqrt(variances[::-1].clip(0))
