"""The design points of an event, which an importance density is centred on."""

import contextlib
from dataclasses import replace

import numpy as np

from designpoint._core.errors import ModelError
from designpoint._core.evaluator import BudgetExhausted
from designpoint._core.types import Array
from designpoint.reliability._common.limit_state import StandardLimitState
from designpoint.reliability._common.systems import combine
from designpoint.reliability._form.component import ComponentLimitState, DesignPoint
from designpoint.reliability._form.multistart import MultiStartSearch
from designpoint.reliability._form.nonsmooth_search import nearest_in_planes

from .estimator import Effort, Event

_NEGLIGIBLE = 16
"""A design point whose squared distance is this much greater holds under a thousandth of pf."""
_SYSTEM = -1
"""The key of the search on all modes together, beside those on each."""


def design_points(event: Event, effort: Effort) -> tuple[Array, bool]:
    """Return the points to sample around, and whether the budget let the searches end.

    Searches are kept in the event, so a later call with more effort goes on from them.
    """
    g, modes = event.g, sorted({mode for cut in event.cuts for mode in cut})
    together = effort.together and len(modes) > 1
    finished = True
    if effort.each_mode or not together:
        before = g.n_calls
        with g.evaluator.stage(g.calls_left / (2 if together else 1)):
            for i, mode in enumerate(modes):
                with g.evaluator.stage(g.calls_left / (len(modes) - i)):
                    finished &= _search(event, g, mode, 0 if together else effort.n_rays)
                    if together:
                        _look_opposite(event.searches.by_mode.get(mode))
        event.searches.mode_calls += (g.n_calls - before) * together
    points = _of_cut_sets(event)
    if together:
        finished = _search(event, _Combined(event), _SYSTEM, effort.n_rays, points)
        found = event.searches.by_mode.get(_SYSTEM)
        known = [point.u for point in points]
        points += [
            point
            for point in (found.points if found else ())
            if not any(np.array_equal(point.u, u) for u in known)
        ]
    centers = [point.u for point in points]
    return nearest(np.reshape(centers, (-1, g.dimension))), finished


def nearest(points: Array) -> Array:
    """Return the points that are near enough to the origin to matter beside the nearest."""
    squares = np.einsum("ij,ij->i", points, points)
    return np.asarray(points[squares < squares.min(initial=np.inf) + _NEGLIGIBLE])


def _search(
    event: Event,
    g: StandardLimitState,
    key: int,
    n_rays: int,
    known: list[DesignPoint] | None = None,
) -> bool:
    """Find a design point, and with rays look for others. False means that the budget ended."""
    searches = event.searches
    try:
        if key not in searches.by_mode:
            search = MultiStartSearch(ComponentLimitState(g, max(key, 0)), rough=True)
            if search.component.sign > 0:
                try:
                    search.points = sorted(known or [], key=lambda point: point.distance)
                    if not search.points:
                        search.find_first()
                except ModelError:
                    searches.by_mode[key] = search
                    raise
            searches.by_mode[key] = search
        if n_rays and key not in searches.checked and (search := searches.by_mode[key]).points:
            # Each variable may have a failure region of its own in either tail.
            search.check(n_wanted=max(10, g.dimension // 2), n_rays=n_rays)
            searches.checked.add(key)
    except BudgetExhausted:
        return False
    except ModelError:  # The verdict on undefined points is left to the sampler.
        searches.checked.add(key)
    return True


def _look_opposite(search: MultiStartSearch | None) -> None:
    """Try the other side of a mode, as for a load that acts either way. Shared rays seldom do."""
    if search and len(search.points) == 1:
        with contextlib.suppress(BudgetExhausted, ModelError):
            opposite = -1.5 * search.points[0].u
            if search.component.value(opposite) < search.component.at_origin / 2:
                search.find_first(opposite)


def _of_cut_sets(event: Event) -> list[DesignPoint]:
    """Return the modes' own points, and for modes that fail together that of their planes."""
    points, searches = [], event.searches.by_mode
    for cut in event.cuts:
        found = [searches[mode].points for mode in cut if mode in searches]
        if len(cut) == 1:
            points += [point for own in found for point in own]
        elif planes := [own[0] for own in found if own]:
            normals = np.array([-point.direction for point in planes])
            if joint := nearest_in_planes(normals, np.array([point.distance for point in planes])):
                points.append(replace(planes[0], u=joint[0], gradient=-joint[0], kind="corner"))
    return points


class _Combined(StandardLimitState):
    """The modes of a system as one output, so that one set of rays serves them all."""

    def __init__(self, event: Event) -> None:
        super().__init__(event.g.evaluator, event.g.inputs)
        self.gradient, self.dimension, self._event = None, event.g.dimension, event

    def __call__(self, u: Array) -> Array:
        return combine(self._event.g(u) / self._event.scales, self._event.cuts)[:, None]

    def failure_error(self, u: Array) -> ModelError:
        return self._event.g.failure_error(u)


def edges_of_failed_runs(g: StandardLimitState) -> Array:
    """Return where the model begins to fail, towards the trial points at which it did."""
    outer = g.failed_points()[:0] if g.on_nan == "raise" else g.failed_points()
    outer = outer[np.argsort(np.linalg.norm(outer, axis=1))[:40]]
    if not len(outer) or g.calls_left < 20 * len(outer):
        return outer[:0]
    fraction = np.full((len(outer), 1), 0.5)
    with contextlib.suppress(BudgetExhausted):
        for step in 0.5 ** np.arange(2, 7):
            failed = np.isnan(g(fraction * outer)).any(axis=1, keepdims=True)
            fraction += np.where(failed, -step, step)
    return np.asarray(fraction * outer)
