import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import designpoint as dp
from designpoint.composites import (
    Cylinder,
    Laminate,
    Material,
    Stiffness,
    lamination_parameter_moments,
)

# T300/5208 in GPa, whose stiffnesses Tsai and Hahn (1980) tabulate.
T300 = Material(E1=181.0, E2=10.3, G12=7.17, nu12=0.28)
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def angles_of(text):
    return Laminate(text, 1.0, T300).angles.tolist()


@pytest.mark.parametrize(
    ("text", "half"),
    [
        ("[±45/90_4/∓45]s", [45, -45, 90, 90, 90, 90, -45, 45]),
        ("[+-45/0₂]ₛ", [45, -45, 0, 0]),
        ("[±45°, 0, −79°]S", [45, -45, 0, -79]),
        ("[(0/90)_2/22.5]s", [0, 90, 0, 90, 22.5]),
        ("[0/+/-30]_{2s}", [0, 30, -30, 0, 30, -30]),
        ("[±45_2/0.5]s", [45, -45, 45, -45, 0.5]),
    ],
)
def test_symmetric_layups_are_read_in_the_usual_notations(text, half):
    assert angles_of(text) == half + half[::-1]


def test_a_layup_is_repeated_and_mirrored_in_the_order_written():
    assert angles_of("[0/90]2s") == [0, 90, 0, 90, 90, 0, 90, 0]
    assert angles_of("[0/90]s2") == [0, 90, 90, 0, 0, 90, 90, 0]
    assert angles_of("[0/90]T") == angles_of("0/90") == [0, 90]


@pytest.mark.parametrize(
    "text",
    [
        *["", "[]", "[0/90", "0/90]", "[0//90]", "[0/90)", "[0/90]x", "[0 90]", "[0_0]", "[nan]"],
        *["[22,5/0]", "[0/90]999999s", "[±45/04/∓45]s", "[±302]s", "[0/902]s"],
    ],
)
def test_a_malformed_layup_is_quoted_in_the_error(text):
    with pytest.raises(dp.InputError, match="malformed") as caught:
        angles_of(text)
    assert repr(text) in str(caught.value)


PIECES = [*"[](){}/,_±∓+-.sStT°₂ 0", "45", "90", "2", "]s", "/0", "_3", "[30", "9" * 5000]


@QUICK
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
@example("[" * 5000 + "0" + "]" * 5000)
@example("[0]" + "s" * 5000)
@example("[0]" + "9" * 5000)
def test_any_text_gives_a_laminate_or_an_input_error(text):
    try:
        laminate = Laminate(text, 1.0, T300)
    except dp.InputError:
        return
    assert np.abs(laminate.angles).max() <= 180
    assert np.linalg.eigvalsh(laminate.abd)[0] > 0


@QUICK
@given(
    st.lists(st.tuples(st.integers(-900, 900), st.integers(1, 4)), min_size=1, max_size=6),
    st.integers(1, 3),
)
def test_a_written_layup_is_read_back(groups, repeats):
    text = "/".join(f"{tenths / 10:g}_{count}" for tenths, count in groups)
    half = [tenths / 10 for tenths, count in groups for _ in range(count)] * repeats
    assert angles_of(f"[{text}]{repeats}s") == half + half[::-1]


def test_one_ply_has_the_tabulated_stiffness():
    along = [[181.8, 2.897, 0], [2.897, 10.35, 0], [0, 0, 7.17]]
    turned = [[56.66, 42.32, 42.87], [42.32, 56.66, 42.87], [42.87, 42.87, 46.59]]
    np.testing.assert_allclose(Laminate([0], 1.0, T300).A, along, rtol=5e-4)
    np.testing.assert_allclose(12 * Laminate([45], 1.0, T300).D, turned, rtol=5e-4)


def test_the_first_ply_is_innermost():
    # A [0/90] plate has B11 = (Q22 - Q11) h² / 8 when its 0° ply is on the side of negative z.
    coupling = (10.346 - 181.811) * 2**2 / 8
    expected = np.diag([coupling, -coupling, 0])
    np.testing.assert_allclose(Laminate([0, 90], 1.0, T300).B, expected, atol=1e-3)


def test_plies_of_their_own_thickness_and_material_integrate_as_thin_slices_do():
    angles, counts, materials = [30, 0, -70], [10, 60, 30], [T300, Material(3, 3, 1, 0.3), T300]
    each = [Laminate([a], 1.0, m).A for a, m in zip(angles, materials, strict=True)]
    q, z = np.repeat(each, counts, axis=0), np.linspace(-0.495, 0.495, 100)
    a, b, d = (np.tensordot(z**power, q, 1) / 100 for power in range(3))
    wall = Laminate(angles, np.divide(counts, 100), materials)
    np.testing.assert_allclose(wall.abd, np.block([[a, b], [b, d]]), rtol=5e-4)


def test_a_uniform_wall_has_five_sixths_of_its_shear_stiffness():
    assert Laminate([0], 2.0, T300).shear is None
    metal = Laminate([0, 30, 77], [0.2, 1.0, 0.8], Material.isotropic(260.0, 0.3))
    np.testing.assert_allclose(metal.shear, 5 / 6 * 100 * 2 * np.eye(2), atol=1e-9)
    across = Laminate([90], 2.0, Material(181, 10.3, 7.17, 0.28, G13=6, G23=3))
    np.testing.assert_allclose(across.shear, np.diag([5, 10]), atol=1e-9)


def test_a_sandwich_has_the_shear_stiffness_of_its_core():
    face, core = Material.isotropic(70e3, 0.3), Material.isotropic(50, 0.3, G=20)
    wall = Laminate([0, 0, 0], [0.2, 10, 0.2], [face, core, face])
    np.testing.assert_allclose(np.diag(wall.shear), 20 * 10.2**2 / 10, rtol=0.01)


def test_a_table_of_samples_gives_the_same_walls_as_a_loop():
    x = pd.DataFrame({"E1": [150, 160, 170.0], "t": [0.1, 0.2, 0.3], "a": [10, 20, 30.0]})

    def wall(x, thickness):
        return Laminate([x["a"], 90, -x["a"], 0], thickness, Material(x["E1"], 9, 5, 0.3, 5, 3))

    together = wall(x, x[["t"]])
    for i, row in x.iterrows():
        np.testing.assert_allclose(together.abd[i], wall(row, row["t"]).abd, atol=1e-12)
        np.testing.assert_allclose(together.shear[i], wall(row, row["t"]).shear, atol=1e-12)
    with pytest.raises(dp.InputError, match="PythonSolver"):
        Cylinder(100, 100, together)


def test_a_column_of_samples_is_not_silently_taken_for_plies():
    x = pd.DataFrame({"a": [0, 90], "t": [0.1, 0.2]})
    with pytest.warns(dp.DesignPointWarning, match="one for each ply"):
        Laminate("[0/90]", x["t"], T300)
    # A table of plies, and one point's named thicknesses, leave no doubt.
    for wall in (
        Laminate(x["a"], x["t"], T300),
        Laminate("[0/90]", pd.Series({"t1": 0.1, "t2": 0.2}), T300),
    ):
        assert wall.ply_thickness.tolist() == [0.1, 0.2]


def test_nested_lists_are_a_row_for_each_sample():
    walls = Laminate([[0, 90], [45, -45]], 1.0, T300)
    np.testing.assert_allclose(walls.abd[0], Laminate([0, 90], 1.0, T300).abd)


def test_a_laminate_is_frozen_and_can_be_sent_to_a_worker():
    thickness = np.array([1.0, 2.0])
    wall = Laminate([0, 45], thickness, T300)
    thickness[0] = 5
    assert wall.ply_thickness.tolist() == [1, 2]
    with pytest.raises(AttributeError, match="cannot be changed"):
        wall.angles = [0, 0]
    with pytest.raises(ValueError, match="read-only"):
        wall.angles[0] = 10
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(wall)).abd, wall.abd)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Material(10, 181, 7, 0.28), "not positive definite.*nu12"),
        (lambda: Material([181, 10], [10, 181], 7, 0.28), "not positive definite.*nu12"),
        (lambda: Material(181, -10, 7, 0.28), "E2 must be positive"),
        (lambda: Material(181, 10, np.nan, 0.28), "G12"),
        (lambda: Material("181", 10, 7, 0.28), "E1 must be numeric"),
        (lambda: Material(181, 10, 7, 0.28, G13=5), "both G13 and G23"),
        (lambda: Material([1, 2], [1, 2, 3], 7, 0.1), "numbers of samples differ"),
        (lambda: Material.isotropic(70, 0.6), "not positive definite"),
        (lambda: Laminate([0, 90], 0.0, T300), "thickness must be positive"),
        (lambda: Laminate([0, 90], [1, -1], T300), "thickness must be positive.*index 1"),
        (lambda: Laminate([0, 90], [1, 1, 1], T300), "2 plies but 3 thicknesses"),
        (lambda: Laminate([0, 90], 1, [T300]), "2 plies but 1 materials"),
        (lambda: Laminate([0, 90], 1, 70e3), "must be a Material"),
        (lambda: Laminate([0, np.inf], 1, T300), "angle must be finite"),
        (lambda: Laminate([], 1, T300), "at least one ply"),
        (lambda: Stiffness(np.ones((6, 6)), total_thickness=1), "not positive definite"),
        (lambda: Stiffness(np.tri(6), total_thickness=1), "symmetric"),
        (lambda: Stiffness(np.eye(3), total_thickness=1), "6 x 6"),
        (lambda: Cylinder(-1, 1, Laminate([0], 1, T300)), "radius must be positive"),
        (lambda: Cylinder(1, 1, "[0/90]"), "must be a Laminate"),
    ],
)
def test_an_impossible_wall_is_refused_by_name(build, message):
    with pytest.raises(dp.InputError, match=message):
        build()


def test_a_ply_that_is_rarely_laid_across():
    error = dp.Discrete([0, 90], [1 - 1e-4, 1e-4])
    found = lamination_parameter_moments(Laminate([0], 1.0, T300), error)
    assert found.mean.iloc[0] == pytest.approx(1 - 2e-4, rel=1e-12)
    assert found.std.iloc[0] == pytest.approx(2 * np.sqrt(1e-4 * (1 - 1e-4)))
