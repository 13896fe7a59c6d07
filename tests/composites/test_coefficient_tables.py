import numpy as np
import pandas as pd
import pytest

import designpoint as dp
from designpoint.composites import read_imperfection

A = "2.9\t0\t0.6\n0.02\t-0.1\t0\n"
B = "0\t0\t0.8\n0\t0\t0.05\n"


@pytest.fixture
def read(tmp_path):
    def call(cos=A, sin=B, encoding="utf-8", **options):
        (tmp_path / "Z.FC_A").write_text(cos, encoding=encoding)
        (tmp_path / "Z.FC_B").write_text(sin or "", encoding=encoding)
        paths = tmp_path / "Z.FC_A", sin and tmp_path / "Z.FC_B"
        return read_imperfection(
            *paths, **{"length": 510, "scale": 0.5, "positive": "inward"} | options
        )

    return call


@pytest.mark.parametrize(("positive", "sign"), [("inward", -1), ("outward", 1)])
def test_the_field_is_the_scaled_series_without_its_offset(read, positive, sign):
    z, theta = np.linspace(0, 510, 7)[:, None], np.radians(np.arange(0, 360, 25))
    series = 0.6 * np.cos(2 * theta) + 0.8 * np.sin(2 * theta)
    series = series + np.cos(np.pi * z / 510) * (
        0.02 - 0.1 * np.cos(theta) + 0.05 * np.sin(2 * theta)
    )
    field = read(positive=positive)
    assert field.deviation(z, np.degrees(theta)) == pytest.approx(sign * 0.5 * series)
    assert f"{sign * 1.45:g} outward" in field.notes[0]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\t", ","),
        lambda text: text.replace("\t", "   "),
        lambda text: text.replace(".", ","),
        lambda text: text.replace(".", ",").replace("\t", ";"),
        lambda text: "Shell 7 of series 2\n\n# scanned 2004\n" + text.replace("\n", "\t\r\n"),
        lambda text: "l0\tl1\tl2\n" + text.replace("0.8", "8.0D-01"),
    ],
)
def test_tables_are_read_as_people_save_them(read, saved):
    found = read(saved(A), saved(B), encoding="utf-16")
    pd.testing.assert_frame_equal(found.coefficients, read().coefficients)


def test_a_panel_has_one_table_and_a_cylinder_warns_of_that(read):
    panel = read(sin=None, form="double_cosine", width=400)
    assert panel.deviation(0, 200) == pytest.approx(0.5 * (0.6 - 0.02))
    with pytest.warns(dp.DesignPointWarning, match="symmetric"):
        read(sin=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cos": B, "sin": A}, "swapped"),
        ({"sin": B + B}, "2 rows of 3 numbers, but the sin table has 4 of 3"),
        ({"cos": A.replace("2.9", "*****")}, "row 1, column 1"),
        ({"cos": A.replace("-0.1", "")}, "row 2, column 2"),
        ({"cos": A.replace("-0.1", "nan")}, "row 2, column 2"),
        ({"cos": A.replace("\t0.6", "")}, "row 1"),
        ({"cos": "0\t1\t2\n" + A, "sin": "0\t1\t2\n" + B}, "first row only counts"),
        ({"cos": "0,1\n0,2\n0,3"}, "decimal commas"),
        ({"cos": "nothing yet"}, "no rows of numbers"),
        ({"positive": "in"}, "inward"),
        ({"scale": -0.5}, "scale"),
    ],
)
def test_tables_that_could_be_misread_are_refused(read, options, message):
    with pytest.raises(dp.DesignPointError, match=message):
        read(**options)
