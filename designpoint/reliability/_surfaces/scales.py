"""An output's runs, and the scales of inputs and output on which a surface is fitted to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from designpoint._core.types import Array

_LINEAR_BELOW = 0.05
"""The logarithm of a smaller ratio is continued by its tangent, so any value can be warped."""
_SAME_SIZE = 4.0
"""Pieces whose slopes are within this factor of the typical one are taken to share their units."""
_RIDGE = 1e-6


def warp(values: Array, rate: Array | float, least: Array | float = _LINEAR_BELOW) -> Array:
    """Return log(1 + rate × values) / rate, which keeps the sign and the slope at 0.

    With the right rate, a margin such as capacity / demand - 1 becomes the ratio's logarithm. It
    is linear below the ratio ``least``.
    """
    rate = np.where(rate == 0, 1e-100, rate)
    inside = np.maximum(rate * values, least - 1)
    return np.asarray((np.log1p(inside) + (rate * values - inside) / least) / rate)


class Coordinates(Protocol):
    """A map from the user's units to those in which a typical slope is 1."""

    def scale(self, x: Array, logarithmic: bool) -> Array: ...


class Region(NamedTuple):
    """The box in which a surface should be accurate, in the user's units."""

    center: Array
    extent: Array

    def scale(self, x: Array, logarithmic: bool) -> Array:
        """Return coordinates from -1 to 1 in the box. Only a variable far from 0 can be logged."""
        offsets = x - self.center
        if logarithmic:
            apart = np.abs(self.center) > self.extent
            offsets = warp(offsets, apart / np.where(apart, self.center, 1))
        return np.asarray(offsets / self.extent)

    def distance(self, x: Array) -> Array:
        """Return the least multiple of the box that holds each point.

        Beyond the box and towards 0, ratios count: a hundredth of a size is far from it.
        """
        edge = np.abs(self.scale(self.center - np.sign(self.center) * self.extent, True))
        linear, logarithmic = (
            np.abs(self.scale(x, False)),
            np.abs(self.scale(x, True)) / np.where(edge, edge, 1),
        )
        return np.asarray(np.maximum(linear, logarithmic).max(axis=1))


@dataclass(frozen=True)
class Runs:
    """One output's runs, by their ``numbers``. ``outside`` says how far each is from the region.

    Runs with the same one of ``stencils``, unless that is -1, were made close together.
    """

    region: Coordinates
    numbers: Array
    stencils: Array
    x: Array
    y: Array
    outside: Array
    noisy: bool | None

    def pole_offsets(self, sign: float) -> Array:
        """Return the logarithms of how far beyond the runs a pole is tried, in their spread."""
        return np.arange(-15.0, 6.1, 1.5)

    @cached_property
    def weights(self) -> Array:
        return np.asarray(1 / (1 + self.outside**4))

    @cached_property
    def spread(self) -> float:
        """The size of the output's changes within the region."""
        mean = np.average(self.y, weights=self.weights)
        return float(np.average(np.abs(self.y - mean), weights=self.weights)) or 1.0

    def warp(self, y: Array, rate: float) -> Array:
        """Warp any values of the output, by a logarithm as far as these runs reach."""
        return warp(y, rate, min(_LINEAR_BELOW, max(float((1 + rate * self.y).min()) / 2, 1e-12)))

    def planes(self, y: Array, pieces: Array, logarithmic: bool) -> Array:
        """Fit a plane to each piece's ``y``: a row of its value at the centre, and its slopes."""
        t, planes = self.region.scale(self.x, logarithmic), []
        for piece in np.unique(pieces):
            weights = self.weights * (pieces == piece)
            middle, mean = weights @ t / weights.sum(), weights @ y / weights.sum()
            normal = (t - middle).T * weights @ (t - middle) + _RIDGE * np.eye(t.shape[1])
            slopes = np.linalg.solve(normal, (t - middle).T @ (weights * (y - mean)))
            planes.append(np.r_[mean - middle @ slopes, slopes])
        return np.array(planes)

    def sizes(self, pieces: Array, rate: float, logarithmic: bool) -> Array:
        """Return the unit of each piece: the least of a force and a stress has two."""
        counts = np.unique(pieces, return_counts=True)[1]
        slopes = np.linalg.norm(
            self.planes(self.warp(self.y, rate), pieces, logarithmic)[:, 1:], axis=1
        )
        if (known := (counts > self.x.shape[1] / 2) & (slopes > 0)).sum() < 2:
            return np.ones(len(counts))
        logs = np.log(np.where(known, slopes, 1))
        logs = known * (logs - np.median(logs[known]))
        return np.asarray(np.exp(logs - logs.clip(-np.log(_SAME_SIZE), np.log(_SAME_SIZE))))
