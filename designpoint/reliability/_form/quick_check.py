"""FORM's checks of a design point, within a fixed allowance of calls where it is smooth.

`MultiStartSearch.check` answers each doubt with a new search. Here a few single points answer it,
and that thorough check runs only if they show a wrong gradient, a saddle or a second valley.
"""

from typing import NamedTuple

import numpy as np

from designpoint._core.types import Array

from .linearity_checks import N_DEPTHS, Section
from .minimum_check import MinimumCheck
from .multistart import MultiStartSearch
from .switches import Switch, find_switch, has_effect, mark_jump, undo_long_steps
from .valley_check import ValleyCheck

_CALLS_PER_VARIABLE, _FURTHER_CALLS = 6, 20
"""The allowance. The checks that always run take about 5n + 13 of it."""


class Findings(NamedTuple):
    """A switch that the design point overlooks, the variables that do nothing near it, and cuts
    through the limit state where it bends most."""

    switch: Switch | None
    inert: Array
    sections: list[Section]


def check_design_point(search: MultiStartSearch, n_wanted: int = 1) -> Findings:
    """Make sure of the nearest design point. If several are wanted, look hard for them too."""
    undo_long_steps(search)
    if not (quick := _quick_check(search) if n_wanted == 1 else None):
        search.check(n_wanted=n_wanted, n_rays=0 if n_wanted == 1 else 16 * n_wanted)
        mark_jump(search)
    check = quick or ValleyCheck(MinimumCheck(search, np.inf))
    if not quick:
        check.find_jumps()
    switch = find_switch(search, check.local.idle, check.scattered, check.jumps)
    if search.points[0] is not check.point:
        if not switch:
            search.check()
        return Findings(switch, np.zeros_like(check.local.idle), [])
    # Only the quick check tells a variable that does nothing from one at a point of symmetry.
    if (inert := check.local.idle & bool(quick)).any():
        inert[inert] = ~has_effect(search, inert)
    return Findings(switch, inert, check.sections)


def _quick_check(search: MultiStartSearch) -> ValleyCheck | None:
    """Return the finished check, if the point passes it."""
    # The points of `depth_note` come later, and count too.
    allowance = _CALLS_PER_VARIABLE * search.component.dimension + _FURTHER_CALLS - N_DEPTHS
    local = MinimumCheck(search, allowance)
    if local.point.kind != "smooth" or not local.is_minimum():
        return None
    check = ValleyCheck(local)
    return check if check.is_alone() else None
