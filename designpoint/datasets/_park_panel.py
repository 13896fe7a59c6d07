"""Park's curved panel with a hole: two failure modes, and one real test."""

import math
from collections.abc import Mapping
from dataclasses import field
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, UnknownNameError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites import Laminate, Material
from designpoint.probability import Copula, Gamma, Inputs, LogNormal, Normal, Uniform

if TYPE_CHECKING:
    from designpoint import shells

_LENGTH, _RADIUS, _HOLE, _PLY = 355.6, 381.0, 50.8, 0.0056 * 25.4
_ARC = 2 * _RADIUS * math.asin(_LENGTH / 2 / _RADIUS)
_ELASTIC = {"E1": 135e3, "E2": 13e3, "G12": 6400.0, "nu12": 0.38}
_ULTIMATE = {"e1t": 0.0093, "e1c": 0.011, "e2t": 0.0043, "e2c": 0.016, "e12": 0.019}
_NOMINAL = _ELASTIC | {"t": _PLY, "flaw": 0.0, "flaw_mode": 3} | _ULTIMATE
_FLAW_MODES = (1, 2, 3, 4)
_STRAIN_ERROR = 0.08
_TABLE_13 = {
    "load": [80e3, 77.5e3, 75e3, 72.5e3, 70e3],
    "before": [7.8e-3, 3.3e-3, 1.3e-3, 4.4e-4, 1.2e-4],
    "before_share": [0.57, 0.56, 0.56, 0.55, 0.56],
    "after": [4.6e-3, 1.7e-3, 5.7e-4, 1.6e-4, 4.2e-5],
    "after_share": [0.73, 0.74, 0.73, 0.73, 0.71],
}


@result
class ParkPanel(Result):
    """A curved panel of 16 plies with a central hole, which buckles or breaks in compression.

    Attributes
    ----------
    nominal : dict
        Every variable of `solve`: the moduli and ``nu12``; the ply thickness ``t``; the ``flaw``,
        as a share of the nominal wall, in the shape of the linear buckling mode ``flaw_mode``; and
        the sizes of the ultimate strains, ``e1t``, ``e1c``, ``e2t``, ``e2c`` and ``e12``.
    inputs : Inputs
        The manufacturing scatter, but for ``flaw_mode``. That is one of ``flaw_modes``, which are
        equally likely: analyse each, and average the probabilities.
    specimen : Inputs
        The tested panel, with the errors of its measurement.
    observed : dict
        The test's ``buckling`` load, and the gauge's ``strain`` under it.
    errors : dict
        The bounds of the model's errors. That of ``strength`` is the failure criterion's.
    load_cov : float
        The c.o.v. of the normal load.
    published_specimen : DataFrame
        The mean and c.o.v. of the paper's model of the specimen (Table 11).
    published_likelihood : Inputs
        Its distribution of true over calculated after the test (Table 12).
    published : DataFrame
        For each mean load, the failure probability and buckling's share of it, before and after
        the test (Table 13).

    Examples
    --------
    >>> dp.datasets.park_panel().observed
    {'buckling': 101600.0, 'strain': -0.0128}
    """

    nominal: dict[str, float] = field(repr=False)
    inputs: Inputs = field(repr=False)
    flaw_modes: tuple[int, ...]
    specimen: Inputs = field(repr=False)
    observed: dict[str, float]
    errors: dict[str, tuple[float, float]]
    load_cov: float
    published_specimen: pd.DataFrame = field(repr=False)
    published_likelihood: Inputs = field(repr=False)
    published: pd.DataFrame
    units: dict[str, str] = field(repr=False)
    source: str

    def structure(self, **point: float) -> "shells.Structure":
        """Build the panel.

        Parameters
        ----------
        **point : float
            Any of the variables in ``nominal``. The others keep their nominal values.

        Returns
        -------
        shells.Structure

        Examples
        --------
        >>> dp.datasets.park_panel().structure(E1=140e3).parts
        ('skin',)
        """
        return _structure(_complete(point))

    def solve(self, **point: float) -> dict[str, float]:
        """Shorten the panel until it collapses, which takes about 3 s.

        Parameters
        ----------
        **point : float
            Any of the variables in ``nominal``. The others keep their nominal values.

        Returns
        -------
        dict
            ``buckling`` is the greatest load, and ``strain`` the gauge's reading under it.
            ``strength`` is the greatest load before a ply at the hole's edge reaches an ultimate
            strain, so it is ``buckling`` if that happens only past the peak. It grows as the
            ultimate strains to the power ``strength_exponent``, a secant over ±8%.
            ``fibre_strength`` and its exponent heed only the strains along the fibres.

        Raises
        ------
        ConvergenceError
            If the analysis does not converge. A `solvers.PythonSolver` stores the run as failed.

        Examples
        --------
        >>> found = dp.datasets.park_panel().solve()
        >>> round(found["buckling"] / 1000), round(found["strength"] / 1000)
        (106, 88)
        """
        x = _complete(point)
        curve, strains, gauge = _history(x)
        # The steps are too long to read a load from, and the strains are smoother than their
        # greatest, so they are interpolated first.
        shortening = np.linspace(0, curve[-1, 0], 400)
        loads = np.maximum.accumulate(PchipInterpolator(*curve.T)(shortening))
        used = PchipInterpolator(curve[:, 0], strains)(shortening)
        tension, compression = (x["e1t"], x["e2t"], x["e12"]), (x["e1c"], x["e2c"], x["e12"])
        used = np.maximum(used.max(axis=1) / tension, -used.min(axis=1) / compression)
        found = {"buckling": float(curve[-1, 1]), "strain": gauge}
        levels = 1 - _STRAIN_ERROR, 1, 1 + _STRAIN_ERROR
        for name, index in (("strength", used.max(axis=1)), ("fibre_strength", used[:, 0])):
            low, load, high = np.interp(levels, np.maximum.accumulate(index), loads)
            found[name] = float(load)
            found[f"{name}_exponent"] = math.log(high / low) / math.log(levels[2] / levels[0])
        return found

    def capacities(self, x: pd.DataFrame) -> dict[str, Any]:
        """Return each mode's capacity, by the paper's equation 14 on each run's own curve.

        Parameters
        ----------
        x : DataFrame
            The outputs of `solve`, each times 1 - e for its error e, and those errors as
            ``<output>_error``. `reliability.reliability_after_test` gives this frame.

        Returns
        -------
        dict
            ``buckling`` and ``strength``.

        Examples
        --------
        >>> x = {"buckling": 98.0, "strength": 90.0, "strength_exponent": 0.5}
        >>> x |= {"buckling_error": 0.02, "strain_error": 0.0}
        >>> dp.datasets.park_panel().capacities(x)
        {'buckling': 98.0, 'strength': 88.2}
        """
        by_strain = (1 - x["strain_error"]) ** -x["strength_exponent"]
        return {
            "buckling": x["buckling"],
            "strength": x["strength"] * (1 - x["buckling_error"]) * by_strain,
        }


def park_panel() -> ParkPanel:
    """Return the panel of Park, Kim and Haftka, which Knight and Starnes (1985) tested.

    Returns
    -------
    ParkPanel
        Its ``notes`` say what the paper leaves out, and what is taken instead.

    Examples
    --------
    >>> panel = dp.datasets.park_panel()
    >>> solver = dp.solvers.PythonSolver(panel.solve, names=list(panel.nominal))
    >>> (panel.inputs | {"flaw_mode": 1}).dimension
    11
    """

    def normals(means: Mapping[str, float], *covs: float) -> dict[str, Any]:
        return {name: Normal(means[name], cov=cov) for name, cov in zip(means, covs, strict=True)}

    made = normals(_ELASTIC, 0.0425, 0.0275, 0.015, 0.0525)
    made |= {"t": Uniform(0.97 * _PLY, 1.03 * _PLY), "flaw": Uniform(-0.1, 0.1)}
    made |= normals(_ULTIMATE, 0.06, 0.06, 0.1, 0.1, 0.1)
    # More fibre stiffens a ply, and lowers its Poisson's ratio.
    correlation = {pair: -0.8 if "nu12" in pair else 0.8 for pair in combinations(_ELASTIC, 2)}
    measured = normals(_ELASTIC, 0.01, 0.03, 0.03, 0.03)
    measured |= {"t": Uniform(0.9992 * _PLY, 1.0008 * _PLY), "flaw": Uniform(-0.1008, -0.0992)}
    return ParkPanel(
        nominal=dict(_NOMINAL),
        inputs=Inputs(made, correlation),
        flaw_modes=_FLAW_MODES,
        specimen=Inputs(measured | {"flaw_mode": 3}),
        observed={"buckling": 101.6e3, "strain": -0.0128},
        errors={
            "buckling": (-0.05, 0.05),
            "strain": (-_STRAIN_ERROR, _STRAIN_ERROR),
            "strength": (-0.05, 0.05),
        },
        load_cov=0.1,
        published_specimen=pd.DataFrame(
            {"mean": [101_424, -0.0132], "cov": [0.0093, 0.0047]}, ["buckling", "strain"]
        ),
        published_likelihood=Inputs(
            {"buckling": LogNormal(1.0041, 0.0094), "strain": Gamma(0.975, 0.0046)},
            copula=Copula("frank", ["buckling", "strain"], tau=0.15),
        ),
        published=pd.DataFrame(_TABLE_13),
        units={"length": "mm", "force": "N", "modulus": "MPa"},
        source="Park, Kim and Haftka, Tables 7 to 13",
        notes=(
            "The paper gives no size. The square plan of 355.6 mm, the radius of 381 mm and the "
            "hole of 50.8 mm are those of the same panel in the Abaqus example problems.",
            "The knife edges are taken to let the sides slide in the wall's plane, and the gauge "
            "to lie at the hole's edge, at half the length, on the more compressed face.",
            "The correlations of the elastic constants are not printed. They are taken as 0.8, "
            "and as -0.8 with nu12. All plies share one thickness.",
            "The paper chose the specimen's flaw to fit its own model to the test, and does not "
            "fix a mode's sign. Here a mode's greatest displacement is outward.",
        ),
    )


def _complete(point: Mapping[str, float]) -> dict[str, float]:
    if unknown := [name for name in point if name not in _NOMINAL]:
        raise UnknownNameError(
            f"The panel has no {checks.listing(unknown)}. It takes {checks.listing(_NOMINAL)}."
        )
    x = _NOMINAL | {name: checks.finite(name, value) for name, value in point.items()}
    checks.one_of("flaw_mode", x["flaw_mode"], _FLAW_MODES)
    return x | {name: checks.positive(name, x[name]) for name in _ULTIMATE}


def _structure(x: Mapping[str, float]) -> "shells.Structure":
    # Loaded here, because its compiler takes a second to import.
    from designpoint import shells

    def flaw(z: Array, y: Array) -> Array:
        return x["flaw"] * 16 * _PLY * _nominal_modes().mode(z, y, int(x["flaw_mode"]))

    ply = Material(x["E1"], x["E2"], x["G12"], x["nu12"], G13=x["G12"], G23=x["E2"] / 3)
    return shells.panel(
        Laminate("[±45/90/0_2/90/∓45]s", x["t"], ply),
        length=_LENGTH,
        width=_ARC,
        radius=_RADIUS,
        holes=[shells.Hole(z=_LENGTH / 2, y=_ARC / 2, diameter=_HOLE)],
        imperfection=flaw if x["flaw"] else None,
    )


@cache
def _nominal_modes() -> "shells.LinearBuckling":
    """Round-off sets the signs of modes 2 and 4, but half a turn of the panel reverses them."""
    from designpoint import shells

    return shells.linear_buckling(_structure(_NOMINAL), modes=len(_FLAW_MODES))


def _history(x: Mapping[str, float]) -> tuple[Array, Array, float]:
    """Return the load curve and the ply strains at the hole up to the peak, and the gauge there."""
    from designpoint import shells

    found = shells.collapse(_structure(x))
    if not found.converged:
        raise ConvergenceError(" ".join(found.notes))
    curve = found.curve[found.curve["shortening"] <= found.shortening].to_numpy()
    points = found.peak.points()
    z, y = points["z"].to_numpy() - _LENGTH / 2, points["y"].to_numpy() - _ARC / 2
    edge = np.isclose(np.hypot(z, y), _HOLE / 2)
    strains = [state.ply_stresses().strain[edge] for state in found.states[: len(curve)]]
    axial, curvature = found.peak.ply_stresses().midplane[edge & (abs(z) < 1e-6)][:, [0, 3]].T
    gauge = (axial - 8 * x["t"] * abs(curvature)).min()
    return curve, np.reshape(strains, (len(curve), -1, 3)), float(gauge)
