"""Park's curved panel with a hole: two failure modes, and one real test."""

import math
from collections.abc import Mapping
from dataclasses import field
from functools import cache, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites import Laminate, Material
from designpoint.probability import Copula, Gamma, Inputs, LogNormal, Normal, Uniform

from ._points import METRIC, filled, refined

if TYPE_CHECKING:
    from designpoint import shells

_LENGTH, _RADIUS, _HOLE, _PLY = 355.6, 381.0, 50.8, 0.0056 * 25.4
_ARC = 2 * _RADIUS * math.asin(_LENGTH / 2 / _RADIUS)
_ELASTIC = {"E1": 135e3, "E2": 13e3, "G12": 6400.0, "nu12": 0.38}
_ULTIMATE = {"e1t": 0.0093, "e1c": 0.011, "e2t": 0.0043, "e2c": 0.016, "e12": 0.019}
_NOMINAL = _ELASTIC | {"t": _PLY, "flaw": 0.0, "flaw_mode": 3, "gauge": 0.0, "refinement": 1.0}
_FLAW_MODES = (1, 2, 3, 4)
_PERCENTS = (60, 75, 85, 93, 98, 100)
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
        as a share of the nominal wall, in the shape of the linear buckling mode ``flaw_mode``; the
        distance of the ``gauge`` from the hole's edge; and the ``refinement``, by which the default
        mesh's element size is divided.
    inputs : Inputs
        The manufacturing scatter of those, but for ``flaw_mode``. That is one of ``flaw_modes``,
        which are equally likely: analyse each, and average the probabilities.
    strengths : Inputs
        What `capacities` takes beside a run: the sizes of the ultimate strains ``e1t``, ``e1c``,
        ``e2t``, ``e2c`` and ``e12``, and ``theory``, the error of the failure criterion.
    specimen : Inputs
        The tested panel, with the errors of its measurement.
    observed : dict
        The test's ``buckling`` load, and the gauge's ``strain`` under it.
    errors : dict
        The bounds of the model's errors in those two.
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
    strengths: Inputs = field(repr=False)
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
        """Shorten the panel up to the first peak of its load, which takes about 2 s.

        Parameters
        ----------
        **point : float
            Any of the variables in ``nominal``. The others keep their nominal values.

        Returns
        -------
        dict
            ``buckling`` is that peak's load, and ``strain`` the gauge's reading under it. The
            others are the sizes of the greatest ply strains at the hole's edge, at 60, 75, 85, 93,
            98 and 100% of that load: ``e2t_85`` is the tension across the fibres at 85%.

        Raises
        ------
        ConvergenceError
            If the analysis does not converge. A `solvers.PythonSolver` stores the run as failed.

        Examples
        --------
        >>> found = dp.datasets.park_panel().solve()
        >>> round(found["buckling"] / 1000), round(found["e2t_85"], 4)
        (106, 0.0046)
        """
        x = _complete(point)
        found = _collapse(x)
        return {"buckling": found.load, "strain": _gauge(found.peak, x)} | _edge_strains(found)

    def capacities(self, x: pd.DataFrame) -> dict[str, Any]:
        """Return each mode's capacity, by the paper's equation 14 on each run's own curves.

        Parameters
        ----------
        x : DataFrame
            The outputs of `solve`, with ``buckling`` corrected for its error; the variables of
            ``strengths``; and ``strain_error``, which holds for every ply strain.
            `reliability.reliability_after_test` gives this frame. Without ``theory`` or
            ``strain_error``, that error is 0.

        Returns
        -------
        dict
            ``buckling``, and ``strength``: the load at which a ply at the hole's edge first reaches
            an ultimate strain, or ``buckling`` if none does before it, times 1 - ``theory``.

        Examples
        --------
        >>> import pandas as pd
        >>> panel = dp.datasets.park_panel()
        >>> run = pd.DataFrame([panel.solve()]).assign(**panel.strengths.mean)
        >>> round(panel.capacities(run)["strength"].item() / 1000)
        88
        """
        true_over_calculated = 1 - x.get("strain_error", 0.0)
        shares = [
            _share_of_load(x[[f"{name}_{p}" for p in _PERCENTS]], x[name] / true_over_calculated)
            for name in _ULTIMATE
        ]
        at_ultimate = x["buckling"] * np.min(shares, axis=0)
        return {"buckling": x["buckling"], "strength": (1 - x.get("theory", 0.0)) * at_ultimate}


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
    6
    """

    def normals(means: Mapping[str, float], *covs: float) -> dict[str, Any]:
        return {name: Normal(means[name], cov=cov) for name, cov in zip(means, covs, strict=True)}

    made = normals(_ELASTIC, 0.0425, 0.0275, 0.015, 0.0525)
    made |= {"t": Uniform(0.97 * _PLY, 1.03 * _PLY), "flaw": Uniform(-0.1, 0.1)}
    strengths = normals(_ULTIMATE, 0.06, 0.06, 0.1, 0.1, 0.1) | {"theory": Uniform(-0.05, 0.05)}
    # More fibre stiffens a ply, and lowers its Poisson's ratio.
    correlation = {pair: -0.8 if "nu12" in pair else 0.8 for pair in combinations(_ELASTIC, 2)}
    measured = normals(_ELASTIC, 0.01, 0.03, 0.03, 0.03)
    measured |= {"t": Uniform(0.9992 * _PLY, 1.0008 * _PLY), "flaw": Uniform(-0.1008, -0.0992)}
    return ParkPanel(
        nominal=dict(_NOMINAL),
        inputs=Inputs(made, correlation),
        flaw_modes=_FLAW_MODES,
        strengths=Inputs(strengths),
        specimen=Inputs(measured | {"flaw_mode": 3}),
        observed={"buckling": 101.6e3, "strain": -0.0128},
        errors={"buckling": (-0.05, 0.05), "strain": (-0.08, 0.08)},
        load_cov=0.1,
        published_specimen=pd.DataFrame(
            {"mean": [101_424, -0.0132], "cov": [0.0093, 0.0047]}, ["buckling", "strain"]
        ),
        published_likelihood=Inputs(
            {"buckling": LogNormal(1.0041, 0.0094), "strain": Gamma(0.975, 0.0046)},
            copula=Copula("frank", ["buckling", "strain"], tau=0.15),
        ),
        published=pd.DataFrame(_TABLE_13),
        units=dict(METRIC),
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
    x = {name: checks.finite(name, value) for name, value in filled(_NOMINAL, point).items()}
    checks.one_of("flaw_mode", x["flaw_mode"], _FLAW_MODES)
    room = (_ARC - _HOLE) / 2
    if not 0 <= x["gauge"] <= room:
        raise InputError(f"gauge must lie 0 to {room:.0f} mm from the hole, not {x['gauge']:g}.")
    return x


def _structure(x: Mapping[str, float]) -> "shells.Structure":
    # Loaded here, because its compiler takes a second to import.
    from designpoint import shells

    def flaw(z: Array, y: Array) -> Array:
        return x["flaw"] * 16 * _PLY * _nominal_modes().mode(z, y, int(x["flaw_mode"]))

    ply = Material(x["E1"], x["E2"], x["G12"], x["nu12"], G13=x["G12"], G23=x["E2"] / 3)
    mesh = partial(
        shells.panel,
        Laminate("[±45/90/0_2/90/∓45]s", x["t"], ply),
        length=_LENGTH,
        width=_ARC,
        radius=_RADIUS,
        holes=[shells.Hole(z=_LENGTH / 2, y=_ARC / 2, diameter=_HOLE)],
        imperfection=flaw if x["flaw"] else None,
    )
    return refined(mesh, x["refinement"])


@cache
def _nominal_modes() -> "shells.LinearBuckling":
    """Round-off sets the signs of modes 2 and 4, but half a turn of the panel reverses them."""
    from designpoint import shells

    return shells.linear_buckling(_structure(_NOMINAL), modes=len(_FLAW_MODES))


def _collapse(x: Mapping[str, float]) -> "shells.Collapse":
    from designpoint import shells

    found = shells.collapse(_structure(x), until="first_instability")
    if not found.converged:
        raise ConvergenceError(" ".join(found.notes))
    return found


def _gauge(state: "shells.State", x: Mapping[str, float]) -> float:
    """Return the most negative axial strain of both faces, on both sides of the hole."""
    y = _ARC / 2 + np.array([-1, 1]) * (_HOLE / 2 + x["gauge"])
    axial, curvature = state.ply_stresses(at=(_LENGTH / 2, y)).midplane[:, [0, 3]].T
    return float((axial - 8 * x["t"] * abs(curvature)).min())


def _edge_strains(found: "shells.Collapse") -> dict[str, float]:
    rise = found.curve[found.curve["shortening"] <= found.shortening]
    points = found.peak.points()
    radii = np.hypot(points["z"] - _LENGTH / 2, points["y"] - _ARC / 2)
    edge = np.isclose(radii, _HOLE / 2)
    steps = [
        state.ply_stresses().strain[edge].reshape(-1, 3) for state in found.states[: len(rise)]
    ]
    # The steps are long, and each strain is smoother than the greatest: interpolate first.
    shortening = np.linspace(0, found.shortening, 400)
    strains = PchipInterpolator(rise["shortening"], steps)(shortening)
    (e1t, e2t, _), (e1c, e2c, _) = strains.max(axis=1).T, -strains.min(axis=1).T
    greatest = e1t, e1c, e2t, e2c, abs(strains[..., 2]).max(axis=1)
    loads = PchipInterpolator(rise["shortening"], rise["load"])(shortening)
    return {
        f"{name}_{p}": float(np.interp(p / 100 * loads[-1], loads, np.maximum.accumulate(strain)))
        for name, strain in zip(_ULTIMATE, greatest, strict=True)
        for p in _PERCENTS
    }


def _share_of_load(strains: ArrayLike, ultimate: ArrayLike) -> Array:
    """Return the share of the buckling load at which each row's strain reaches its ultimate one."""
    # Between the listed loads a strain is nearly a power of the load, and below them proportional.
    logs = np.log(np.asarray(strains) / np.asarray(ultimate)[:, None])
    levels = np.log(np.divide(_PERCENTS, 100))
    passed = np.clip(-logs[:, :-1] / np.maximum(np.diff(logs), 1e-12), 0, 1)
    return np.asarray(np.exp(levels[0] - np.maximum(logs[:, 0], 0) + passed @ np.diff(levels)))
