import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import designpoint as dp
from designpoint.composites import (
    Cylinder,
    ImperfectionField,
    Laminate,
    Material,
    align_imperfections,
    fit_imperfection,
    nonlinear_buckling,
    radial_deviations,
    random_imperfection,
)

LENGTH, RADIUS = 500.0, 250.0
Z, THETA = np.linspace(0, LENGTH, 21), np.arange(0, 360, 10.0)
# The amplitude and the phase in degrees, by (k, l)
TERMS = {(2, 0): (0.05, 0), (0, 2): (0.4, 0), (1, 3): (0.2, 50), (3, 5): (0.1, -120)}


def synthetic(z, theta, axial=np.cos):
    return sum(
        size * axial(k * np.pi * z / LENGTH) * np.cos(np.radians(waves * theta - phase))
        for (k, waves), (size, phase) in TERMS.items()
    )


def fit(grid, **options):
    return fit_imperfection(Z, THETA, grid, **{"length": LENGTH, "terms": (4, 6)} | options)


def phasors(turn=0.0):
    table = np.zeros((5, 7), dtype=complex)
    for (k, waves), (size, phase) in TERMS.items():
        table[k, waves] = size * np.exp(1j * np.radians(phase + waves * turn))
    return table


GRID = synthetic(Z[:, None], THETA)
FIELD = ImperfectionField(cos=phasors().real, sin=phasors().imag, length=LENGTH)


def test_the_coefficients_of_a_rotated_field_are_recovered():
    found = fit(synthetic(Z[:, None], THETA - 37))
    np.testing.assert_allclose(found.cos + 1j * found.sin, phasors(37), atol=1e-12)
    assert found.residual < 1e-12
    assert found.coefficients.loc[(1, 3), ["amplitude", "phase"]].tolist() == pytest.approx(
        [0.2, 161]
    )
    back = found.rotated(-37)
    np.testing.assert_allclose(back.cos + 1j * back.sin, phasors(), atol=1e-12)


@pytest.mark.parametrize("mode", [None, (0, 2), (1, 3)])
def test_alignment_removes_how_each_specimen_stood(mode):
    turned = [fit(synthetic(Z[:, None], THETA - turn)) for turn in (37, 150, 217, 301)]
    first, *others = align_imperfections(turned, mode=mode)
    assert first.coefficients.loc[mode or (0, 2), "phase"] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(np.hypot(first.cos, first.sin), abs(phasors()), atol=1e-12)
    for other in others:
        np.testing.assert_allclose([other.cos, other.sin], [first.cos, first.sin], atol=1e-12)


def test_the_sine_form_is_recovered_around_missing_points():
    grid = synthetic(Z[:, None], THETA, np.sin)
    grid[8:10, 5:8] = np.nan
    found, expected = fit(grid, form="sine"), phasors() * (np.arange(5) > 0)[:, None]
    np.testing.assert_allclose(found.cos + 1j * found.sin, expected, atol=1e-12)


def test_the_multi_mode_form_keeps_the_amplitudes_and_piles_them_into_one_dimple():
    z, theta = Z[:, None], np.radians(THETA)
    waves = np.sin(np.pi * z / LENGTH) * (0.3 * np.sin(2 * theta) + 0.2 * np.cos(3 * theta - 1))
    found = fit(waves + 0.1 * np.cos(2 * np.pi * z / LENGTH), form="multi_mode")
    assert found.deviation(LENGTH / 2, 0) == pytest.approx(-0.6)
    assert found.rms == pytest.approx(np.sqrt((0.3**2 + 0.2**2) / 4 + 0.1**2 / 2))


def test_a_panel_takes_the_double_cosine_form_and_offsets_its_nodes():
    def panel(z, arc):
        return 0.1 + 0.3 * np.cos(2 * np.pi * z / LENGTH) * np.cos(3 * np.pi * arc / 900)

    arc = np.linspace(0, 900, 15)
    options = {"length": LENGTH, "width": 900, "form": "double_cosine", "terms": (3, 4)}
    found = fit_imperfection(Z, arc, panel(Z[:, None], arc), **options)
    assert [found.cos[0, 0], found.cos[2, 3], abs(found.cos).sum()] == pytest.approx(
        [0.1, 0.3, 0.4]
    )
    normals = np.column_stack([np.cos(arc / RADIUS), np.sin(arc / RADIUS), 0 * arc])
    offsets = found.node_offsets(RADIUS * normals + [0, 0, 40])
    np.testing.assert_allclose(offsets, panel(40, arc)[:, None] * normals, atol=1e-12)


def test_a_tilted_noisy_point_cloud_gives_the_field():
    rng = np.random.default_rng(0)
    z, theta = rng.uniform(0, LENGTH, 6000), rng.uniform(0, 2 * np.pi, 6000)
    r = RADIUS + synthetic(z, np.degrees(theta)) + rng.normal(0, 0.01, 6000)
    cloud = np.column_stack([r * np.cos(theta), r * np.sin(theta), z])
    cloud = Rotation.from_rotvec([0.02, -0.01, 0]).apply(cloud) + np.array([30, -70, 0])
    points = radial_deviations(pd.DataFrame(cloud, columns=list("XYZ")), radius=RADIUS)
    found = fit_imperfection(**points, length=LENGTH, terms=(4, 6))
    # What is left of a shift or a tilt has one wave around.
    error = np.delete(found.cos + 1j * found.sin - phasors(), 1, axis=1)
    assert abs(error).max() < 0.002
    assert abs(found.cos[:, 1] + 1j * found.sin[:, 1]).max() < 0.02
    assert found.residual == pytest.approx(0.01, rel=0.05)


def test_the_rms_is_that_of_the_surface():
    z = (np.arange(50)[:, None] + 0.5) * LENGTH / 50
    assert FIELD.rms == pytest.approx(np.sqrt(np.mean(synthetic(z, THETA) ** 2)))
    assert FIELD.rms_axisymmetric == pytest.approx(0.05 / np.sqrt(2))
    assert FIELD.select([(0, 2)]).rms == pytest.approx(0.4 / np.sqrt(2))
    np.testing.assert_allclose(FIELD.axisymmetric(Z), GRID.mean(axis=1), atol=1e-14)
    assert "largest terms" in repr(FIELD)


def test_the_two_mode_field_is_equation_4_15():
    axisymmetric = 0.05 / np.sqrt(2)
    rest = np.sqrt(0.4**2 / 2 + 0.2**2 / 4 + 0.1**2 / 4)
    along = np.pi * Z[:, None] / LENGTH
    inward = -axisymmetric * np.cos(10 * along)
    inward = inward + rest * np.sin(5 * along) * np.cos(np.radians(9 * THETA))
    wider = ImperfectionField(
        cos=FIELD.cos + np.eye(1, 35).reshape(5, 7), sin=FIELD.sin, length=LENGTH
    )
    assert wider.two_mode((5, 9)).deviation(Z[:, None], THETA) == pytest.approx(-inward)


def test_a_field_is_rebuilt_from_its_json():
    again = ImperfectionField(**json.loads(json.dumps(fit(GRID).to_dict())))
    np.testing.assert_allclose(again.deviation(Z[:, None], THETA), GRID, atol=1e-12)
    assert again.notes == ()


def test_node_offsets_are_radial_and_keep_the_node_numbers():
    theta, z = np.array([0, 100, 200, 359.0]), np.array([0, 120, 333, 500.0])
    x, y = RADIUS * np.cos(np.radians(theta)), RADIUS * np.sin(np.radians(theta))
    nodes = pd.DataFrame({"z": z, "x": x, "y": y}, [11, 12, 20, 7])
    offsets = FIELD.node_offsets(nodes)
    assert offsets.index.tolist() == [11, 12, 20, 7]
    expected = synthetic(z, theta)[:, None] * np.column_stack([x, y, 0 * z]) / RADIUS
    np.testing.assert_allclose(offsets[["dx", "dy", "dz"]], expected, atol=1e-14)


def test_the_solver_takes_the_axisymmetric_part():
    shell = Cylinder(RADIUS, LENGTH, Laminate([0], 4.0, Material(7e4, 7e4, 2.7e4, 0.3)))
    direct = nonlinear_buckling(shell, lambda z: 0.05 * np.cos(2 * np.pi * z / LENGTH))
    assert nonlinear_buckling(shell, FIELD.axisymmetric).load == pytest.approx(direct.load)
    with pytest.raises(dp.InputError, match="axisymmetric"):
        nonlinear_buckling(shell, FIELD)
    with pytest.raises(dp.InputError, match=r"between 0 and 500, but runs from 0\.\d+ to 599"):
        nonlinear_buckling(Cylinder(RADIUS, 600, shell.laminate), FIELD.axisymmetric)


def test_synthetic_fields_have_the_specimens_mean_and_covariance():
    rng = np.random.default_rng(0)
    specimens = [fit(GRID + rng.normal(0, 0.3, GRID.shape)) for _ in range(6)]
    model = random_imperfection(specimens)
    assert model.inputs.names == ["z1", "z2", "z3", "z4", "z5"]

    def probe(fields):
        return np.array([item.deviation([10, 200, 480], [5, 130, 275]) for item in fields])

    measured = probe(specimens)
    np.testing.assert_allclose(probe([model.mean])[0], measured.mean(axis=0))
    # The fields are linear in the standard normal variables.
    shapes = probe(map(model.at, np.eye(5))) - measured.mean(axis=0)
    np.testing.assert_allclose(shapes.T @ shapes, np.cov(measured.T))
    np.testing.assert_allclose(probe([model.at(model.expansion.scores.iloc[2])])[0], measured[2])
    drawn = model.sample(400, rng=0)
    np.testing.assert_allclose(probe(drawn).std(axis=0), measured.std(axis=0, ddof=1), rtol=0.12)
    assert "synthetic" in drawn[0].notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(GRID.T), "a row for each z"),
        (lambda: fit(GRID, length=0.5), "z must lie between 0 and 0.5"),
        (lambda: fit(GRID, length=5000), "spans the length"),
        (lambda: fit(GRID, terms=(4, 18)), "too sparse"),
        (lambda: fit(GRID, terms=(40, 40)), "756 points cannot give"),
        (lambda: fit(GRID, terms=4), "terms is"),
        (lambda: fit(GRID * np.nan), "0 points"),
        (lambda: fit(GRID, form="double_cosine"), "its width"),
        (
            lambda: fit_imperfection(Z, np.radians(THETA), GRID, length=LENGTH, terms=(2, 2)),
            "degrees",
        ),
        (lambda: radial_deviations(np.random.default_rng(0).random((50, 3))), "not on a cylinder"),
        (lambda: FIELD.node_offsets([[250, 0, 0], [0, 0, 500]]), "reference nodes"),
        (lambda: FIELD.node_offsets([[250, 0, -250]]), "z must lie between"),
        (lambda: FIELD.two_mode((4, 0)), "l must be"),
        (lambda: FIELD.two_mode(4), "a mode"),
        (lambda: FIELD.select([(9, 0)]), r"at most \(4, 6\)"),
        (lambda: align_imperfections([FIELD], mode=(2, 0)), "axisymmetric"),
        (lambda: align_imperfections([FIELD], mode=(1, 1)), "nearly absent"),
        (lambda: random_imperfection([FIELD]), "at least 2"),
        (lambda: random_imperfection([FIELD, fit(GRID, terms=(3, 6))]), "Field 1 differs"),
        (lambda: ImperfectionField(cos=[[1.0]], length=1, form="sine"), "no term cos"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(dp.InputError, match=message):
        call()
