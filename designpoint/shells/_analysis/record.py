"""Reading a path as it comes: its first instability, its peak, and the global drop."""

from dataclasses import dataclass, field

import numpy as np

from designpoint._core.errors import ConvergenceError
from designpoint._core.types import Array
from designpoint.shells._solution.path import Instability, Point

_RECOVERY = 1.25
"""A load that is not regained within this multiple of its shortening was the greatest."""
_MAX_POINTS = 1000


@dataclass(kw_only=True)
class Record:
    """The path so far. ``points`` are stable, but for a last one that may lie within a snap."""

    drop: float
    lead: float
    """The shortening that the tilt gives the side that it presses. Losses are measured against
    that side's compression, since the net load may be near zero when it buckles."""
    points: list[Point] = field(default_factory=list)
    unstable: list[int] = field(default_factory=list)
    """The points at which stability was lost."""
    first: Point | None = None
    first_mode: Array | None = None

    def add(self, event: Point | Instability) -> None:
        """Take the path's next event."""
        if self.points and self.points[-1].within_snap:
            self.points.pop()
        if isinstance(event, Instability):
            self.unstable.append(len(self.points) - 1)
            if self.first is None:
                self.first, self.first_mode = self.points[-1], event.mode
            return
        self.points.append(event)
        # A smooth peak of the load is a limit point too.
        if self.first is None and not event.within_snap and self._loss > 0:
            self.first = self.points[self.peak]
        if len(self.points) > _MAX_POINTS:
            raise ConvergenceError(
                f"The path has not ended after {_MAX_POINTS} steps, at a shortening of "
                f"{event.parameter:.4g}. Set max_shortening below that."
            )

    @property
    def peak(self) -> int:
        """The stable point with the greatest load."""
        return int(np.argmax([-np.inf if p.within_snap else p.load for p in self.points]))

    @property
    def _loss(self) -> float:
        return self.points[self.peak].load - self.points[-1].load

    @property
    def dropped(self) -> bool:
        """Whether the load has lost the share ``drop`` of its peak."""
        if self._loss <= 0 or self.peak == 0:
            return False
        start, second = self.points[:2]
        stiffness = (second.load - start.load) / second.parameter
        return self._loss > self.drop * abs(self.points[self.peak].load + stiffness * self.lead)

    @property
    def unrecovered(self) -> bool:
        """Whether the load is still below a peak that lies well behind."""
        peak, latest = (self.points[i].parameter + self.lead for i in (self.peak, -1))
        return self._loss > 0 and self.peak > 0 and latest > _RECOVERY * peak
