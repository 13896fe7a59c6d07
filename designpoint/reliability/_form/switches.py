"""Noticing a switch that is written into the model, such as ``np.where(x["s"] < 0.01, Q, 0)``.

No gradient leads to a switch. So the variables without a slope are sent to their tails, alone and
together. Where the value jumps, a search with the switch thrown says how much that adds to pf.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from designpoint._core import checks
from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import SlicedLimitState

from .component import ComponentLimitState, DesignPoint, length
from .multistart import MultiStartSearch, probing_radius

_IDLE, _NOISY_IDLE = 1e-4, 0.05
"""A variable with a smaller direction cosine than this has no slope."""
_EFFECT, _NOISY_EFFECT = 0.03, 0.15
"""The least change that counts, in standard deviations of the limit state."""
_RESOLUTION = 0.01
"""How closely a jump is located, in standard deviations."""
_MAX_LEVELS = 4
"""The most jumps that are followed along one line."""
_BANDS = 12
"""The most trial values of an idle variable between its tails."""
_RAMP = 0.3
"""A steep ramp counts as a jump if most of it lies within this distance of its middle."""
_TOLERATED = 0.1
"""The fraction by which switches may change pf unremarked."""


class Switch(NamedTuple):
    """A jump in ``names``, beyond which lies ``probability``. ``tail`` is pf with it counted, or
    1 - pf if the origin fails."""

    names: list[str]
    probability: float
    tail: float

    def note(self, sign: float | None = None) -> str:
        """Describe the switch. With the sign of the limit state at the origin, tell pf too."""
        pf = ""
        if sign is not None:
            pf = f" Counting it gives a pf of about {'1 - ' * (sign < 0)}{self.tail:.2g}."
        return (
            f"The model jumps with {checks.listing(self.names)}, like a switch that is thrown with "
            f"probability {self.probability:.2g}, and no design point can stand for both sides."
            f"{pf} State a switch as dp.Discrete, or use failure_probability."
        )


def idle_variables(point: DesignPoint) -> Array:
    """Return which variables have no slope at a point."""
    least = _IDLE if point.kind == "smooth" else _NOISY_IDLE
    return np.asarray(abs(point.gradient) <= least * length(point.gradient))


def undo_long_steps(search: MultiStartSearch) -> None:
    """Go back to the first point, if the search took a nearby switch for rounding.

    Rounding leaves steps on both sides of a point, and a switch on one.
    """
    if (point := search.by_short_steps) and (idle := idle_variables(point)).any():
        pairs = switch_probes(point, idle)[: 2 * idle.sum()]
        values = search.component(np.vstack([point.u, pairs[:, 1]]))
        changed = abs(values[1:] - values[0]) > _EFFECT * point.slope
        if not changed.reshape(-1, 2).all(axis=1).any():
            search.points = [point]


def mark_jump(search: MultiStartSearch) -> None:
    """Mark the nearest point as rough if the slope that long steps saw there is a jump.

    Over three times the step a slope falls three times as far, and a jump no further.
    """
    if (point := search.points[0]).kind == "noisy":
        offsets = point.step * np.outer([-1, -3, 1, 3], point.direction)
        short, long = np.subtract(*search.component(point.u + offsets).reshape(2, 2))
        if long < 1.5 * short:
            search.points[0] = replace(point, kind="rough")


def switch_probes(point: DesignPoint, idle: Array) -> Array:
    """Return pairs of points that differ only in the idle variables.

    Each of those goes to either tail alone, and every two go to all four pairs of tails. A switch
    may also wait for a high load, so the first pairs are repeated beyond the design point.
    """
    radius, axes = probing_radius(point.distance), np.eye(len(idle))[idle]
    together = _together(idle)
    moves = [(point.u, move) for move in (*axes, *together[: len(together) * (len(axes) > 1)])]
    moves += [(radius * point.direction, move) for move in together[:2]]
    pairs = [(u, u + side * radius * move) for u, move in moves for side in (1, -1)]
    return np.reshape(pairs, (-1, 2, len(idle)))


def scattered_probes(point: DesignPoint, idle: Array, most: float) -> Array:
    """Return at most ``most`` further pairs: for a switch that waits for the opposite of what
    leads to failure, and then for one that is on in a band between its tails."""
    if not idle.any():
        return np.empty((0, 2, len(idle)))
    radius = probing_radius(point.distance)
    opposite, moves = radius * -point.direction, _together(idle)[:2]
    pairs = [(opposite, opposite + side * radius * move) for move in moves for side in (1, -1)]
    # Steps of the golden ratio spread evenly, however few are taken.
    shares = (0.5 + 0.618034 * np.add.outer(np.arange(1, _BANDS + 1), np.arange(len(idle)))) % 1
    pairs += [(point.u, u) for u in point.u + idle * special.ndtri(shares)]
    return np.array(pairs)[: int(np.clip(most, 0, len(pairs)))]


def _together(idle: Array) -> Array:
    """Return rows of signs in which every two idle variables both agree and differ."""
    k = int(idle.sum())
    bits = np.arange(k) >> np.arange(max(k - 1, 0).bit_length())[:, None] & 1
    return np.asarray(np.vstack([np.ones(k), 1 - 2 * bits]) @ np.eye(len(idle))[idle])[:k]


def has_effect(search: MultiStartSearch, idle: Array) -> Array:
    """Return which of the idle variables change the value by themselves, in either tail."""
    finder, pairs = _SwitchFinder(search), switch_probes(search.points[0], idle)[: 2 * idle.sum()]
    changes = np.reshape([finder.change(*pair) for pair in pairs], (-1, 2))
    return np.asarray((abs(changes) > finder.effect).any(axis=1))


def find_switch(
    search: MultiStartSearch, idle: Array, scattered: Array, jumps: Sequence[Array]
) -> Switch | None:
    """Return a switch that changes the nearest design point's pf, if one is found.

    ``jumps`` are pairs of points with a jump between them. The design points that turn up on the
    way are added to the search.
    """
    point, component = search.points[0], search.component
    if point.kind == "rough":
        return None
    pairs = np.vstack([switch_probes(point, idle), scattered])
    if len(pairs):
        component(pairs.reshape(-1, len(idle)))  # One batch, for a solver that runs in parallel.
    # The rays along the axes have been run, and try each idle variable with the others at rest.
    ends = probing_radius(point.distance) * np.eye(len(idle))[idle]
    rays = [np.array([component.origin, end]) for end in (*ends, *-ends)]
    finder = _SwitchFinder(search)
    for near, far in (*pairs, *rays):
        finder.follow(near, far)
        if switch := finder.verdict():
            return switch
    for near, far in jumps:
        finder.throw(*finder.locate(near, far, abs(finder.change(near, far)) / 2))
    return finder.verdict()


class _SwitchFinder:
    """Adds up what each jump does to the probability beyond the nearest design point."""

    def __init__(self, search: MultiStartSearch) -> None:
        self.search, self.component, self.point = search, search.component, search.points[0]
        effect = _EFFECT if self.point.kind == "smooth" else _NOISY_EFFECT
        self.effect = effect * self.point.slope
        self.tail = float(special.ndtr(-self.point.distance))
        self._found: list[tuple[Array, float, float]] = []
        """The thresholds of each switch, its probability, and what it adds to the tail."""
        self._searches_left = 0 if self.point.kind == "noisy" else 2

    def change(self, near: Array, far: Array) -> float:
        return float(np.nan_to_num(np.diff(self.component(np.array([near, far]))))[0])

    def verdict(self) -> Switch | None:
        added = sum(gain for _, _, gain in self._found)
        if not abs(added) > _TOLERATED * self.tail:
            return None
        thresholds, probability, _ = max(self._found, key=lambda found: abs(found[2]))
        names = np.array(self.component.g.inputs.random_names)[thresholds != 0].tolist()
        return Switch(names, probability, float(np.clip(self.tail + added, 0, 1)))

    def locate(self, near: Array, far: Array, effect: float) -> tuple[Array, Array]:
        """Return two close points between which the value first leaves that at ``near``."""
        start = near
        while abs(far - near).max() > _RESOLUTION:
            middle = (near + far) / 2
            near, far = (
                (near, middle) if abs(self.change(start, middle)) > effect else (middle, far)
            )
        return near, far

    def follow(self, near: Array, end: Array) -> None:
        """Go along a line, and throw each switch on it."""
        for _ in range(_MAX_LEVELS):
            if abs(change := self.change(near, end)) <= self.effect:
                return
            before, after = self.locate(near, end, self.effect)
            jump, onward = self.change(before, after), self.change(after, 2 * after - before)
            if abs(jump) < max(self.effect / 2, 3 * abs(onward)):
                if change < 0 and self._searches_left:
                    self._searches_left -= 1
                    self._descend(near, end, after)
                return
            self.throw(before, after, near)
            near = after

    def _descend(self, near: Array, end: Array, foot: Array) -> None:
        """Follow a slope that begins at ``foot``: another failure mode, or a smoothed switch."""
        drop, step = -self.change(near, end), _RAMP * (end - near) / abs(end - near).max()
        if self.search.search_from(foot + (end - foot) / 4):
            return
        middle = self.locate(near, end, drop / 2)[1]
        if -self.change(middle - step, middle + step) > drop / 2:
            self.throw(middle - step, middle + step, near)

    def throw(self, before: Array, after: Array, start: Array | None = None) -> None:
        """Find the variables that make a jump, and search with those held just beyond it."""
        start = before if start is None else start
        sides, jump = np.sign(after - before), abs(self.change(before, after))
        thrown = after + _RESOLUTION * sides
        held, steps, width = sides != 0, np.diag(sides), abs(after - before).max()
        if held.sum() > 1:
            # One that is needed for the jump and has a slope beyond it is a load, and no switch.
            back = np.where(np.eye(len(held), dtype=bool), start, thrown)
            held[held] = [abs(self.change(thrown, u)) > jump / 2 for u in back[held]]
            flat = held.copy()
            flat[held] = [abs(self.change(thrown, thrown + s)) <= self.effect for s in steps[held]]
            held = flat if flat.any() else held
            for i in np.flatnonzero(held):
                ends = self.locate(thrown, np.where(steps[i], 0, thrown), jump / 2)
                thrown = ends[0] + (_RESOLUTION + width / 2) * steps[i]
        thresholds = np.where(held, thrown - _RESOLUTION * sides - width * sides / 2, 0)
        probability = float(special.ndtr(-(sides * thresholds)[held]).prod())
        known = any(abs(thresholds - old).max() < 5 * _RESOLUTION for old, _, _ in self._found)
        if known or not held.any() or probability < _TOLERATED * self.tail / 10:
            return
        tail, u = _search_held(
            self.component, thrown, held, self.tail * (1 + _TOLERATED / probability)
        )
        self._found.append((thresholds, probability, probability * (tail - self.tail)))
        if u is None or tail <= self.tail:
            return
        # If the variable has a slope beyond its jump, the design point lies further on.
        beyond = u + 10 * _RESOLUTION * sides * held
        if self.change(u, beyond) < -self.effect / 3:
            self.search.search_from(beyond + sides * held)
        if length(u) < self.search.points[0].distance:
            self.search.add(DesignPoint(u, -self.component.at_origin * u / (u @ u), "rough"))


def _search_held(
    whole: ComponentLimitState, start: Array, held: Array, enough: float
) -> tuple[float, Array | None]:
    """Return FORM's probability of being across the limit state with ``held`` fixed, and the
    nearest point that is. A probability below ``enough`` would clear the switch, so it is checked.
    """
    center = np.where(held, start, 0)
    across = whole.value(center) <= 0
    if held.all():
        return float(across), center if across else None
    g = SlicedLimitState(whole.g, start, held)
    try:
        search = MultiStartSearch(ComponentLimitState(g, whole.mode, level=whole.level), rough=True)
        search.find_first(start[~held])
        if search.points and not across and special.ndtr(-search.points[0].distance) < enough:
            search.check()
    except ModelError:  # The model fails there, so it may be as bad as can be.
        return 1.0, None
    if not search.points:
        return float(across), center if across else None
    seen = search.component.nearest_across
    u = min([search.points[0].u, *([] if seen is None else [seen])], key=length)
    if across:
        return float(special.ndtr(length(u))), center
    return float(special.ndtr(-length(u))), g.embed(u[None])[0]
