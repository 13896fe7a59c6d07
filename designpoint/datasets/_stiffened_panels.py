"""Kriegesmann's stringer-stiffened panels, with their three loads and their scatter."""

from dataclasses import field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError, warn
from designpoint._core.result import Result, result
from designpoint.composites import (
    GlobalBuckling,
    ImperfectionField,
    Laminate,
    Material,
    Strength,
    global_buckling,
)
from designpoint.probability import Inputs, LogNormal, Normal, Uniform, Weibull

from ._measured import material_statistics
from ._points import METRIC, filled, refined

if TYPE_CHECKING:
    from designpoint import shells

_LENGTH, _POTTING = 780.0, 60.0
_BOND: dict[str, Any] = {"bond_strength": (8.0, 38.0), "averaging": 5.0}
"""The thesis's cohesive elements are 5 mm wide."""
_FARTHEST = 4.0
_SKIN_SNAP = 0.05
"""A buckled skin loses a few percent of the load as it gains a wave, and then goes on as before."""
_THIN, _THICK = "[±45/0]s", "[90/±45/0]s"
_DESIGNS = {
    "P09-P11": {"skin": _THIN, "stringers": 3, "radius": 1000.0},
    "P12-P14": {"skin": _THICK, "stringers": 4, "radius": 1000.0},
    "P15-P16": {"skin": _THIN, "stringers": 3, "radius": 400.0},
    "COCOMAT": {"skin": _THICK, "stringers": 5, "radius": 1000.0},
}
_MODES = ((2, 0), (0, 4), (0, 6))
_LOADS = ["local_buckling", "global_buckling", "degradation"]
# In kN: perfect, mean and std of each load; and the design loads at pf = 1% and 0.1%.
_PUBLISHED = {
    "P09-P11": ([15.7, 48.9, 58.8], [13.3, 41.2, 49.8], [1.68, 2.90, 2.07], (34.8, 31.8)),
    "P12-P14": ([47.7, 84.1, 76.6], [37.8, 66.6, 67.1], [3.41, 5.83, 3.80], (58.9, 53.4)),
    "COCOMAT": ([42.5, 82.7, 96.2], [37.5, 76.7, 89.1], [4.47, 3.92, 6.36], (64.2, 57.9)),
}


@result
class StiffenedPanel(Result):
    """A curved skin with bonded T stringers, 780 mm long and potted over 60 mm at each end.

    Attributes
    ----------
    nominal : dict
        Every variable that the methods take, with its value in the perfect panel. Besides those
        of ``inputs`` they are the layups ``skin`` and ``blade``; the number of ``stringers``, their
        ``height`` with the foot, and ``foot_width``; ``foot_steps``, the equal steps in which the
        foot loses its plies; the ``adhesive``'s thickness; and ``refinement``, which divides the
        elements' size.
    inputs : Inputs
        The scatter: ``radius``, ``ply_thickness``, the ply's properties, the ``side_spring``, the
        errors of the skin's angles ``angle_error1``, ..., and the skin's synthetic
        ``imperfection``: the amplitude of each of its terms (k, l) = (2, 0), (0, 4) and (0, 6).
    published : DataFrame
        The ``perfect`` value, ``mean`` and ``std`` of the three loads.
    design_loads : dict
        The published design loads, by failure probability.

    Examples
    --------
    >>> dp.datasets.stiffened_panel("P12-P14").published.loc["global_buckling", "perfect"].item()
    84100.0
    """

    name: str
    nominal: dict[str, Any] = field(repr=False)
    inputs: Inputs = field(repr=False)
    published: pd.DataFrame
    design_loads: dict[float, float]
    units: dict[str, str]
    source: str

    def structure(self, **point: Any) -> "shells.Structure":
        """Mesh the panel.

        Parameters
        ----------
        **point
            Variables of ``nominal``. The others keep their values.

        Returns
        -------
        shells.Structure

        Examples
        --------
        >>> dp.datasets.stiffened_panel("P09-P11").structure(height=16).parts
        ('skin', 'foot', 'foot 2', 'blade')
        """
        # Loaded here, because its compiler takes a second to import.
        from designpoint import shells

        x = filled(self.nominal, point)
        skin, stringers = self._parts(x)
        amplitudes = np.zeros((3, 7))
        amplitudes[tuple(zip(*_MODES, strict=True))] = x["imperfection"]
        size: dict[str, Any] = {"length": _LENGTH, "width": self._width}
        options: dict[str, Any] = {
            **size,
            **({"sides": "free"} if self._free else {"side_spring": x["side_spring"]}),
            "radius": x["radius"] + skin.total_thickness / 2,
            "imperfection": ImperfectionField(cos=amplitudes, form="double_cosine", **size),
            "stringers": stringers,
            "potting": _POTTING,
        }
        return refined(partial(shells.panel, skin, **options), x["refinement"])

    def area(self, **point: Any) -> float:
        """Return the area of the cross-section, to which the weight is proportional.

        Parameters
        ----------
        **point
            As for `structure`.

        Returns
        -------
        float

        Examples
        --------
        >>> dp.datasets.stiffened_panel("COCOMAT").area()
        987.5
        """
        x = filled(self.nominal, point)
        skin, stringers = self._parts(x)
        walls, widths = zip(*stringers[0].steps, strict=True)
        foot = np.diff([0, *widths]) @ [wall.total_thickness for wall in walls]
        blade = stringers[0].blade.total_thickness * (x["height"] - walls[0].total_thickness)
        return float(skin.total_thickness * self._width + len(stringers) * (foot + blade))

    def solve(self, **point: Any) -> dict[str, float]:
        """Shorten the panel until it has both buckled globally and begun to degrade.

        Parameters
        ----------
        **point
            As for `structure`.

        Returns
        -------
        dict
            The loads ``local_buckling``, ``global_buckling`` and ``degradation``, and the
            shortening at each as ``local_shortening`` and so on; ``bond``, which is 1 if the bond
            fails before any ply; and the mesh's ``unresolved`` share, as in `shells.Collapse`.

        Notes
        -----
        Local buckling is the first linear eigenvalue, global buckling the fall of the stiffness
        to 33%, and degradation the first of Hashin's criteria and the bond's (Kriegesmann 2012,
        section 7.2). A loss of under 5% that is made good is a snap of the skin, and does not
        count. A run takes minutes, and warns if its mesh is too coarse for the buckles.

        Examples
        --------
        >>> panel = dp.datasets.stiffened_panel("P12-P14")
        >>> solver = dp.solvers.PythonSolver(panel.solve, names=panel.inputs.names)
        """
        from designpoint import shells

        x, structure = filled(self.nominal, point), self.structure(**point)
        strength = Strength(x["Xt"], x["Xc"], x["Yt"], x["Yc"], x["S12"])
        local = shells.linear_buckling(structure)
        curve: list[tuple[float, float]] = []

        def buckled() -> GlobalBuckling | None:
            shortening, load = np.transpose(curve)
            try:
                return global_buckling(
                    shortening,
                    load,
                    stiffness_ratio=0.33,
                    initial_stiffness=local.load / local.shortening,
                    noise=_SKIN_SNAP * load.max(),
                )
            except InputError:
                return None

        def finished(state: shells.State) -> bool:
            curve.append((state.shortening, state.load))
            return bool(buckled() and state.failure_indices(strength, **_BOND).max() >= 1)

        path = shells.collapse(structure, until=finished, drop=0.9, max_shortening=_FARTHEST)
        onset, lost = shells.onset_of_degradation(path, strength, **_BOND), buckled()
        if lost is None or onset.load is None or onset.shortening is None:
            missing = "buckled globally" if lost is None else "begun to degrade"
            raise ConvergenceError(f"The panel has not {missing} at {_FARTHEST:g} mm.")
        if not onset.converged:
            warn(" ".join(onset.notes))
        return {
            "local_buckling": local.load,
            "global_buckling": lost.load,
            "degradation": onset.load,
            "local_shortening": local.shortening,
            "global_shortening": lost.shortening,
            "degradation_shortening": onset.shortening,
            "bond": float(onset.part == "bond"),
            "unresolved": path.unresolved,
        }

    @property
    def _free(self) -> bool:
        """COCOMAT's sides are free, and its outer stringers lie at them."""
        return self.name == "COCOMAT"

    @property
    def _width(self) -> float:
        return 560.0 if self._free else 419.0

    def _parts(self, x: dict[str, Any]) -> tuple[Laminate, list["shells.Stringer"]]:
        from designpoint import shells

        ply = Material(x["E1"], x["E2"], x["G12"], x["nu12"], x["G12"], 3400.0)

        def laminate(angles: Any) -> Laminate:
            return Laminate(angles, x["ply_thickness"], ply)

        angles = laminate(x["skin"]).angles
        skin = laminate(angles + [x.get(f"angle_error{i + 1}", 0) for i in range(len(angles))])
        blade, steps = laminate(x["blade"]), checks.count("foot_steps", x["foot_steps"])
        half = blade.angles[: len(blade.angles) // 2]
        feet = [laminate(half[: round(len(half) * (1 - i / steps))]) for i in range(steps)]
        count = checks.count("stringers", x["stringers"], minimum=2)
        margin = x["foot_width"] / 2 if self._free else self._width / count / 2
        return skin, [
            shells.Stringer(
                y=y,
                blade=blade,
                height=x["height"] - feet[0].total_thickness / 2,
                foot=feet,
                foot_width=[x["foot_width"] * (i + 1) / steps for i in range(steps)],
                adhesive=shells.Adhesive(E=3000, nu=0.3, thickness=x["adhesive"]),
            )
            for y in np.linspace(margin, self._width - margin, count)
        ]


def stiffened_panel(name: str) -> StiffenedPanel:
    """Return one of the stiffened panels of Kriegesmann's chapter 7.

    Parameters
    ----------
    name : {"P09-P11", "P12-P14", "P15-P16", "COCOMAT"}
        The thesis does not analyse P15-P16, which therefore has no published figures.

    Returns
    -------
    StiffenedPanel

    Examples
    --------
    >>> dp.datasets.stiffened_panel("COCOMAT").nominal["stringers"]
    5
    """
    checks.one_of("name", name, _DESIGNS)
    design: dict[str, Any] = _DESIGNS[name]
    free, material = name == "COCOMAT", material_statistics("P09-P16").inputs
    plies = 6 if design["skin"] == _THIN else 8
    inputs = material | {
        "radius": LogNormal(1.158 * design["radius"], 0.258 * design["radius"]),
        "ply_thickness": Uniform(0.95 * 0.125, 1.05 * 0.125),
        **({} if free else {"side_spring": Weibull(587, 595)}),
        **{f"angle_error{i + 1}": Uniform(-6, 6) for i in range(plies)},
        "imperfection": Normal(0.2, 0.1),
    }
    stringer = {"blade": "[(±45)_3/0_6]s", "height": 14.0, "foot_width": 32.0 if free else 34.0}
    model = {"foot_steps": 1 if free else 2, "adhesive": 0.2, "refinement": 1.0}
    *loads, design_loads = _PUBLISHED.get(name, (*[[np.nan] * 3] * 3, ()))
    return StiffenedPanel(
        name=name,
        nominal=inputs.mean.to_dict() | design | stringer | model | {"imperfection": 0.0},
        inputs=inputs,
        published=1e3 * pd.DataFrame(loads, ["perfect", "mean", "std"], _LOADS).T,
        design_loads={
            pf: 1e3 * load for pf, load in zip((0.01, 0.001), design_loads, strict=False)
        },
        units=METRIC | {"angle": "degree"},
        source="Kriegesmann (2012), chapter 7",
        notes=(
            "The measured imperfections are not public. The field here is synthetic: the three "
            "largest terms of P09, with an assumed amplitude of mean 0.2 and std 0.1 mm.",
            "Assumed: the blade's height includes the foot; the outer half of a foot with a "
            "drop-off keeps only its ±45° plies; the adhesive is 0.2 mm thick; G13 is G12 and G23 "
            "3,400 MPa; the radius is lognormal; and the stringers' ply angles do not scatter.",
        ),
    )
