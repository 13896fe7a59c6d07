"""The element, its tangent and its factorisation."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from designpoint import shells
from designpoint.shells._fem.shell_element import nodal_strains
from designpoint.shells._solution.eigenmodes import LinearProblem

CLASSICS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "shell_element.py")
Sheet, even = CLASSICS["Sheet"], CLASSICS["even"]


@pytest.fixture(scope="module")
def everything(carbon, tee):
    """A structure with every kind of element and node."""
    stringers = [
        tee(y=20, foot=[carbon("[±45/0_4]"), carbon("[0_2]")], foot_width=[16, 30]),
        shells.Stringer(y=140, height=10, blade=carbon("[0/90]s"), side="outer"),
    ]
    return shells.panel(
        carbon("[30/-60/10]"),
        length=100,
        width=150,
        radius=200,
        holes=[shells.Hole(z=40, y=80, diameter=20)],
        stringers=stringers,
        imperfection=lambda z, y: np.sin(z / 20) * np.cos(y / 30),
        side_spring=50,
        element_size=100,
    )


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        ("cantilever", 3),
        ("pulled_out_cylinder", 2),
        ("thick_hinged_roof", 2),
        ("thin_hinged_roof", 2),
        ("laminated_hinged_roofs", 2),
        ("scordelis_lo_roof", 2),
        ("pinched_cylinder", 4),
    ],
)
def test_the_classical_benchmarks_hold_within_two_percent(problem, n):
    assert np.abs(CLASSICS["errors"](CLASSICS[problem], n)).max() < 0.02


@pytest.mark.parametrize("component", range(6))
def test_a_distorted_patch_carries_each_constant_strain_exactly(component, carbon):
    def distorted(a, b):
        # Straight-sided quadrilaterals, with the middle corner far from the middle.
        hat = (1 - np.abs(2 * a - 1)) * (1 - np.abs(2 * b - 1))
        return 0.0, 10 * a + 2 * hat + b, 8 * b - 1.5 * hat

    patch = Sheet(distorted, even(2), even(2), carbon("[30/-60/10]"))
    for edge in (patch.at(a=0), patch.at(a=1), patch.at(b=0), patch.at(b=1)):
        patch.hold(edge, *range(6))
    _, y, x = patch.mesh.positions.T
    ex, ey, gxy, kx, ky, kxy = strain = 1e-9 * np.eye(6)[component]
    w = -(kx * x**2 + ky * y**2 + kxy * x * y) / 2
    tilt_x, tilt_y = kx * x + kxy * y / 2, ky * y + kxy * x / 2
    exact = np.column_stack([w, ey * y + gxy * x, ex * x, tilt_y, -tilt_x, 0 * x])
    model = patch.model()
    found = LinearProblem(model, 1.0).solve((exact * patch.held).ravel()).state
    assert found == pytest.approx(exact.ravel(), abs=1e-7 * np.abs(exact).max())
    strains = nodal_strains(patch.mesh, np.arange(4), model.change(found))
    assert np.abs(strains - np.append(strain, [0, 0])).max() < 1e-14


def test_a_free_element_has_six_motions_without_energy(carbon):
    element = Sheet(CLASSICS["tube"](20, 0.5, 10), even(1), even(1), carbon("[±45/0/90]s"))
    model = element.model()
    units = [model.expand(1e-8 * row) for row in np.eye(len(model.free))]
    values = np.linalg.eigvalsh(
        [(model.forces(u)[1] - model.forces(-u)[1])[model.free] for u in units]
    )
    assert (values < 1e-12 * values[-1]).sum() == 6
    assert values[6] > 1e-8 * values[-1]


@pytest.mark.parametrize("degrees", [1, 40, 120])
def test_a_large_rigid_motion_strains_nothing(everything, degrees):
    model, mesh = everything._model, everything._mesh
    turn = Rotation.from_rotvec(np.radians(degrees) * np.array([2, -1, 2]) / 3)
    moved = turn.apply(mesh.positions) + np.array([5, -3, 8]) - mesh.positions
    # A junction turns as a whole. Any other node has only the rotation that carries its director.
    psi = np.tile(2 * turn.as_quat()[:3] / turn.as_quat()[3], (len(moved), 1))
    single = np.bincount(mesh.director_nodes) == 1
    old = model.rotation_axes[single, 2]
    new = turn.apply(old)
    psi[single] = 2 * np.cross(old, new) / (1 + np.sum(old * new, axis=1, keepdims=True))
    state = np.hstack([(model.axes @ moved[..., None]), model.rotation_axes @ psi[..., None]])
    change = model.change(state.ravel())
    assert len(model.groups) == 2
    for group in model.groups:
        assert group.stresses(group.strains(change)[0])[0] < 1e-14


def test_the_forces_and_the_tangent_are_derivatives_of_the_energy(everything):
    model, rng = everything._model, np.random.default_rng(0)
    state, direction = (model.expand(rng.normal(0, 0.1, len(model.free))) for _ in range(2))
    step = 1e-5
    (up, ahead), (down, behind) = (model.forces(state + s * direction) for s in (step, -step))
    assert (up - down) / (2 * step) == pytest.approx(model.forces(state)[1] @ direction, rel=1e-6)

    # So rough a state is far from stable, and a diagonal makes up for that.
    assert model.factorize(state) is None
    diagonal = 1e6 * np.ones(len(model.free))
    product = (ahead - behind)[model.free] / (2 * step) + diagonal * direction[model.free]
    solved = model.factorize(state, damping=diagonal).solve(product)
    assert solved == pytest.approx(direction[model.free], abs=1e-8)


@pytest.mark.parametrize("slenderness", [1e2, 1e3, 1e4])
def test_a_thin_curved_strip_does_not_lock(slenderness):
    """Castigliano: a quarter ring under a radial end force deflects by π P R³ / 4 E I."""
    radius, thickness, modulus = 10.0, 10 / slenderness, 1e6
    wall = CLASSICS["metal"](thickness, modulus, 0.0)
    ring = Sheet(CLASSICS["tube"](radius, np.pi / 2, 1), even(3), even(1), wall)
    ring.hold(ring.at(a=0), *range(6))
    ring.spread(ring.at(a=1), ring.b, 1, 1.0)
    exact = np.pi * radius**3 / (4 * modulus * thickness**3 / 12)
    assert ring.linear()[ring.at(a=1), 1] == pytest.approx(exact, rel=2e-3)
