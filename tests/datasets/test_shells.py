"""The solvers against the papers' cylinders.

"Legendre" loads come from a separate Ritz program with Legendre polynomials along the axis.
"""

import json

import pytest

import designpoint as dp
from designpoint import datasets
from designpoint.composites import linear_buckling, nasa_knockdown, nonlinear_buckling


@pytest.mark.parametrize(
    ("specimen", "stags", "legendre"),
    [(1, 104_044, 102_845), (2, 180_443, 177_472), (3, 154_655, 153_862), (4, 167_175, 161_332)],
)
def test_sus_specimens_buckle_near_the_finite_element_loads(specimen, stags, legendre):
    specimens = datasets.su_specimens()
    load = linear_buckling(specimens[specimen]).load
    assert specimens.published.loc[specimen, "stags"] == stags
    assert load == pytest.approx(stags, rel=0.04)
    assert load == pytest.approx(legendre, rel=0.005)


@pytest.mark.parametrize(
    ("name", "published", "legendre"),
    [
        ("Z07", 31.8, 32.6),
        ("Z09", 17.0, 17.7),
        ("Z10", 23.0, 23.6),
        ("Z12", 22.0, 23.2),
        ("Z15", 38.2, None),
        ("AW-Cyl-1-1", 184.1, None),
        ("AW-Cyl-2-1", 436.3, 441),
        ("AW-Cyl-3-1", 745.9, 750),
        ("AW-Cyl-4-1", 621.4, 644),
        ("AW-Cyl-5-1", 672.7, 674),
        ("AW-Cyl-92-01", 133.1, None),
        ("AW-Cyl-92-02", 170.1, None),
    ],
)
def test_the_z_and_aw_cylinders_buckle_near_their_published_loads(name, published, legendre):
    series = datasets.z_cylinders() if name.startswith("Z") else datasets.aw_cylinders()
    found = nonlinear_buckling(series[name])
    assert found.converged
    assert not found.notes
    assert series.published.loc[name, "perfect_load"] == pytest.approx(1e3 * published)
    assert found.load == pytest.approx(1e3 * published, rel=0.06)
    if legendre is not None:
        assert found.load == pytest.approx(1e3 * legendre, rel=0.02)


def test_the_nasa_factors_are_the_published_ones():
    z = datasets.z_cylinders()
    factors = [nasa_knockdown(z[name]) for name in ("Z07", "Z09", "Z10", "Z12")]
    assert factors == pytest.approx([0.322, 0.322, 0.315, 0.315], abs=0.002)


@pytest.mark.parametrize("name", ["su_specimens", "z_cylinders", "aw_cylinders", "sylda", "iss"])
def test_each_data_set_gives_its_source_and_units(name):
    data = getattr(datasets, name)()
    assert "(20" in repr(data)
    assert "force" in json.loads(json.dumps(data.to_dict(), allow_nan=False))["units"]


def test_unknown_names_are_refused_with_the_known_ones():
    with pytest.raises(dp.InputError, match=r"'Z99' among 'Z07'"):
        datasets.z_cylinders()["Z99"]
