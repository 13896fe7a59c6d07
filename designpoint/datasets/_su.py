"""Su's study: the scatter of a cylinder's buckling load, and its least volume for a reliability."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

import pandas as pd

from designpoint._core import checks
from designpoint._core.result import Result, result
from designpoint.composites import Cylinder, Laminate, Material, linear_buckling
from designpoint.optimization import Problem
from designpoint.probability import Inputs, Normal, Uniform
from designpoint.solvers import PythonSolver

from ._points import filled

_HALVES = {
    1: (45, -45, -45, 45, 45, -45, -45, 45),
    2: (45, -45, 0, 90, 45, -45, 0, 90),
    3: (45, -45, 0, 0, 0, 0, -45, 45),
    4: (45, -45, 90, 90, 90, 90, -45, 45),
}
_LOAD, _PLY = 143_690.0, 0.005
_THICKNESSES = [f"t{i + 1}" for i in range(8)]
# The mean, the c.o.v. (Table 3.4) and the half width of the global surface's box (Table 4.1).
_MATERIAL = {
    "E11": (1.8e7, 0.0319, 0.04),
    "E22": (1.35e6, 0.0426, 0.05),
    "nu12": (0.226, 0.05, 0.06),
    "G12": (5.43e5, 0.0516, 0.07),
}
_TABLE_3_7 = [
    ("normal", 0.01, 1.7315, 0.042, 0.050),
    ("normal", 0.05, 0.9099, 0.181, 0.186),
    ("normal", 0.10, 0.5038, 0.309, 0.308),
    ("lognormal", 0.01, 1.7326, 0.042, 0.050),
    ("lognormal", 0.05, 0.9188, 0.179, 0.184),
    ("lognormal", 0.10, 0.5421, 0.295, 0.295),
]
_CASE_COLUMNS = ["measured_material", "ply_cov", "load_cov", "start", "global", "local"]
_TABLE_4_5 = {
    1: (False, 0.01, 0.0304, 56.85, 55.04, 56.62),
    2: (True, 0.05, 0.0304, 56.85, 59.74, 58.83),
    3: (False, 0.01, 0.01, 34.03, 55.80, 55.41),
    4: (False, 0.01, 0.01, 83.20, 55.80, 55.08),
    5: (True, 0.01, 0.0304, 34.03, 58.45, 57.73),
    6: (True, 0.01, 0.0304, 83.20, 58.45, 57.60),
}
_MIN_VOLUMES = {
    (20, 10): (51.858, 52.585, 53.213),
    (15, 15): (58.448, 59.251, 59.940),
    (10, 20): (54.572, 55.335, 56.035),
}
_GREATEST_BETAS = [
    (20, 10, 52.5, 3.803),
    (20, 10, 55.5, 6.326),
    (15, 15, 58.5, 3.280),
    (15, 15, 63.0, 6.864),
    (10, 20, 54.5, 3.103),
    (10, 20, 59.0, 6.578),
]
# His optima, in the order of those two tables: the load by his surface, and the plies in 0.001 in.
_DESIGNS = """
162631 6.6929 7.0000 6.9976 5.0790 2.6000 7.0000 2.6000 3.1286
166741 6.9999 7.0000 6.2224 5.6137 2.6000 7.0000 2.6000 3.6362
169818 6.7245 7.0000 6.7173 6.2750 2.6004 7.0000 2.6000 3.2509
161796 5.0275 5.5967 3.1384 4.9807 2.6000 6.4662 7.0000 6.3088
165441 4.9061 5.5715 3.0434 5.2309 2.6000 7.0000 7.0000 6.3282
168760 4.8684 5.6314 3.1605 5.5585 2.6000 7.0000 7.0000 6.3427
162085 5.6549 4.9778 2.9505 5.9979 2.6000 6.8751 7.0000 7.0000
165977 5.6584 5.0325 3.0163 6.3456 2.6000 7.0000 7.0000 7.0000
169574 5.8299 4.7818 3.2725 6.9087 2.6000 6.8083 7.0000 6.9994
166849 6.6983 7.0000 6.0949 6.2424 2.6000 7.0000 2.6000 3.5065
184339 6.9649 7.0000 7.0000 7.0000 2.6000 7.0000 2.8334 3.7972
162834 5.1650 5.4642 2.9478 5.2679 2.6067 6.6962 6.9944 6.1512
185808 4.6351 6.2041 3.8056 6.9806 2.6000 6.9998 7.0000 6.3579
162078 5.4847 4.9751 3.0721 5.9383 2.6000 7.0000 7.0000 7.0000
185120 4.9459 5.0188 6.1180 6.9813 2.6113 6.9713 6.9995 7.0000
"""
# Tables 3.5, 3.6, 3.8 and 3.9, rounded: γ, δ and η of specimens 1 to 4.
_NORMALIZED = """
E11      0.532  0.326  4.3e-2  0.832  0.985  4.0e-1  0.738  0.705  2.0e-1  0.799  0.843  2.9e-1
E22      0.065  0.042  1.3e-3  0.065  0.073  3.9e-3  0.145  0.139  1.4e-2  0.125  0.131  1.2e-2
nu12     0.014  0.009  7.9e-5  0.005  0.006  3.3e-5  0.009  0.009  8.2e-5  0.009  0.009  8.1e-5
G12      0.486  0.282  8.5e-2  0.073  0.083  7.4e-3  0.100  0.096  9.9e-3  0.075  0.079  6.6e-3
t1       0.112  0.072  2.1e-4  0.121  0.137  7.5e-4  0.043  0.041  6.8e-5  0.114  0.119  5.7e-4
t2       0.106  0.068  1.8e-4  0.152  0.171  1.2e-3  0.046  0.044  7.9e-5  0.122  0.127  6.4e-4
t3       0.113  0.073  2.1e-4  0.103  0.116  5.4e-4  0.141  0.136  7.4e-4  0.111  0.116  5.3e-4
t4       0.117  0.075  2.3e-4  0.102  0.115  5.3e-4  0.143  0.138  7.6e-4  0.113  0.118  5.6e-4
t5       0.123  0.079  2.5e-4  0.091  0.103  4.2e-4  0.141  0.136  7.4e-4  0.112  0.117  5.4e-4
t6       0.126  0.081  2.6e-4  0.098  0.110  4.8e-4  0.142  0.137  7.5e-4  0.109  0.113  5.1e-4
t7       0.117  0.075  2.2e-4  0.121  0.136  7.4e-4  0.133  0.128  6.6e-4  0.122  0.127  6.5e-4
t8       0.131  0.084  2.8e-4  0.135  0.151  9.2e-4  0.150  0.145  8.4e-4  0.160  0.167  1.1e-3
t9       0.121  0.077  2.4e-4  0.135  0.152  9.2e-4  0.145  0.140  7.8e-4  0.156  0.162  1.1e-3
t10      0.126  0.081  2.6e-4  0.121  0.136  7.4e-4  0.133  0.128  6.6e-4  0.124  0.130  6.7e-4
t11      0.124  0.080  2.5e-4  0.104  0.117  5.4e-4  0.091  0.088  3.1e-4  0.096  0.100  4.0e-4
t12      0.119  0.077  2.4e-4  0.131  0.147  8.7e-4  0.095  0.091  3.3e-4  0.094  0.097  3.8e-4
t13      0.129  0.083  2.8e-4  0.126  0.141  8.0e-4  0.089  0.086  2.9e-4  0.095  0.099  3.9e-4
t14      0.134  0.086  3.0e-4  0.111  0.124  6.2e-4  0.092  0.088  3.1e-4  0.097  0.101  4.1e-4
t15      0.120  0.077  2.4e-4  0.105  0.118  5.6e-4  0.151  0.146  8.5e-4  0.146  0.152  9.2e-4
t16      0.112  0.072  2.1e-4  0.113  0.127  6.4e-4  0.142  0.137  7.5e-4  0.142  0.147  8.7e-4
theta1  -0.332 -0.214  1.8e-3  0.011  0.012  6.2e-6  0.041  0.039  6.2e-5 -0.083 -0.086  3.0e-4
theta2  -0.264 -0.170  1.2e-3 -0.059 -0.066  1.7e-4 -0.025 -0.024  2.3e-5  0.069  0.072  2.1e-4
theta3  -0.194 -0.125  6.2e-4  0.000  0.000  7.8e-5  0.000  0.000  2.7e-5  0.126  0.131  6.9e-4
theta4  -0.121 -0.078  2.4e-4 -0.032 -0.036  5.3e-5  0.000  0.000  2.0e-5  0.092  0.096  3.7e-4
theta5  -0.064 -0.042  6.9e-5 -0.043 -0.048  9.4e-5  0.000  0.000  9.1e-6  0.064  0.066  1.7e-4
theta6  -0.013 -0.009  3.0e-6  0.000  0.000  6.5e-6  0.000  0.000  4.5e-6  0.039  0.041  6.7e-5
theta7   0.034  0.022  2.0e-5  0.000  0.000  2.9e-9  0.097  0.093  3.5e-4 -0.027 -0.028  3.1e-5
theta8   0.074  0.047  9.0e-5  0.020  0.023  2.1e-5  0.137  0.133  7.0e-4 -0.112 -0.116  5.4e-4
theta9   0.110  0.071  2.0e-4  0.024  0.027  2.9e-5  0.142  0.137  7.5e-4 -0.110 -0.115  5.3e-4
theta10  0.139  0.089  3.2e-4  0.006  0.007  1.9e-6  0.126  0.121  5.9e-4 -0.061 -0.063  1.6e-4
theta11  0.160  0.103  4.2e-4  0.000  0.000  1.2e-5  0.000  0.000  2.7e-9 -0.012 -0.013  6.4e-6
theta12  0.177  0.113  5.2e-4 -0.039 -0.044  7.7e-5  0.000  0.000  3.2e-8 -0.012 -0.013  6.7e-6
theta13  0.188  0.121  5.8e-4 -0.028 -0.032  4.0e-5  0.000  0.000 9.0e-11 -0.007 -0.007  2.2e-6
theta14  0.190  0.122  6.0e-4  0.000  0.000  1.9e-6  0.000  0.000  3.8e-8  0.000  0.000  5.2e-9
theta15  0.190  0.122  6.0e-4  0.002  0.002  1.8e-7  0.108  0.104  4.3e-4 -0.098 -0.102  4.2e-4
theta16  0.183  0.118  5.5e-4  0.000  0.001  1.0e-8  0.090  0.087  3.0e-4 -0.108 -0.113  5.1e-4
D       -0.186 -0.120  5.8e-4  0.037  0.042  7.0e-5 -0.060 -0.058  1.3e-4  0.237  0.246  2.4e-3
L        0.392  0.251  2.5e-3  0.075  0.085  2.9e-4  0.161  0.155  9.6e-4 -0.144 -0.149  8.9e-4
P       -1.000 -1.000     1.0 -1.000 -1.000     1.0 -1.000 -1.000     1.0 -1.000 -1.000     1.0
"""
# Tables 3.5 and 3.6: the derivatives of the margin, and of β by the mean and by the std.
_DERIVATIVES = """
E11      6.7323e-3   8.138e-7  -3.531e-7
E22      1.3887e-2   1.679e-6  -1.505e-7
nu12      5.7268e3   6.922e-1  -5.029e-3
G12      2.0828e-2   2.517e-6  -1.649e-7
t1        3.4174e6    4.131e2     -7.925
t2        3.6443e6    4.405e2     -9.009
t3        3.3224e6    4.016e2     -7.487
t4        3.3929e6    4.101e2     -7.810
t5        3.3511e6    4.050e2     -7.620
t6        3.2515e6    3.930e2     -7.174
t7        3.6541e6    4.417e2     -9.058
t8        4.7967e6    5.798e2   -1.561e1
t9        4.6600e6    5.632e2   -1.473e1
t10       3.7226e6    4.499e2     -9.403
t11       2.8606e6    3.458e2     -5.551
t12       2.7974e6    3.381e2     -5.309
t13       2.8313e6    3.422e2     -5.437
t14       2.9109e6    3.518e2     -5.747
t15       4.3647e6    5.276e2   -1.293e1
t16       4.2379e6    5.122e2   -1.218e1
theta1   -2.7543e2  -3.329e-2  -4.631e-4
theta2   -2.3055e2  -2.787e-2  -3.246e-4
theta3    2.0942e2   2.531e-2  -5.356e-4
theta4    1.5349e2   1.855e-2  -2.876e-4
theta5    1.0548e2   1.275e-2  -1.359e-4
theta6    6.5501e1   7.917e-3  -5.242e-5
theta7    8.9056e1   1.076e-2  -4.845e-5
theta8   -3.7164e2  -4.492e-2  -8.434e-4
theta9   -3.6598e2  -4.424e-2  -8.179e-4
theta10   2.0173e2   2.438e-2  -2.485e-4
theta11  -2.0116e1  -2.431e-3  -4.947e-6
theta12  -2.0665e1  -2.498e-3  -5.209e-6
theta13  -1.1853e1  -1.433e-3  -1.712e-6
theta14 -5.6443e-1  -6.822e-5  -4.048e-9
theta15   3.2673e2   3.949e-2  -6.518e-4
theta16  -3.5971e2  -4.348e-2  -7.902e-4
D         2.3608e3   2.853e-1  -1.134e-2
L        -1.5325e3  -1.852e-1  -4.462e-3
P          -1.0000  -1.209e-4  -9.748e-5
"""


@result
class SuCylinder(Result):
    """A cylinder of 16 plies with 38 random ``inputs``, under a random axial ``load``.

    Attributes
    ----------
    sensitivities : DataFrame
        Su's, under the names that `reliability.form` gives them (Tables 3.5, 3.6, 3.8 and 3.9).
        For specimens 1 to 3 he prints only the normalised ones.
    published : Series
        The figures of his reliability analysis, and the least ``volume`` for β = 3.09 with its
        ``runs``. This and all that follows is for specimen 4, the only one that he studies further.
    load_cases : DataFrame
        β and ``pf`` by FORM, and ``sampled_pf``, for six distributions of the load (Table 3.7).
    box : Inputs
        The 22 uniform variables of his global surface (Table 4.1), which `design_solver` takes.
    published_surface : Series
        The ``mean`` load in that box, and the ``r2`` and ``rmse`` of his quadratic.
    least_volumes, greatest_betas : DataFrame
        The optima of `design_problem` that he found on that surface (Tables 4.3 and 4.4).
    designs : DataFrame
        The ply thicknesses of those optima, and their ``load`` by his surface, by table and row.
    cases : DataFrame
        The scatter of each case of Table 4.5, the volume at the ``start`` of his local search, and
        the least volume by his ``global`` and ``local`` surfaces.

    Examples
    --------
    >>> dp.datasets.su_cylinder().cases.loc[5, "local"].item()
    57.73
    """

    inputs: Inputs = field(repr=False)
    load: Normal
    published: pd.Series
    least_volumes: pd.DataFrame
    greatest_betas: pd.DataFrame
    units: dict[str, str]
    source: str
    sensitivities: pd.DataFrame = field(repr=False)
    load_cases: pd.DataFrame = field(repr=False)
    box: Inputs = field(repr=False)
    published_surface: pd.Series = field(repr=False)
    designs: pd.DataFrame = field(repr=False)
    cases: pd.DataFrame = field(repr=False)

    def cylinder(self, **point: float) -> Cylinder:
        """Build the cylinder, for any other analysis.

        Parameters
        ----------
        **point : float
            Any of the variables in ``inputs``. The others keep their means.

        Returns
        -------
        composites.Cylinder

        Examples
        --------
        >>> dp.datasets.su_cylinder().cylinder(D=20.0).radius
        10.0
        """
        return _cylinder(filled(self.inputs.mean.to_dict(), point))

    def solver(self, **options: Any) -> PythonSolver:
        """Return the linear buckling load of ``inputs``, with the options of `PythonSolver`."""
        return PythonSolver(_buckling_load, names=self.inputs.names, **options)

    def design_solver(self, **options: Any) -> PythonSolver:
        """Return the linear buckling load of a symmetric wall, given by its first eight plies.

        Parameters
        ----------
        **options
            Those of `PythonSolver`.

        Returns
        -------
        PythonSolver
            It takes the variables of ``box``.

        Examples
        --------
        >>> su = dp.datasets.su_cylinder()
        >>> round(su.design_solver()(su.box.mean.to_frame().T).item(), -2)
        145900.0
        """
        return PythonSolver(_buckling_load, names=self.box.names, **options)

    def design_problem(
        self, *, diameter: float = 15.0, length: float = 15.0, case: int = 5, **options: Any
    ) -> Problem:
        """Return the choice of eight ply thicknesses, mirrored, with the volume as the cost.

        Parameters
        ----------
        diameter, length : float, default 15
            Their means, in inches.
        case : int, default 5
            The row of ``cases`` whose scatter the variables and the load ``P`` have. A ply's
            standard deviation is that of the nominal ply, whatever its thickness.
        **options
            Those of `PythonSolver`.

        Returns
        -------
        optimization.Problem

        Examples
        --------
        >>> problem = dp.datasets.su_cylinder().design_problem(case=3)
        >>> round(problem.cost(dict.fromkeys(problem.design, 0.005)), 2)
        56.85
        """
        checks.one_of("case", case, tuple(_TABLE_4_5))
        measured, ply_cov, load_cov, *_ = _TABLE_4_5[case]
        half = self.inputs.mean[[f"theta{i + 1}" for i in range(8)]].tolist()
        sizes = checks.positive("diameter", diameter), checks.positive("length", length)
        fixed = _scatter(*sizes, half) | {"P": Normal(_LOAD, cov=load_cov)}
        if not measured:
            fixed |= {name: Normal(mean, cov=0.01) for name, (mean, *_) in _MATERIAL.items()}
        solver = self.design_solver(**options)

        def inputs(design: Any) -> Inputs:
            return Inputs(fixed | {t: Normal(design[t], ply_cov * _PLY) for t in _THICKNESSES})

        def volume(design: Any) -> float:
            wall = 2 * sum(design[name] for name in _THICKNESSES)
            return float(math.pi * (diameter + wall) * length * wall)

        return Problem(
            design=dict.fromkeys(_THICKNESSES, (0.0026, 0.007)),
            inputs=inputs,
            cost=volume,
            limit_state=lambda x: solver(x) - x["P"],
        )


def su_cylinder(*, specimen: int = 4) -> SuCylinder:
    """Return the cylinder of Su's thesis, ready for analysis and for optimisation.

    Parameters
    ----------
    specimen : {1, 2, 3, 4}, default 4
        Whose layup it has (Table 3.3). Sizes, material and load are the same for all (Table 3.4).

    Returns
    -------
    SuCylinder

    Examples
    --------
    >>> dp.datasets.su_cylinder(specimen=2).inputs["theta4"].mean
    90.0
    """
    checks.one_of("specimen", specimen, tuple(_HALVES))
    half = _HALVES[specimen]
    volumes = [
        (*size, beta, volume)
        for size, row in _MIN_VOLUMES.items()
        for beta, volume in zip((3.09, 3.72, 4.26), row, strict=True)
    ]
    published = {"nominal": 151_310, "mean": 151_203, "std": 4_245, "r2": 0.9989, "rmse": 151}
    return SuCylinder(
        inputs=Inputs(_scatter(15.0, 14.0, half + half[::-1])),
        load=Normal(_LOAD, cov=0.05),
        published=pd.Series(published | {"beta": 0.91, "pf": 0.186, "volume": 58.45, "runs": 3000}),
        least_volumes=pd.DataFrame(volumes, columns=["diameter", "length", "beta", "volume"]),
        greatest_betas=pd.DataFrame(
            _GREATEST_BETAS, columns=["diameter", "length", "volume", "beta"]
        ),
        units={"length": "in", "force": "lb", "modulus": "psi", "angle": "degree"},
        source="Su (2001), chapters 3 and 4",
        sensitivities=_sensitivities(specimen),
        load_cases=pd.DataFrame(_TABLE_3_7, columns=["family", "cov", "beta", "pf", "sampled_pf"]),
        box=_box(),
        published_surface=pd.Series({"mean": 144_218, "r2": 0.9774, "rmse": 4_383.26}),
        designs=_designs(),
        cases=pd.DataFrame(_TABLE_4_5.values(), pd.Index(_TABLE_4_5, name="case"), _CASE_COLUMNS),
        notes=(
            "Su's solver has too few axial terms, so his loads are 3.7% above the converged ones "
            "and his beta is too high.",
            "That specimens 1 to 3 bear the load of specimen 4 is inferred from his sensitivities. "
            "A c.o.v. gives a 0° ply no scatter, so it takes that of a 90° ply.",
        ),
    )


def _scatter(diameter: float, length: float, angles: Sequence[float]) -> dict[str, Normal]:
    plies = dict(enumerate(angles, 1))
    return {
        "L": Normal(length, cov=0.01),
        "D": Normal(diameter, cov=0.01),
        **{f"t{i}": Normal(_PLY, cov=0.01) for i in plies},
        **{f"theta{i}": Normal(a, cov=0.01) if a else Normal(0, 0.9) for i, a in plies.items()},
        **{name: Normal(mean, cov=cov) for name, (mean, cov, _) in _MATERIAL.items()},
    }


def _box() -> Inputs:
    shares = {name: share for name, (*_, share) in _MATERIAL.items()}
    variables = {}
    for name, variable in _scatter(15.0, 14.0, _HALVES[4]).items():
        half = abs(variable.mean) * shares.get(name, 0.26 if name.startswith("theta") else 0.5)
        variables[name] = Uniform(variable.mean - half, variable.mean + half)
    return Inputs(variables)


def _read(text: str, **options: Any) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(text), sep=r"\s+", header=None, **options)


def _sensitivities(specimen: int) -> pd.DataFrame:
    kinds = ["gradient", "mean", "std"]
    table = _read(_NORMALIZED, index_col=0).iloc[:, 3 * specimen - 3 : 3 * specimen]
    table = table.set_axis([f"{kind}_normalized" for kind in kinds], axis=1)
    if specimen == 4:
        table = _read(_DERIVATIVES, index_col=0).set_axis(kinds, axis=1).join(table)
    return table.rename_axis(None)


def _designs() -> pd.DataFrame:
    table = _read(_DESIGNS, names=["load", *_THICKNESSES])
    table[_THICKNESSES] /= 1000
    parts = {"least_volumes": table[:9], "greatest_betas": table[9:].reset_index(drop=True)}
    return pd.concat(parts)


def _buckling_load(**x: float) -> float:
    return linear_buckling(_cylinder(x)).load


def _cylinder(x: Mapping[str, float]) -> Cylinder:
    """Take 16 plies as they are, or mirror 8."""
    plies = range(1, 17) if "t16" in x else [*range(1, 9), *range(8, 0, -1)]
    material = Material(x["E11"], x["E22"], x["G12"], x["nu12"])
    laminate = Laminate([x[f"theta{i}"] for i in plies], [x[f"t{i}"] for i in plies], material)
    return Cylinder(x["D"] / 2, x["L"], laminate)
