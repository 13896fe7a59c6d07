"""A shell's radial deviation as a double Fourier series (Kriegesmann 2012, section 4.1)."""

import dataclasses
from collections.abc import Iterable
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers

FORMS = ("cosine", "sine", "multi_mode", "double_cosine")
OVERHANG = 0.01
"""How far, as a fraction of the length, a point may lie past an edge: scans are never exact."""


@result
class ImperfectionField(Result):
    """The deviation Σ f_k(z) (cos[k, l] cos lθ + sin[k, l] sin lθ), outward, in the length's unit.

    ``form`` sets f_k: cos(kπz/L) for ``"cosine"``; sin(kπz/L) for ``"sine"``; and for
    ``"multi_mode"`` the cosine where l = 0 and the sine elsewhere. ``"double_cosine"`` is a panel
    of arc ``width``, with cos(kπz/L) cos(lπy/width); its methods take the arc y in place of θ.
    ``residual`` is the root mean square of what a fit left over.
    """

    cos: Array = field(repr=False)
    sin: Array = field(default=None, repr=False)  # type: ignore[arg-type]
    length: float
    form: str = "cosine"
    width: float | None = None
    residual: float | None = None

    def __post_init__(self) -> None:
        check_form(self.form, self.length, self.width)
        object.__setattr__(self, "notes", tuple(self.notes))
        cos = np.asarray(numbers("cos", self.cos))
        sin = np.asarray(numbers("sin", np.zeros(cos.shape) if self.sin is None else self.sin))
        if cos.ndim != 2 or cos.shape != sin.shape or not cos.size:
            raise InputError(
                "cos and sin must be tables of one shape: a row per k, a column per l."
            )
        for name, values, used in zip(
            ("cos", "sin"), (cos, sin), terms_in_use(self.form, cos.shape), strict=True
        ):
            if values[~used].any():
                place = tuple(np.argwhere((values != 0) & ~used)[0].tolist())
                raise InputError(f"The {self.form} form has no term {name}{list(place)}.")
            object.__setattr__(self, name, values)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The terms by (k, l), also in the phase-shift form: amplitude cos(lθ - phase)."""
        c = (self.cos + 1j * self.sin).ravel()
        index = pd.MultiIndex.from_product(map(range, self.cos.shape), names=["k", "l"])
        columns = {"cos": c.real, "sin": c.imag, "amplitude": abs(c), "phase": np.angle(c, True)}
        return pd.DataFrame(columns, index)

    @property
    def rms(self) -> float:
        """The root mean square over the surface."""
        return float(np.sqrt(self._mean_squares().sum()))

    @property
    def rms_axisymmetric(self) -> float:
        """The same of the terms with l = 0. Its square and the rest's add up to that of `rms`."""
        return float(np.sqrt(self._mean_squares()[:, 0].sum()))

    def _mean_squares(self) -> Array:
        squares = self.cos**2 + self.sin**2
        squares[1:] /= 2
        squares[:, 1:] /= 2
        return np.asarray(squares)

    def deviation(self, z: ArrayLike, theta: ArrayLike) -> Any:
        """Return the deviation at ``z`` and ``theta`` (degrees), which broadcast together."""
        along, around = positions(z, theta, self.length, self.width)
        common_shape({"z": along.shape, "theta": around.shape})
        total = np.zeros(np.broadcast_shapes(along.shape, around.shape))
        for waves, column in enumerate((self.cos - 1j * self.sin).T):
            if waves < 2:
                shapes = axial_shapes(self.form, along, len(column), waves)
            total += np.real(shapes @ column * np.exp(1j * waves * around))
        return total[()]

    def axisymmetric(self, z: ArrayLike) -> Any:
        """Return the mean deviation around the shell: the part that `nonlinear_buckling` takes."""
        along = positions(z, 0.0, self.length, self.width)[0]
        return axial_shapes(self.form, along, len(self.cos), 0) @ self.cos[:, 0]

    def rotated(self, angle: float) -> "ImperfectionField":
        """Return the field turned by ``angle`` degrees toward greater θ."""
        if self.width is not None:
            raise InputError("A panel's field cannot be rotated.")
        turn = np.exp(1j * np.radians(checks.finite("angle", angle)) * np.arange(self.cos.shape[1]))
        c = (self.cos + 1j * self.sin) * turn
        return dataclasses.replace(self, cos=c.real, sin=c.imag)

    def select(self, modes: Iterable[tuple[int, int]]) -> "ImperfectionField":
        """Return the field with only these (k, l)."""
        kept = np.zeros(self.cos.shape)
        for mode in modes:
            kept[checked_mode(mode, self)] = 1
        return dataclasses.replace(self, cos=self.cos * kept, sin=self.sin * kept, residual=None)

    def two_mode(self, mode: tuple[int, int]) -> "ImperfectionField":
        """Return Arbocz and Hilburger's stand-in for the field (Kriegesmann 2012, equation 4.15).

        Parameters
        ----------
        mode : (k, l)
            The half waves along and the waves around of the perfect shell's buckling mode.

        Returns
        -------
        ImperfectionField
            That mode, and the axisymmetric one of 2k half waves, which Koiter's theory couples with
            it. Their amplitudes are the root mean squares of the field's two parts, without a
            uniform deviation. Long waves do little harm but count in full, so the buckling load
            can be far too low.

        Examples
        --------
        >>> field = dp.composites.ImperfectionField(cos=[[0, 0, 0.4], [0.1, 0, 0]], length=500)
        >>> field.two_mode((3, 9)).coefficients.query("amplitude > 0")["cos"].round(3).to_dict()
        {(3, 9): -0.283, (6, 0): 0.071}
        """
        if self.width is not None or np.shape(mode) != (2,):
            raise InputError("The two-mode field takes a cylinder's field, and a mode (k, l).")
        along, around = checks.count("k", mode[0]), checks.count("l", mode[1])
        cos = np.zeros((2 * along + 1, around + 1))
        cos[2 * along, 0] = np.sqrt(self._mean_squares()[1:, 0].sum())
        cos[along, around] = -np.sqrt(self._mean_squares()[:, 1:].sum())
        return ImperfectionField(cos=cos, length=self.length, form="multi_mode")

    def node_offsets(self, nodes: ArrayLike) -> pd.DataFrame:
        """Return dx, dy and dz, to be added to the nodes (x, y, z) of the perfect shell's mesh.

        The axis is z, from 0 to the length. θ runs from x toward y, and a panel starts at θ = 0.
        A DataFrame keeps its index, so node numbers carry over.
        """
        x, y, z = cartesian("nodes", nodes).T
        radius, angle = np.hypot(x, y), np.arctan2(y, x)
        if not radius.min() > 0.8 * radius.max():
            raise InputError(
                f"The nodes lie {radius.min():.4g} to {radius.max():.4g} from the z axis, so they "
                "are not on a cylinder about it. Leave out reference nodes."
            )
        if self.width is None:
            offset = self.deviation(z, np.degrees(angle))
        else:
            half = self.width / radius / 2
            offset = self.deviation(
                z, radius * ((angle - half + np.pi) % (2 * np.pi) - np.pi + half)
            )
        columns = {"dx": offset * np.cos(angle), "dy": offset * np.sin(angle), "dz": 0.0}
        return pd.DataFrame(columns, nodes.index if isinstance(nodes, pd.DataFrame) else None)

    def _rows(self) -> dict[str, Any]:
        largest = self.coefficients.nlargest(5, "amplitude")[["amplitude", "phase"]]
        return super()._rows() | {"rms": self.rms, "largest terms": largest}


def check_form(form: str, length: float, width: float | None) -> None:
    """Refuse a form, or sizes, that describe no surface."""
    checks.one_of("form", form, FORMS)
    checks.positive("length", length)
    if (width is None) == (form == "double_cosine"):
        raise InputError("A panel takes form='double_cosine' and its width; a cylinder, neither.")
    if width is not None:
        checks.positive("width", width)


def terms_in_use(form: str, shape: tuple[int, ...]) -> Array:
    """Mark the cos and the sin coefficients whose terms do not vanish."""
    used = np.ones((2, *shape), dtype=bool)
    used[1, :, : None if form == "double_cosine" else 1] = False
    if form in ("sine", "multi_mode"):
        used[:, 0, int(form == "multi_mode") :] = False
    return used


def axial_shapes(form: str, along: Array, count: int, waves: int) -> Array:
    """Return f_k for k below ``count``, along a new last axis."""
    sine = form == "sine" or (form == "multi_mode" and waves > 0)
    return np.asarray((np.sin if sine else np.cos)(along[..., None] * np.arange(count)))


def positions(z: Any, theta: Any, length: float, width: float | None) -> tuple[Array, Array]:
    """Return the phases of the first term along and around the shell."""

    def phase(name: str, values: Any, size: float) -> Array:
        share = np.asarray(numbers(name, values)) / size
        if (np.abs(share - 0.5) > 0.5 + OVERHANG).any():
            raise InputError(
                f"{name} must lie between 0 and {size:g}, but runs from "
                f"{share.min() * size:.6g} to {share.max() * size:.6g}."
            )
        return np.asarray(np.pi * share)

    if width is not None:
        return phase("z", z, length), phase("The arc position", theta, width)
    return phase("z", z, length), np.asarray(np.radians(numbers("theta", theta)))


def checked_mode(mode: Any, field: ImperfectionField) -> tuple[int, int]:
    """Return ``mode`` as the (k, l) of one of the field's terms."""
    rows, columns = field.cos.shape
    if np.shape(mode) != (2,) or mode[0] not in range(rows) or mode[1] not in range(columns):
        raise InputError(f"A mode is (k, l), at most ({rows - 1}, {columns - 1}), not {mode!r}.")
    return int(mode[0]), int(mode[1])


def cartesian(name: str, points: Any) -> Array:
    """Return rows of (x, y, z), from an array or from a table with those columns."""
    if isinstance(points, pd.DataFrame):
        named = points.rename(columns=lambda label: str(label).lower())
        points = named[["x", "y", "z"]] if {"x", "y", "z"} <= set(named) else points
    values = np.asarray(numbers(name, points))
    if values.ndim != 2 or values.shape[1] != 3 or not len(values):
        raise InputError(f"{name} must have the columns x, y and z, not the shape {values.shape}.")
    return values
