"""Alfano and Bisagni's sandwich shells.

"Legendre" loads come from a separate Ritz program with Legendre polynomials along the axis.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint import datasets, probability, reliability, shells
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


def test_the_published_loads_are_the_factors_times_the_perfect_load():
    for shell in (datasets.sylda(), datasets.sylda(cut_outs=True), datasets.iss()):
        table = shell.published
        for source in ("geometric", "E1", "angle", "boundary", "combined"):
            factor = table[f"{source}_load"] / table["perfect_load_mean_E1"]
            assert factor == pytest.approx(table[f"{source}_factor"], abs=0.005)


def test_the_edge_series_has_the_papers_covariance():
    shell, theta = datasets.sylda(), np.array([0, 30, 90, 180, 300])
    waves = [shell.edge(**{name: std})(theta) - 1 for name, std in shell.edge_series().std.items()]
    covariance = np.array(waves).T @ np.array(waves)[:, 0] / shell.edge_std**2
    constant_term = 1 - 1 / np.e
    expected = np.exp(-np.minimum(theta, 360 - theta) / 180)
    np.testing.assert_allclose(covariance + constant_term, expected, atol=0.002)
    assert shell.edge_inputs == shell.edge_series(12)


def test_the_edge_series_is_the_karhunen_loeve_series_of_the_field():
    shell, around = datasets.iss(), 2 * np.pi * 350
    nodes = np.linspace(0, around, 220, endpoint=False)
    options = {"correlation_length": around / 2, "period": around}
    field = probability.random_field(nodes, std=shell.edge_std, **options)
    amplitudes = np.sqrt(2 * (field.shapes**2).mean())[1:7]
    np.testing.assert_allclose(amplitudes, shell.edge_series(3).std, rtol=0.001)


@pytest.mark.parametrize("shell", [datasets.sylda, datasets.iss])
def test_the_edges_reactions_scatter_by_the_papers_15_percent(shell):
    # The edge stiffness of an orthotropic half plane, which is too low only for the longest waves.
    shell = shell()
    A = shell.wall().A
    root, coupling, shear = np.sqrt(A[0, 0] * A[1, 1]), A[0, 1], A[2, 2]
    modulus = np.sqrt(A[0, 0] * shear * (root - coupling) * (root + coupling + 2 * shear))
    stiffness = modulus / (root + shear) * np.arange(1, 111) / 350
    uniform = shells.collapse(shell.structure(), max_shortening=0.001).load / 0.001 / (700 * np.pi)
    scatter = np.linalg.norm(np.maximum(stiffness / uniform, 1) * shell.edge_series().std[::2])
    assert scatter == pytest.approx(0.15, rel=0.03)


@pytest.mark.parametrize(
    ("point", "pair"),
    [({}, [(310, -46), (310, 46)]), ({"pair_angle": 90}, [(264, 0), (356, 0)])],
)
def test_the_cut_outs_have_the_papers_sizes_and_distance(point, pair):
    nodes = datasets.sylda(cut_outs=True).structure(**point).nodes
    holes = [(310, 350 * np.pi, 46)] + [(z, y, 23) for z, y in pair]
    for z, y, radius in holes:
        arc = 350 * np.radians((nodes["theta"] - np.degrees(y / 350)) % 360 - 180)
        assert np.hypot(nodes["z"] - z, arc).min() == pytest.approx(radius)


def test_the_mesh_follows_the_highest_harmonic():
    shell = datasets.iss()
    along, around = shell.structure(edge_cos12=0.001).element_size
    assert shell.structure(edge_sin24=0.001).element_size == pytest.approx((along, around / 2))


def test_both_solvers_read_a_point_alike():
    shell, point = datasets.iss(), {"xi": 0.02, "E1": 160e3, "angle_error1": 5.0}
    expected = shell.model(pd.DataFrame([point]))[0]
    assert shell.solve(**point)["first_instability"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("status", ["budget", "unverified"])
def test_a_run_that_has_not_converged_raises(status, monkeypatch):
    shell = datasets.iss()
    found = shells.collapse(shell.structure(), max_shortening=0.01)
    found = dataclasses.replace(found, status=status, first_instability=1.0, notes=("Why.",))
    monkeypatch.setattr(shells, "collapse", lambda structure: found)
    with pytest.raises(dp.ConvergenceError, match="Why"):
        shell.solve()


def test_a_run_on_too_coarse_a_mesh_is_made_again_on_a_finer_one():
    shell = datasets.iss()
    # Elements of over 1.25 times the default size are never trusted.
    assert shell.solve(refinement=0.75)["load"] == pytest.approx(574e3, rel=0.025)  # Legendre


def test_the_axisymmetric_model_refuses_what_it_cannot_take():
    with pytest.raises(dp.InputError, match=r"cut-outs\. Use solve"):
        datasets.sylda(cut_outs=True).model(pd.DataFrame({"xi": [0.0]}))
    with pytest.raises(dp.InputError, match=r"uneven edge\. Use solve"):
        datasets.sylda().model(pd.DataFrame({"xi": [0.0], "edge_sin40": 0.01}))


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"pair_angle": 90}, "no variable 'pair_angle'"),
        ({"edge_cos111": 0.01}, "no variable 'edge_cos111'"),
        ({"refinement": 0}, "refinement"),
        ({"edge_cos1": np.nan}, "edge_cos1"),
    ],
)
def test_a_bad_point_is_refused(point, message):
    with pytest.raises(dp.InputError, match=message):
        datasets.sylda().solve(**point)


@pytest.mark.parametrize("harmonics", [0, 111, 1.5])
def test_the_edge_has_from_1_to_110_harmonics(harmonics):
    with pytest.raises(dp.InputError, match="harmonics"):
        datasets.iss().edge_series(harmonics)


@pytest.mark.parametrize(
    ("name", "shell"), [("alfano-sylda", datasets.sylda), ("alfano-iss", datasets.iss)]
)
def test_a_saved_run_with_all_four_sources_is_the_solvers(name, shell, solve_again):
    outputs = ["load", "shortening", "first_instability"]
    solve_again(name, shell().solve, where="xi != 0 and edge_cos1 != 0", outputs=outputs)


def test_the_saved_local_buckling_at_the_cut_outs_is_the_solvers(solve_again):
    def load(**point):
        found = shells.linear_buckling(datasets.sylda(cut_outs=True).structure(**point)).load
        assert found == pytest.approx(200e3, rel=0.08)
        return found

    solve_again("alfano-local", load, where="pair_angle == 0", outputs=["y"])
