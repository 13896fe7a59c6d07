"""What the planes fitted so far say about the margins near one design."""

from dataclasses import dataclass, field

import numpy as np

from designpoint._core.types import Array
from designpoint.optimization._methods.slp.linearization import Plane, fit_plane
from designpoint.optimization._nlp.subproblem import MET
from designpoint.optimization._rbdo.augmented_space import Study
from designpoint.optimization._rbdo.target_points import (
    Scenarios,
    first_directions,
    lowest_directions,
    margin_scale,
    turn,
)

_MAX_CUTS = 12
_WORTH_BORROWING = 6
_FINAL = 0.02
_SHARP = np.cos(0.5)
_SAME = np.cos(0.25)


@dataclass
class Branch:
    """One direction in which a mode is held. The last five fields describe the present design."""

    mode: int
    direction: Array
    plane: Plane
    settled: bool = False
    """Whether the direction was once confirmed by a plane at its own point."""
    x: Array = field(init=False)
    unit: float = field(init=False)
    pad: float = field(init=False)
    margin: float = field(init=False, default=np.inf)
    measured: bool = field(init=False)


class Bundle:
    """The planes of one optimisation, and the branches that are judged by them."""

    def __init__(self, study: Study, z: Array) -> None:
        self.study, self.z, self.level = study, z, study.level
        self.planes: list[Plane] = study.memory.setdefault("planes", [])
        self.short_of_runs = False
        self.branches: list[Branch] = study.memory.setdefault("branches", [])
        modes, starts = first_directions(study)
        n = len(study.targets)
        if not self.planes or np.abs(self.planes[-1].z - z).max() > 0.2:
            self.planes.append(plane := fit_plane(study, z, np.zeros(study.dimension)))
            if not study.cheapest:
                sizes = np.linalg.norm(study.by_scatter(z, plane.u).T @ plane.slopes, axis=0)
                self.level = study.next_level(self.level, plane.values / (sizes + 1e-300))
            aims = lowest_directions(study, plane.at, z, self.radii, modes[:n], starts[:n])[0]
            self.branches[:] = [Branch(mode, aim, plane) for mode, aim in enumerate(aims)]
        for mode, direction in study.hints:
            if not self._has(mode, direction, 1 - 1e-6):
                self.branches.append(Branch(mode, direction, self.planes[-1]))

    @property
    def radii(self) -> Array:
        return self.study.radii(self.level)

    @property
    def margins(self) -> Array:
        return np.array([branch.margin for branch in self.branches])

    def scenarios(self) -> Scenarios:
        rows = [(b.mode, b.direction, b.unit, b.pad) for b in self.branches]
        return Scenarios(*map(np.array, zip(*rows, strict=True)))

    def _has(self, mode: int, direction: Array, cosine: float) -> bool:
        return any(b.mode == mode and b.direction @ direction > cosine for b in self.branches)

    def _u(self, branch: Branch) -> Array:
        return np.asarray(self.radii[branch.mode] * branch.direction)

    def cuts(self) -> tuple[Array, Array, Array]:
        """Return the branch, the margin and its slopes by the design, for each plane of each.

        A plane from elsewhere is lifted by its own error here. So it never cuts off the present
        design, but it does show the other side of a kink.
        """
        study, newest_first = self.study, self.planes[::-1]
        owners, margins, slopes = [], [], []
        for i, b in enumerate(self.branches):
            u = self._u(b)
            b.x = study.points(self.z, u[None])[0]
            by_scatter, by_design = study.by_scatter(self.z, u), study.by_design(self.z, u)
            extent = 3 * np.linalg.norm(by_scatter, axis=1) + 0.3 * np.abs(by_design).sum(axis=1)
            weights = np.where(study.varying, 1 / (extent + 1e-300), 0)
            near = sorted(newest_first, key=lambda p: np.abs((p.x - b.x) * weights).sum())
            seen = study.runs.get((b.x + 0.0).tobytes())
            b.measured = seen is not None and bool(np.isfinite(seen[b.mode]))
            b.plane = near[0]
            value = seen[b.mode] if seen is not None and b.measured else b.plane.at(b.x)[b.mode]
            own = b.plane.slopes[:, b.mode]
            b.unit, b.pad = margin_scale(own @ by_scatter, own @ by_design, self.radii[b.mode])
            b.margin = value / b.unit - b.pad
            for plane in near[: _MAX_CUTS if b.measured else 1]:
                lift = 0.0 if plane is b.plane else abs(plane.at(b.x)[b.mode] - value) / b.unit
                # A plane at another point of the sphere may match the value here by chance.
                aside = np.linalg.norm(plane.u - u) > 1 + 0.3 * np.linalg.norm(u)
                if plane is b.plane or not aside:
                    owners.append(i)
                    margins.append(b.margin + lift)
                    slopes.append(plane.slopes[:, b.mode] @ by_design / b.unit)
        return np.array(owners), np.array(margins), np.array(slopes)

    def measure(self, rows: Array) -> bool:
        """Run these branches at the present design, and return whether that was news."""
        new = [self.branches[i].x for i in np.flatnonzero(rows) if not self.branches[i].measured]
        if new:
            self.study.run(np.array(new), required=True)
        return bool(new)

    def refresh(self, rows: Array, *, final: bool) -> bool:
        """Give these branches planes of their own where needed, and turn them downhill."""
        changed = False
        for b in sorted((self.branches[i] for i in np.flatnonzero(rows)), key=lambda b: b.margin):
            plane = next((p for p in self.planes[::-1] if self._serves(p, b, final)), None)
            if plane is None:
                whole = final and not any(self._anchors(p, b) for p in self.planes)
                plane = self.fit(self.z, b, whole=whole)
                changed |= plane is not None
            if plane is not None:
                changed |= self._turn(b, plane)
        return changed

    def look_again(self, rows: Array) -> bool:
        """Turn branches that do not bind by their nearest plane, since they were aimed long ago."""
        chosen = [self.branches[i] for i in np.flatnonzero(rows)]
        return any([self._turn(b, b.plane, least=0.03 * abs(b.margin)) for b in chosen])  # noqa: C419

    def fit(self, z: Array, b: Branch, *, whole: bool) -> Plane | None:
        """Add a plane at a branch's point, unless the last runs are needed to reach the target.

        With many variables that the design does not move, their slopes are borrowed at first.
        """
        study, u = self.study, self._u(b)
        others = study.varying & ~study.steered
        like, columns = None, study.varying
        if others.sum() >= _WORTH_BORROWING and not whole:
            full = (plane for plane in self.planes[::-1] if plane.full)
            like = min(full, key=lambda p: np.linalg.norm(p.u - u) + 10 * np.abs(p.z - z).max())
            columns = study.steered
        elif others.any() and not b.plane.full and self._is_close(b.plane, b, _FINAL):
            like, columns = b.plane, others
        if columns.sum() + 4 * np.sum(self.margins < 0.5) >= study.calls_left:
            self.short_of_runs = True
            return None
        self.planes.append(fit_plane(study, z, u, like, columns))
        return self.planes[-1]

    def _is_close(self, plane: Plane, b: Branch, share: float) -> bool:
        if (np.abs(plane.z - self.z) > self.study.space.steps(self.z, share)).any():
            return False
        if np.linalg.norm(plane.u - self._u(b)) < 0.15 * max(abs(self.radii[b.mode]), 2):
            return True
        # Where the scatter is small, the modes' points all but coincide and share one plane.
        small = np.abs(plane.x - b.x) <= (0.03 + share) * np.abs(b.x)
        return bool(small[self.study.varying].all()) and self._error(plane, b) < 0.05 + 20 * share

    def _error(self, plane: Plane, b: Branch) -> float:
        return float(abs(plane.at(b.x)[b.mode] / b.unit - b.pad - b.margin))

    def _anchors(self, plane: Plane, b: Branch) -> bool:
        return plane.full and self._is_close(plane, b, 0.06)

    def _serves(self, plane: Plane, b: Branch, final: bool) -> bool:
        if final:
            return self._is_close(plane, b, _FINAL) and any(
                self._anchors(p, b) for p in self.planes
            )
        same_design = np.array_equal(plane.z, self.z)
        return self._is_close(plane, b, 1e-3) or (same_design and self._error(plane, b) < 0.1)

    def _turn(self, b: Branch, plane: Plane, least: float = 0.0) -> bool:
        """Move a branch towards the plane's worst point, as far as runs on the way confirm."""
        study, radius, modes = self.study, self.radii[b.mode], np.array([b.mode])
        aim = lowest_directions(study, plane.at, self.z, self.radii, modes, b.direction[None])[0][0]
        sign = np.sign(radius) / b.unit

        def point(share: float) -> Array:
            return study.points(self.z, radius * turn(b.direction, aim, share)[None])

        def drop(share: float) -> float:
            seen = study.run(point(share))[0, b.mode]
            return float(np.nan_to_num(sign * ((b.margin + b.pad) * b.unit - seen), nan=-1.0))

        hoped = float(sign * (plane.at(b.x) - plane.at(point(1)[0]))[b.mode])
        if hoped < max(2 * MET, least):
            b.settled |= not least
            b.direction = aim if radius == 0 else b.direction
            return False
        sharp = b.settled and radius > 0 and b.direction @ aim < _SHARP
        if sharp and self._has(b.mode, aim, _SAME):
            return False
        share, gain = 1.0, drop(1.0)
        if not 0.5 * hoped < gain < 1.25 * hoped:
            # On a plane the drop is hoped * (2s - s²). The run gives the true s² term.
            share = max(hoped / max(2 * hoped - gain, 0.4 * hoped), 0.1)
            share, gain = max((1.0, gain), (share, drop(share)), key=lambda pair: pair[1])
        if gain <= 0:
            return False
        direction = turn(b.direction, aim, share)
        if sharp and sum(other.mode == b.mode for other in self.branches) < 4:
            # The output may be the least of two modes, so the old direction stays held.
            self.branches.append(Branch(b.mode, direction, plane))
        else:
            b.direction, b.settled = direction, b.settled or b.direction @ direction > _SAME
        return gain > max(MET / 2, least) or sharp
