import os
import re
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import designpoint as dp
from designpoint import reliability, solvers

pytestmark = pytest.mark.skipif(
    shutil.which("ccx") is None and not os.environ.get("CI"),
    reason="CalculiX (ccx) is not installed",
)
EXAMPLE = Path(__file__).parents[2] / "examples" / "calculix" / "study.py"
PLY = {"E1": 1.4e5, "E2": 1e4, "G12": 5e3, "t": 0.25}
# A unit cube under a unit stress along x, which stretches by 1 / E.
CUBE = """\
*NODE
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=HELD
1, 4, 5, 8
*NSET, NSET=PULLED
2, 3, 6, 7
*MATERIAL, NAME=SOLID
*ELASTIC
{{ E }}, 0.
*SOLID SECTION, ELSET=CUBE, MATERIAL=SOLID
*BOUNDARY
HELD, 1, 3
*STEP
*STATIC
*CLOAD
PULLED, 1, 0.25
*NODE PRINT, NSET=PULLED
U
*END STEP
"""


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


def test_the_closed_form_reduces_to_the_isotropic_plate(example):
    # Bryan's plate: 4 π² D / b with D = E h³ / (12 (1 - ν²)), for h = 1 and b = 200.
    steel = {"E1": 2.1e5, "E2": 2.1e5, "G12": 2.1e5 / 2.6, "t": 0.25}
    assert example.closed_form(steel) == pytest.approx(3796.0, rel=1e-4)


def test_the_study_agrees_with_the_closed_form_and_is_not_run_twice(example, tmp_path):
    runs, _, result = example.study(tmp_path)
    assert runs.n_runs == len(runs.X) == 24
    assert runs.y.to_numpy() == pytest.approx(example.closed_form(runs.X), rel=0.01)
    # 1% of the load is worth about 0.05 of β here.
    exact = reliability.form(lambda x: example.closed_form(x) - x["P"], example.INPUTS)
    assert result.beta == pytest.approx(exact.beta, abs=0.05)
    assert example.plate_solver(tmp_path).run(runs.X).n_runs == 0


@pytest.mark.parametrize(("number_width", "modulus_read"), [(20, 2.1e16), (None, 21)])
def test_a_number_too_long_for_calculix_is_not_cut(number_width, modulus_read):
    # Written in full, this takes 21 characters, and CalculiX drops the last digit of e+16.
    modulus = 2.100000000000003e16
    Path("cube.inp").write_text(CUBE)
    solver = solvers.CommandSolver(
        ["ccx", "-i", "cube"],
        templates={"cube.inp": "cube.inp"},
        read=solvers.read_number(re.compile(r"\n +2 "), file="cube.dat"),
        number_width=number_width,
    )
    assert solver({"E": modulus}).iloc[0] == pytest.approx(1 / modulus_read, rel=1e-5, abs=0)


def test_calculix_refusing_a_model_is_a_failed_run(example, tmp_path):
    with pytest.raises(dp.ModelError, match="1 of 1 runs failed"):
        example.plate_solver(tmp_path)(PLY | {"E1": "stiff"})


@pytest.mark.parametrize("reference_load", [2000, 1e-5])
def test_a_factor_that_calculix_cannot_be_trusted_for_fails_the_run(
    example, tmp_path, reference_load
):
    with pytest.raises(dp.ModelError, match="outside 10 to 1e5"):
        example.plate_solver(tmp_path, reference_load)(PLY)


@pytest.mark.parametrize("reference_load", [70, 0.01])
def test_factors_at_the_ends_of_the_trusted_range_are_right(example, tmp_path, reference_load):
    load = example.plate_solver(tmp_path, reference_load)(PLY)[0]
    assert load == pytest.approx(example.closed_form(PLY), rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "checks"),
    [
        ("3, 1e-8", "1, 1e-12, 3, 1", {"fail_on": "*ERROR"}),  # It writes 0.0 and exits with 0.
        ("EDGES, 3, 3", "NO_SUCH_SET, 3, 3", {}),
    ],
)
def test_calculixs_own_error_leads_the_message(example, tmp_path, old, new, checks):
    Path("plate.inp").write_text(EXAMPLE.with_name("plate.inp").read_text().replace(old, new))
    solver = solvers.CommandSolver(
        ["ccx", "-i", "plate"],
        templates={"plate.inp": "plate.inp"},
        files=example.write_mesh(tmp_path, 1.0),
        read=example.FIRST_FACTOR,
        **checks,
    )
    with pytest.warns(dp.DesignPointWarning, match="1 of 1 runs failed"):
        (message,) = solver.run(PLY).failed["message"]
    assert message.startswith("*ERROR")
