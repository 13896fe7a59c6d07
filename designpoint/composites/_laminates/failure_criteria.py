"""Failure criteria of a unidirectional ply (Kriegesmann 2012, section 3.3).

Each gives an index that grows in proportion to the stresses and is 1 at failure. The polynomials
of the literature do not: at half the failure load, theirs may be anything from negative to 1/2.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers

from .material import Material

MODES = np.array(
    [
        "fiber tension",
        "fiber compression",
        "matrix tension",
        "matrix compression",
        "shear",
        "combined",
        "A",
        "B",
        "C",
    ],
    dtype=object,
)
_FIBER, _MATRIX, _SHEAR, _COMBINED, _PUCK = 0, 2, 4, 5, 6


@dataclass(frozen=True, eq=False)
class Strength:
    """A ply's strengths, all positive: along (X) and across (Y) the fibres, and in shear.

    Each may be an array with a value for each sample. ``S23`` is needed only under a stress τ23;
    without it, Hashin's criterion takes Yc / 2. ``interaction`` is Tsai and Wu's F12 / √(F11 F22).
    ``p12_tension``, ``p12_compression`` and ``p23`` are Puck's inclinations. Their defaults suit
    carbon fibre, and tie ``p23`` to ``p12_compression`` as Puck's plane-stress formulas do.
    """

    Xt: Any
    Xc: Any
    Yt: Any
    Yc: Any
    S12: Any
    S23: Any = None
    _: KW_ONLY
    interaction: Any = -0.5
    p12_tension: Any = 0.35
    p12_compression: Any = 0.30
    p23: Any = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None or name not in ("S23", "p23"):
                checked = numbers(name, value, positive=name != "interaction")
                object.__setattr__(self, name, checked)
        if np.any(np.abs(self.interaction) >= 1):
            raise InputError("interaction must lie between -1 and 1, or the surface is open.")
        samples_of(self)


def samples_of(properties: Strength | Material | None) -> tuple[int, ...]:
    """Return the shape of the samples that a set of properties holds."""
    given = {} if properties is None else vars(properties)
    return common_shape({name: np.shape(value) for name, value in given.items()})


class Stress(NamedTuple):
    """Stresses in the ply's axes."""

    s1: Array
    s2: Array
    t12: Array
    t13: Array
    t23: Array


class Verdict(NamedTuple):
    """``mode`` is a position in `MODES`. ``angle`` is Puck's, in degrees."""

    value: Any
    mode: Any
    angle: Any = np.nan


def worst(first: Verdict, *others: Verdict) -> Verdict:
    """Pick the greatest index at each sample; the earliest, among equals."""
    for other in others:
        greater = other.value > first.value
        first = Verdict(*(np.where(greater, b, a) for a, b in zip(first, other, strict=True)))
    return first


def _signed(stress: Array, tension: Any, compression: Any, mode: int) -> Verdict:
    return Verdict(np.maximum(stress / tension, -stress / compression), mode + (stress < 0))


def _scale_to_one(quadratic: Array, linear: Array) -> Any:
    """Return the f for which quadratic / f² + linear / f = 1."""
    return linear / 2 + np.sqrt(linear**2 / 4 + quadratic)


def _transverse_shear(s: Stress, r: Strength) -> Any:
    if r.S23 is None and np.any(s.t23):
        raise InputError("There is a stress τ23, so the strength needs S23.")
    return 0.0 if r.S23 is None else np.abs(s.t23) / r.S23


def _shear_squared(s: Stress, r: Strength) -> Any:
    return (s.t12**2 + s.t13**2) / r.S12**2 + _transverse_shear(s, r) ** 2


def _max_strain(s: Stress, r: Strength, material: Material | None) -> Verdict:
    """The allowed strains are the strengths over the moduli, so only Poisson's ratios remain."""
    if material is None:
        raise InputError("The maximum strain criterion needs the ply's material.")
    nu21 = material.nu12 * material.E2 / material.E1
    shear = np.maximum(np.maximum(np.abs(s.t12), np.abs(s.t13)) / r.S12, _transverse_shear(s, r))
    return worst(
        _signed(s.s1 - material.nu12 * s.s2, r.Xt, r.Xc, _FIBER),
        _signed(s.s2 - nu21 * s.s1, r.Yt, r.Yc, _MATRIX),
        Verdict(shear, _SHEAR),
    )


def _tsai_wu(s: Stress, r: Strength, _: Material | None) -> Verdict:
    along, across = s.s1 / np.sqrt(r.Xt * r.Xc), s.s2 / np.sqrt(r.Yt * r.Yc)
    quadratic = along**2 + across**2 + 2 * r.interaction * along * across + _shear_squared(s, r)
    linear = s.s1 * (1 / r.Xt - 1 / r.Xc) + s.s2 * (1 / r.Yt - 1 / r.Yc)
    return Verdict(_scale_to_one(quadratic, linear), _COMBINED)


def _hashin(s: Stress, r: Strength, _: Material | None) -> Verdict:
    pulled = np.sqrt((s.s1 / r.Xt) ** 2 + (s.t12**2 + s.t13**2) / r.S12**2)
    fiber = np.where(s.s1 > 0, pulled, np.abs(s.s1) / r.Xc)
    shear, twice = _shear_squared(s, r), r.Yc if r.S23 is None else 2 * r.S23
    crushed = _scale_to_one((s.s2 / twice) ** 2 + shear, s.s2 / r.Yc * ((r.Yc / twice) ** 2 - 1))
    matrix = np.where(s.s2 < 0, crushed, np.sqrt((s.s2 / r.Yt) ** 2 + shear))
    return worst(Verdict(matrix, _MATRIX + (s.s2 < 0)), Verdict(fiber, _FIBER + (s.s1 < 0)))


def _invariant(s: Stress, r: Strength, _: Material | None) -> Verdict:
    """Vogler's criterion is for the matrix alone; the fibres are judged by their stress."""
    quadratic = s.s2**2 / (r.Yt * r.Yc) + _shear_squared(s, r)
    matrix = _scale_to_one(quadratic, s.s2 * (1 / r.Yt - 1 / r.Yc))
    return worst(Verdict(matrix, _MATRIX + (s.s2 < 0)), _signed(s.s1, r.Xt, r.Xc, _FIBER))


def _puck(s: Stress, r: Strength, _: Material | None) -> Verdict:
    tied = (np.sqrt(1 + 2 * r.p12_compression * r.Yc / r.S12) - 1) / 2
    p23 = tied if r.p23 is None else r.p23
    resistance = r.Yc / (2 + 2 * p23)
    # Beyond this, transverse tension would fracture an inclined plane before it reaches Yt.
    if np.any(r.Yt**2 > 2 * resistance * (resistance - p23 * r.Yt)):
        raise InputError(
            "Puck's criterion is for a brittle matrix, with Yc over about twice Yt. Check the "
            "strengths, or use another criterion."
        )
    plane = r.p23 is None and not (np.any(s.t13) or np.any(s.t23))
    matrix = (_puck_plane if plane else _puck_search)(s, r, p23, resistance)
    return worst(matrix, _signed(s.s1, r.Xt, r.Xc, _FIBER))


def _on_plane(
    normal: Array, across: Any, along: Array, r: Strength, p23: Any, resistance: Any
) -> Any:
    """Return Puck's index from the normal and the two shear stresses on a plane."""
    total = across**2 + along**2
    share = across**2 / np.where(total > 0, total, 1)
    p12 = np.where(normal < 0, r.p12_compression, r.p12_tension)
    friction = share * p23 / resistance + (1 - share) * p12 / r.S12
    opening = np.where(normal < 0, friction, 1 / r.Yt - friction) * normal
    shear = (across / resistance) ** 2 + (along / r.S12) ** 2
    return np.sqrt(opening**2 + shear) + friction * normal


def _puck_plane(s: Stress, r: Strength, p23: Any, resistance: Any) -> Verdict:
    """In plane stress the fracture plane is known in closed form."""
    ratio = resistance * s.t12 / (r.S12 * np.where(s.s2 < 0, s.s2, 1))
    cos2 = np.where(s.s2 < 0, np.minimum((1 + ratio**2) / (2 + 2 * p23), 1), 1)
    cos, sin = np.sqrt(cos2), np.sqrt(1 - cos2)
    index = _on_plane(s.s2 * cos2, s.s2 * sin * cos, s.t12 * cos, r, p23, resistance)
    return Verdict(index, _PUCK + (s.s2 < 0) + (cos2 < 1), np.degrees(np.arccos(cos)))


def _puck_search(s: Stress, r: Strength, p23: Any, resistance: Any) -> Verdict:
    def at(angle: Any) -> Verdict:
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        normal = s.s2 * cos**2 + 2 * s.t23 * sin * cos
        across = s.t23 * (cos**2 - sin**2) - s.s2 * sin * cos
        index = _on_plane(normal, across, s.t12 * cos + s.t13 * sin, r, p23, resistance)
        return Verdict(index, normal < 0, angle)

    # The index has up to three peaks, so a scan comes before the refinement.
    best = at(0.0)
    for angle in range(1, 91):
        best = worst(best, at(angle), at(-angle))
    for step in 0.5 ** np.arange(1, 13):
        best = worst(best, at(best.angle + step), at(best.angle - step))
    # In plane stress the two mirror planes are equal.
    angle = np.where((s.t13 == 0) & (s.t23 == 0), np.abs(best.angle), (best.angle + 90) % 180 - 90)
    return Verdict(best.value, _PUCK + best.mode * (1 + (np.abs(angle) > 0.01)), angle)


CRITERIA: dict[str, Callable[[Stress, Strength, Material | None], Verdict]] = {
    "max_strain": _max_strain,
    "tsai_wu": _tsai_wu,
    "hashin": _hashin,
    "puck": _puck,
    "invariant": _invariant,
}
