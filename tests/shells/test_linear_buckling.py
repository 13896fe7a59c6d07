import numpy as np
import pytest
from scipy import optimize

import designpoint as dp
from designpoint import composites, shells

D = 70e3 / (12 * (1 - 0.3**2))


def coefficient(structure, width):
    """Return k of the plate formula, N = k π² D / b²."""
    return shells.linear_buckling(structure).load * width / (np.pi**2 * D)


def test_the_modes_of_a_simply_supported_plate(sheet):
    plate = shells.panel(sheet, length=300, width=200, ends="simply_supported")
    found = shells.linear_buckling(plate, modes=3)
    exact = [(m / 1.5 + 1.5 / m) ** 2 * np.pi**2 * D / 200 for m in (2, 1, 3)]
    assert found.loads == pytest.approx(exact, rel=1e-3)
    assert found.shortening == pytest.approx(exact[0] * 300 / (70e3 * 200), rel=1e-3)
    assert (found.status, found.notes) == ("converged", ())
    z, y = np.meshgrid(np.linspace(0, 300, 11), np.linspace(0, 200, 8))
    shape = np.sin(np.pi * z / 300) * np.sin(np.pi * y / 200)
    assert found.mode(z, y, 2) == pytest.approx(shape, abs=2e-3)


def test_transverse_shear_lowers_a_sandwich_plates_load_as_in_the_closed_form():
    face, core = (
        composites.Material(7e4, 7e4, 7e4 / 2.6, 0.3),
        composites.Material.isotropic(30, 0.3),
    )
    wall = composites.Laminate([0, 0, 0], [0.5, 10, 0.5], [face, core, face])
    plate = shells.panel(wall, length=700, width=700, ends="simply_supported")
    # Plantema's solution, for m half waves along the plate.
    m, euler = np.arange(1, 6), np.pi**2 * wall.D[0, 0] / 700
    exact = np.min(euler * (m + 1 / m) ** 2 / (1 + euler / 700 * (m**2 + 1) / wall.shear[0, 0]))
    assert exact < 0.65 * 4 * euler
    assert shells.linear_buckling(plate).load == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("spring", [0, 100, 1e9])
def test_springs_on_the_sides_of_a_plate_against_levys_solution(sheet, spring):
    def symmetric_mode(k, m=2, width=200.0):
        a = m * np.pi / 300
        root = a * np.pi / width * np.sqrt(k)
        p, q = np.sqrt(root + a**2), np.sqrt(root - a**2)
        cos, sin = np.cos(q * width / 2), np.sin(q * width / 2)
        return D * (p**2 + q**2) * cos + spring * (p * np.tanh(p * width / 2) * cos + q * sin)

    exact = optimize.brentq(symmetric_mode, 3.9, 12)
    options = {"length": 300, "width": 200, "ends": "simply_supported"}
    plate = shells.panel(sheet, side_spring=spring, **options)
    assert coefficient(plate, 200) == pytest.approx(exact, rel=3e-3)
    if spring > 1e6:
        clamped = shells.panel(sheet, sides="clamped", **options)
        assert coefficient(clamped, 200) == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("potting", [0, 50])
def test_a_strip_with_free_sides_is_eulers_column_of_its_free_length(potting):
    wall = composites.Laminate([0], 1.0, composites.Material(7e4, 7e4, 3.5e4, 0.0))
    strip = shells.panel(wall, length=300, width=40, sides="free", potting=potting)
    exact = 4 * np.pi**2 * 7e4 * 40 / 12 / (300 - 2 * potting) ** 2
    assert shells.linear_buckling(strip).load == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("side", ["inner", "outer"])
@pytest.mark.parametrize("steps", [0, 1, 2])
def test_a_stiffened_column_has_the_second_moment_of_its_section(steps, side):
    def wall(thickness):
        return composites.Laminate([0], thickness, composites.Material(7e4, 7e4, 3.5e4, 0.0))

    foot = {
        "foot": [wall(2.0), wall(1.0)][:steps],
        "foot_width": [10, 24][:steps],
        "adhesive": shells.Adhesive(E=3000, nu=0.3, thickness=0.1),
    }
    stringer = shells.Stringer(y=20, height=10, blade=wall(2.0), side=side, **foot if steps else {})
    column = shells.panel(
        wall(2.0), length=2000, width=40, sides="free", stringers=[stringer], element_size=(250, 20)
    )
    # Rectangles as width, depth and the depth of their middle.
    rectangles = [(40, 2, 0), (2, 10, 7 if steps else 5), *[(10, 2, 2), (14, 1, 1.5)][:steps]]
    b, h, z = np.transpose(rectangles)
    second_moment = np.sum(b * h**3 / 12 + b * h * (z - np.average(z, weights=b * h)) ** 2)
    exact = 4 * np.pi**2 * 7e4 * second_moment / 2000**2
    assert shells.linear_buckling(column).load == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("layup", ["[±45/0/90]s", "[±24/±41]", "[0/90_2/0]"])
def test_a_cylinder_against_the_axisymmetric_solver(carbon, layup):
    shell = composites.Cylinder(100, 100, carbon(layup))
    found = shells.linear_buckling(shells.cylinder(shell), modes=2)
    assert found.load == pytest.approx(composites.linear_buckling(shell).load, rel=0.02)
    assert found.converged


def test_the_load_does_not_depend_on_the_units_or_on_where_a_hole_lies_around():
    def load(metre, theta):
        ply = composites.Material(*np.array([140e9, 10e9, 5e9]) / metre**2, 0.3)
        wall = composites.Laminate("[±45/0/90]s", 125e-6 * metre, ply)
        hole = shells.Hole(z=0.03 * metre, theta=theta, diameter=0.015 * metre)
        shell = composites.Cylinder(0.06 * metre, 0.06 * metre, wall)
        return shells.linear_buckling(shells.cylinder(shell, holes=[hole])).load

    assert load(1, 359) == pytest.approx(load(1000, 359), rel=1e-6)
    assert load(1, 359) == pytest.approx(load(1000, 125), rel=2e-3)


def test_a_tilt_bends_a_plate_in_its_plane(sheet):
    """With no load at one side, k is 7.81 for the greatest stress (Timoshenko and Gere, 9.6)."""
    shortening = 7.81 * np.pi**2 * D / 200**2 * 200 / 70e3
    options = {"length": 200, "width": 200, "ends": "simply_supported"}
    tilted = shells.panel(sheet, tilt=np.degrees(shortening / 200), **options)
    uneven = shells.panel(sheet, uneven_edge=lambda y: y / 100, **options)
    assert coefficient(tilted, 200) == pytest.approx(7.81 / 2, rel=5e-3)
    assert coefficient(uneven, 200) == pytest.approx(7.81 / 2, rel=5e-3)


def test_a_cylinder_buckles_where_its_tilt_presses(carbon):
    shell = composites.Cylinder(80, 60, carbon("[0/90_2/0]"))
    found = shells.linear_buckling(shells.cylinder(shell, tilt=0.03, tilt_direction=110))
    theta = np.arange(360)
    energy = np.sum(found.mode(np.linspace(0, 60, 9)[:, None], theta) ** 2, axis=0)
    assert np.angle(energy @ np.exp(1j * np.radians(theta)), deg=True) == pytest.approx(110, abs=3)
    with pytest.raises(dp.InputError, match="tilt alone buckles"):
        shells.linear_buckling(shells.cylinder(shell, tilt=1))


def test_a_wall_that_varies_makes_a_stepped_column():
    material = composites.Material(7e4, 7e4, 3.5e4, 0.0)

    def stepped(z, y):
        return composites.Laminate([0], np.where(z < 150, 1.0, 1.5)[:, None], material)

    def moment_at_the_step(load):
        a, b = np.sqrt(load / (7e4 * 40 / 12 * np.array([1, 1.5**3])))
        return np.tan(150 * a) / a + np.tan(150 * b) / b

    options = {"length": 300, "width": 40, "sides": "free", "ends": "simply_supported"}
    strip = shells.panel(composites.Laminate([0], 1.0, material), wall=stepped, **options)
    exact = optimize.brentq(moment_at_the_step, 26, 80)
    assert shells.linear_buckling(strip).load == pytest.approx(exact, rel=2e-3)


def test_a_coarse_mesh_is_not_trusted_and_the_note_names_one_that_is(carbon):
    shell = composites.Cylinder(100, 100, carbon("[±24/±41]"))
    coarse = shells.linear_buckling(shells.cylinder(shell, element_size=55))
    exact = composites.linear_buckling(shell).load
    assert coarse.load > 1.03 * exact
    assert (coarse.status, coarse.converged) == ("unverified", False)
    assert coarse.unresolved > 0.08
    size = [float(x) for x in coarse.notes[0].split("element_size=(")[1].rstrip(").").split(",")]
    finer = shells.linear_buckling(shells.cylinder(shell, element_size=size))
    assert finer.converged
    assert finer.load == pytest.approx(exact, rel=0.02)


def test_bad_arguments_are_named(sheet):
    plate = shells.panel(sheet, length=100, width=100)
    found = shells.linear_buckling(plate, modes=2)
    with pytest.raises(dp.InputError, match="must be a Structure, not Cylinder"):
        shells.linear_buckling(composites.Cylinder(100, 100, sheet))
    with pytest.raises(dp.InputError, match="modes must be at most"):
        shells.linear_buckling(plate, modes=500)
    with pytest.raises(dp.InputError, match="at most 2"):
        found.with_imperfection([0.1, 0.1, 0.1])
    with pytest.raises(dp.InputError, match="no mode 3"):
        found.mode(50, 50, 3)
    with pytest.raises(dp.InputError, match="no skin at z = 101"):
        found.mode(101, 50)


def test_the_mesh_resolves_the_thin_strips_beside_a_large_hole(sheet):
    """They buckle in the plate's plane. CalculiX gives 2207 on a fine mesh."""
    hole = shells.Hole(z=100, y=50, diameter=98)
    plate = shells.panel(sheet, length=200, width=100, ends="simply_supported", holes=[hole])
    assert shells.linear_buckling(plate).load == pytest.approx(2207, rel=0.02)
