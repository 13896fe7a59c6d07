"""Meshes, imperfections, and the geometry that is refused."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import designpoint as dp
from designpoint import composites, shells
from designpoint.shells import Hole


@pytest.fixture(scope="module")
def tube(sheet):
    return composites.Cylinder(100, 200, sheet)


def edge_length(structure):
    """Add up the element sides that no other element shares."""
    grids = structure._mesh.elements.reshape(-1, 5, 5)
    sides = np.concatenate([grids[:, 0], grids[:, -1], grids[:, :, 0], grids[:, :, -1]])
    _, first, uses = np.unique(np.sort(sides), axis=0, return_index=True, return_counts=True)
    points = structure._mesh.positions[sides[first[uses == 1]]]
    return np.linalg.norm(np.diff(points, axis=1), axis=-1).sum()


HOLES = st.builds(
    Hole, z=st.integers(10, 190), theta=st.integers(-30, 40), diameter=st.floats(1, 70)
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(holes=st.lists(HOLES, min_size=1, max_size=3))
def test_any_holes_that_are_accepted_leave_one_sound_sheet(tube, holes):
    try:
        structure = shells.cylinder(tube, holes=holes, element_size=40)
    except dp.InputError:
        assume(False)
    diameters = np.array([hole.diameter for hole in holes])
    area = 2 * np.pi * 100 * 200 - np.pi / 4 * diameters @ diameters
    assert structure._mesh.areas.sum() == pytest.approx(area, rel=1e-5)
    assert edge_length(structure) == pytest.approx(np.pi * (400 + diameters.sum()), rel=2e-3)
    outward = structure._surface.axes(structure._places[:, 0])[:, 2]
    assert np.sum(structure._mesh.directors * outward, axis=1).min() > 0.9999


def test_the_default_mesh_follows_the_classical_half_wave(tube):
    half_wave = np.pi * np.sqrt(100) / (12 * (1 - 0.3**2)) ** 0.25
    assert shells.cylinder(tube).element_size[0] == pytest.approx(1.5 * half_wave, rel=1e-3)


def test_a_field_and_a_function_move_the_nodes_outward(tube):
    cos, sin = np.zeros((2, 3, 4))
    cos[2, 0], sin[1, 3] = 0.2, -0.1

    def function(z, theta):
        skew = np.cos(np.pi * z / 200) * np.sin(3 * np.radians(theta))
        return 0.2 * np.cos(np.pi * z / 100) - 0.1 * skew

    for imperfection in (function, composites.ImperfectionField(cos=cos, sin=sin, length=200)):
        nodes = shells.cylinder(tube, imperfection=imperfection).nodes
        theta = np.degrees(np.arctan2(nodes["Y"], nodes["X"]))
        deviation = np.hypot(nodes["X"], nodes["Y"]) - 100
        assert deviation.to_numpy() == pytest.approx(function(nodes["Z"], theta), abs=1e-12)


def test_a_function_of_one_place_at_a_time_will_do(sheet):
    nodes = shells.panel(
        sheet, length=100, width=100, imperfection=lambda z, y: z / 500 if y > 50 else 0.0
    ).nodes
    assert np.array_equal(nodes["X"], np.where(nodes["y"] > 50, nodes["z"] / 500, 0))


def narrow_dent(z, y):
    return -0.3 * np.exp(-((z - 44.2) ** 2 + (y - 44.2) ** 2) / 2)


def groove(z, y):
    thickness = np.where(np.abs(z - 41) < 1, 0.5, 1.0)[:, None]
    return composites.Laminate([0], thickness, composites.Material.isotropic(7e4, 0.3))


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"imperfection": narrow_dent}, "misses the imperfection"),
        ({"wall": groove}, "stiffness varies faster"),
        ({"uneven_edge": lambda y: 1 + 0.05 * np.cos(y / 2)}, "shorter waves"),
    ],
)
def test_what_falls_between_the_nodes_is_reported(sheet, options, note):
    found = shells.linear_buckling(shells.panel(sheet, length=100, width=100, **options))
    assert found.status == "unverified"
    assert note in found.notes[0]


def test_smooth_functions_are_not_reported(sheet):
    plate = shells.panel(
        sheet,
        length=100,
        width=100,
        imperfection=lambda z, y: 0.1 * np.sin(z / 10),
        uneven_edge=lambda y: 1 + 0.05 * np.cos(y / 10),
        wall=lambda z, y: composites.Laminate([0], 1 + z[:, None] / 200, sheet.materials),
    )
    assert shells.linear_buckling(plate).notes == ()


def test_a_wall_near_shear_crimping_is_reported():
    face, core = composites.Material.isotropic(7e4, 0.3), composites.Material.isotropic(5, 0.3)
    wall = composites.Laminate([0, 0, 0], [0.5, 5, 0.5], [face, core, face])
    found = shells.linear_buckling(shells.panel(wall, length=100, width=100))
    assert found.load == pytest.approx(100 * wall.shear[0, 0], rel=0.05)
    assert any("shear crimping" in note for note in found.notes)
    assert not found.converged


def test_crimping_at_the_edge_of_a_hole_is_reported():
    """Kirsch's factor of 3 takes the compression there past the shear stiffness."""
    face, core = composites.Material.isotropic(7e4, 0.3), composites.Material.isotropic(60, 0.3)
    wall = composites.Laminate([0, 0, 0], [0.3, 3, 0.3], [face, core, face])
    size = {"length": 250, "width": 250, "ends": "simply_supported"}
    whole = shells.linear_buckling(shells.panel(wall, **size))
    assert 0.4 < whole.load / 250 / wall.shear[0, 0] < 0.7
    assert whole.notes == ()
    holed = shells.panel(wall, holes=[Hole(z=125, y=125, diameter=20)], **size)
    assert "may crimp there" in shells.linear_buckling(holed).notes[-1]


def hole(z=100, theta=0, diameter=20):
    return Hole(z=z, theta=theta, diameter=diameter)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holes": [hole(), hole(z=115)]}, r"holes\[0\] and holes\[1\] overlap"),
        ({"holes": [hole(theta=5), hole(theta=356)]}, "overlap"),
        ({"holes": [hole(), hole(z=116, theta=9)]}, "too close to mesh"),
        ({"holes": [hole(z=5)]}, r"holes\[0\] cuts through an end"),
        ({"holes": [hole(z=300)]}, "lies beyond an end"),
        ({"holes": [hole(z=25)], "potting": 20}, "cuts through the potting"),
        ({"holes": [(100, 0, 20)]}, "Each of holes must be a Hole"),
        ({"element_size": 2}, "the limit is 5,000"),
        ({"element_size": 1e-9}, "the limit is 5,000"),
        ({"element_size": (1, 2, 3)}, "a number or"),
        ({"element_size": 0}, "element_size must be positive"),
        ({"ends": "free"}, "ends must be one of"),
        ({"potting": 100}, "potting is the length at each end"),
        ({"potting": 10, "ends": "simply_supported"}, "Potted ends are clamped"),
        ({"tilt": 10}, "tilt is in degrees"),
        ({"uneven_edge": lambda theta: 0.1 * np.cos(theta)}, "its mean is near 1"),
        ({"uneven_edge": [1, 1.1]}, "must be a function of theta"),
        ({"imperfection": 0.1}, r"a function of \(z, theta\)"),
        ({"imperfection": lambda z: 0.1 * z}, r"take two arrays"),
        ({"imperfection": lambda z, theta: 100 + 0 * z}, "over a tenth of the radius"),
        ({"imperfection": lambda z, theta: z * np.nan}, "must be finite"),
        ({"imperfection": lambda z, theta: [0, 1]}, "gave shape"),
        ({"imperfection": composites.ImperfectionField(cos=[[1.0]], length=50)}, "length is 50"),
        ({"wall": lambda z, theta: 1.0}, "a sample for each place"),
    ],
)
def test_a_bad_cylinder_is_refused_with_its_cause(tube, options, message):
    with pytest.raises(dp.InputError, match=message):
        shells.cylinder(tube, **options)


def test_a_bad_panel_is_refused_with_its_cause(sheet, tee):
    cases = [
        ({"holes": [Hole(z=100, y=5, diameter=20)]}, "cuts through a side edge"),
        (
            {"holes": [Hole(z=100, y=70, diameter=20)], "stringers": [tee(y=50)]},
            r"through stringers\[0\]",
        ),
        ({"holes": [hole()]}, "by y, not theta"),
        ({"stringers": [tee(y=10)]}, "reaches beyond the panel's side edges"),
        ({"stringers": [tee(y=50), tee(y=80)]}, "overlap or touch"),
        ({"stringers": [tee(y=50)], "ends": "simply_supported"}, "clamps the stringers"),
        ({"sides": "free", "side_spring": 5}, "needs sides='knife_edge'"),
        ({"radius": 20}, "all but closes the panel"),
        ({"length": 0.2}, "length is 0.2 wall thicknesses"),
        ({"imperfection": composites.ImperfectionField(cos=[[1.0]], length=200)}, "double_cosine"),
    ]
    for options, message in cases:
        with pytest.raises(dp.InputError, match=message):
            shells.panel(sheet, **{"length": 200, "width": 150} | options)


def test_a_bad_feature_is_refused_with_its_cause(sheet, tee):
    cases = [
        (lambda: Hole(z=1, diameter=1), "by theta"),
        (lambda: Hole(z=1, theta=0, y=0, diameter=1), "not by both"),
        (lambda: Hole(z=1, y=0, diameter=0), "diameter must be positive"),
        (lambda: tee(y=0, adhesive=None), "needs foot, foot_width and adhesive"),
        (lambda: tee(y=0, foot_width=[10, 20]), "1 laminates but 2 widths"),
        (lambda: tee(y=0, foot=[sheet, sheet], foot_width=[20, 10]), "must grow"),
        (lambda: tee(y=0, height=0.014), "Check the units"),
        (lambda: tee(y=0, blade="[0]"), "blade must be a Laminate"),
        (lambda: shells.Adhesive(E=1, nu=0.7, thickness=1), "nu must lie"),
    ]
    for build, message in cases:
        with pytest.raises(dp.InputError, match=message):
            build()
