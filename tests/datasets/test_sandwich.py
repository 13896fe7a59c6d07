"""Alfano and Bisagni's sandwich shells.

"Legendre" loads come from a separate Ritz program with Legendre polynomials along the axis.
"""

import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint import datasets, reliability
from designpoint.composites import nasa_knockdown, nonlinear_buckling


@pytest.mark.parametrize(
    ("shell", "published", "legendre"),
    [
        (datasets.sylda, (417e3, 459e3), (410e3, 451e3)),
        (datasets.iss, (513e3, 545e3), (535e3, 574e3)),
    ],
)
def test_the_sandwich_shells_buckle_near_their_published_loads(shell, published, legendre):
    shell = shell()
    loads = [nonlinear_buckling(shell.cylinder).load, *shell.model(pd.DataFrame({"xi": [0.0]}))]
    assert (shell.published["perfect_load"], shell.published["perfect_load_mean_E1"]) == published
    assert loads == pytest.approx(published, rel=0.06)
    assert loads == pytest.approx(legendre, rel=0.02)


def test_sylda_with_an_imperfection_of_a_tenth_of_its_wall():
    shell = datasets.sylda()
    load = nonlinear_buckling(shell.cylinder, shell.imperfection(0.1)).load
    assert load == pytest.approx(304e3, rel=0.03)
    assert load == pytest.approx(299e3, rel=0.02)
    assert shell.model(pd.DataFrame({"xi": [0.1], "E1": 150e3})) == pytest.approx([load])


def test_the_nasa_factors_are_the_published_ones():
    # The paper rounds these to 0.57 and 0.64; the third digit is from a separate calculation.
    factors = [nasa_knockdown(shell().cylinder) for shell in (datasets.sylda, datasets.iss)]
    assert factors == pytest.approx([0.567, 0.636], abs=0.002)


@pytest.mark.parametrize(("shell", "published"), [(datasets.sylda, 0.73), (datasets.iss, 0.84)])
def test_the_factor_from_the_geometric_imperfection_is_near_alfanos(shell, published):
    shell = shell()
    found = reliability.buckling_factor(shell.model, shell.inputs[["xi"]], nominal={"xi": 0}, rng=0)
    assert shell.published["geometric_factor"] == published
    assert found.factor == pytest.approx(published, abs=0.06)


def test_each_angle_error_turns_its_own_face_ply():
    shell = datasets.sylda()
    errors = {f"angle_error{ply}": [float(ply)] for ply in range(1, 7)}
    wall = shell.cylinder.laminate
    turned = dp.composites.Laminate(
        [20, -17, 93, 0, 94, -14, 25], wall.ply_thickness, wall.materials
    )
    expected = nonlinear_buckling(dp.composites.Cylinder(350, 620, turned)).load
    np.testing.assert_allclose(shell.model(pd.DataFrame(errors).assign(E1=150e3)), expected)


def test_unknown_names_are_refused_with_the_known_ones():
    with pytest.raises(dp.InputError, match="none of 'xi'"):
        datasets.iss().model(pd.DataFrame({"amplitude": [0.1]}))
