"""A design as the surfaces see it, when each mode has an output for each discrete case.

The constraint is still a quantile of the least piece. Each point of the sample belongs to one case,
carries that case's probability in its weight, and sees only that case's pieces.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from designpoint._core.types import Array
from designpoint.optimization._nlp.slsqp import Jacobian, Rows, differences
from designpoint.optimization._rbdo.cases import CaseModel
from designpoint.optimization._rbdo.goal import Iterate
from designpoint.optimization._rbdo.target_points import joined_cases

from .assessment import SAMPLED, Assessment
from .series_system import Sample, mixture_sample

_FEWEST = 6
"""The least likely case to fail still gets 2 to minus this power of the sample."""
_NEAR = 0.5
"""The sample is drawn for the target, so an index further than this from it is of first order."""
_FLAT, _CLEAR = 1e-3, 0.5
"""A piece has no random variation if its slope is less than the first part of its scale. It is then
kept one scale above 0, and counts as safe above the second: its surface has round-off."""
_STEP = 1e-4


@dataclass(frozen=True)
class CaseAssessment(Assessment):
    """``target_betas``, ``outputs`` and ``output_iterate`` are by case; ``iterate`` is by mode."""

    model: CaseModel

    @cached_property
    def _n_modes(self) -> int:
        return len(self.goal.targets)

    @cached_property
    def _cases(self) -> Array:
        """The case of each piece."""
        return self.surfaces.outputs // self._n_modes

    @cached_property
    def _mode_groups(self) -> list[Array]:
        modes = self.surfaces.outputs % self._n_modes
        return [np.flatnonzero(modes == mode) for mode in range(self._n_modes)]

    @cached_property
    def groups(self) -> list[Array]:
        return self._mode_groups if self.goal.target == "modes" else [np.arange(len(self._cases))]

    @cached_property
    def _distances(self) -> Array:
        """The first-order index of each target point, given its case."""
        return np.asarray(self.radii + self.measures)

    @cached_property
    def _flat(self) -> Array:
        return np.asarray(np.linalg.norm(self.slopes, axis=1) < _FLAT * self.points.scales)

    def _first_order(self, pieces: Array, level: float) -> float:
        """Return the index of the event that one of ``pieces`` is below ``level``."""
        betas = np.full((self.model.n_cases, len(self._cases)), np.inf)
        betas[self._cases[pieces], pieces] = self._distances[self.lowest[pieces]] - level
        return self.model.total_beta(self.z, betas)

    @cached_property
    def _first_order_levels(self) -> Array:
        """The quantile of each group, if its pieces were planes."""
        levels = []
        for pieces, beta in zip(self.groups, self.goal.target_betas, strict=False):
            distances = self._distances[self.lowest[pieces]]
            ends = distances.min() - 25, distances.max() + 8

            def above(level: float, pieces: Array = pieces, beta: float = beta) -> float:
                return self._first_order(pieces, level) - beta

            if above(ends[0]) > 0 > above(ends[1]):
                levels.append(optimize.brentq(above, *ends, xtol=1e-6, maxiter=500))
            else:
                levels.append(distances.min() - beta)
        return np.array(levels)

    @cached_property
    def surpluses(self) -> Array:
        """A quantile moves further than β does, most of all where a rare case fails for certain."""
        rows = zip(
            self.groups,
            self._first_order_levels - self.levels,
            self.goal.target_betas,
            strict=False,
        )
        return np.array([self._first_order(pieces, level) - beta for pieces, level, beta in rows])

    @cached_property
    def _at_quantile(self) -> tuple[Array, Array]:
        """Each target point's index at its group's quantile, and its part of that probability."""
        distances, shares = self._distances.copy(), np.empty(len(self._distances))
        chances = self.model.probabilities(self.z)[self._cases[self.points.modes]] + 1e-300
        for pieces, level in zip(self.groups, self._first_order_levels, strict=True):
            own = np.isin(self.points.modes, pieces)
            distances[own] -= level
            shares[own] = special.softmax(np.log(chances[own]) + special.log_ndtr(-distances[own]))
        return distances, shares

    @cached_property
    def excess(self) -> Array:
        distances = self._at_quantile[0]
        chances = self.model.probabilities(self.z)[self._cases[self.points.modes]] + 1e-300
        # What counts is the probability near the limit state, which is small in a case that all
        # but surely fails too.
        above = -special.ndtri_exp(np.log(chances) + special.log_ndtr(-np.abs(distances)))
        excess = np.empty(len(above))
        for pieces, level in zip(self.groups, self.surpluses - min(self.surplus, 0), strict=True):
            own = np.isin(self.points.modes, pieces)
            excess[own] = above[own] - above[own].min() + max(level, 0)
        return excess

    @cached_property
    def sample(self) -> Sample:
        (distances, shares), rows, parts = self._at_quantile, self.lowest, []
        centers = distances.clip(0, self.radii.max(initial=0) + SAMPLED)
        centers = centers[:, None] * self.points.directions
        chances = self.model.probabilities(self.z)
        for case, chance in enumerate(chances):
            pieces, own = (
                np.flatnonzero(self._cases == case),
                self._cases[self.points.modes] == case,
            )
            power = self.power + int(np.ceil(np.log2(shares[own].sum().clip(2.0**-_FEWEST, 1))))
            weights = shares[own] / (shares[own].max() + 1e-300) + 0.01
            u, weights = mixture_sample(centers[own], weights, power)
            values, at = np.full((len(u), len(rows)), np.inf), rows[pieces]
            offsets = self.values[at] - (self.u * self.slopes)[at].sum(axis=1)
            values[:, pieces] = offsets + u @ self.slopes[at].T
            x = self.model.points(self.z, u)[:, self.surfaces.columns]
            curved = own & ~self._flat & (distances < self.radii + SAMPLED)
            for output in np.unique(self.outputs[curved]):
                values[:, self.surfaces.outputs == output] = self.surfaces.fits[output].mean(x)
            values /= self.points.scales[rows]
            parts.append((u, max(chance, 1e-300) * weights, values))
        return Sample(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def clearances(self) -> Array:
        """A piece without random variation fails for certain or not at all, so it keeps clear."""
        return np.asarray(self.margins + self._flat)

    def quantile(self, z: Array, pieces: Array, shifts: Array, beta: float) -> tuple[float, Array]:
        model, sample = self.model, self.sample
        if model.moving_probabilities:
            ratios = (model.probabilities(z) + 1e-300) / (model.probabilities(self.z) + 1e-300)
            cases = self._cases[sample.values.argmin(axis=1)]
            sample = sample._replace(weights=sample.weights * ratios[cases])
        pf = special.ndtr(-beta)
        return sample.quantile(pieces, shifts, -special.ndtri(max(pf - model.left_out(z), pf / 10)))

    def constraints(self, about: Assessment) -> tuple[Rows, Jacobian]:
        function, jacobian = super().constraints(about)
        if not self.model.moving_probabilities:
            return function, jacobian
        return function, lambda z: differences(function, z, _STEP * self.steps)

    @property
    def iterate(self) -> Iterate:
        found = joined_cases(self.model, self.output_iterate)
        indices = self.goal.target_betas + self.surpluses
        if self.goal.target == "modes":
            return replace(found, betas=indices)
        return replace(found, system_beta=float(indices[0]))

    @property
    def expected_betas(self) -> Array:
        return self.output_iterate.betas

    def leading(self, found: Iterate) -> Array:
        return joined_cases(self.model, found).leading

    def concluded(self, found: Iterate) -> tuple[Iterate, Array, float]:
        # A piece without random variation must not fail in part, as the sample's smoothing has it.
        certain = np.where(self.measures > _CLEAR, np.inf, -np.inf)
        values, flat = self.sample.values, self._flat[self.lowest]
        sample = self.sample._replace(
            values=np.where(flat & np.isfinite(values), certain[self.lowest], values)
        )

        def sampled(pieces: Array) -> tuple[float, float]:
            beta, error = sample.beta(pieces)
            return -float(special.ndtri(special.ndtr(-beta) + self.model.left_out(self.z))), error

        # FORM on the surfaces finds no limit state for a piece without random variation.
        flat = self.by_output(self._flat.astype(float)) > 0
        found = joined_cases(
            self.model, replace(found, betas=np.where(flat, self.by_output(certain), found.betas))
        )
        betas, system, error = found.betas.copy(), found.system_beta, np.nan
        own = self.surpluses if self.goal.target == "modes" else betas - self.goal.target_betas
        near = np.abs(own) < _NEAR
        if self.goal.target == "system" and abs(self.surplus) < _NEAR:
            near = betas < betas.min() + _NEAR
        for mode in np.flatnonzero(near):
            betas[mode] = sampled(self._mode_groups[mode])[0]
        if near[betas.argmin()]:
            system, error = sampled(np.arange(len(self._cases)))
        return replace(found, betas=betas, system_beta=min(system, betas.min())), near, error

    def by_mode(self, values: Array) -> Array:
        """Return the least over the cases."""
        return np.asarray(values.reshape(self.model.n_cases, -1).min(axis=0))
