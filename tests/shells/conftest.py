import pytest

from designpoint import composites, shells


@pytest.fixture(scope="session")
def sheet():
    """Aluminium, 1 thick, and rigid in transverse shear like the plates of the closed forms."""
    return composites.Laminate([0], 1.0, composites.Material(70e3, 70e3, 70e3 / 2.6, 0.3))


@pytest.fixture(scope="session")
def carbon():
    ply = composites.Material(140e3, 10e3, 5e3, 0.3, 5e3, 3400)
    return lambda layup: composites.Laminate(layup, 0.125, ply)


@pytest.fixture(scope="session")
def tee(carbon):
    def build(**options):
        usual = {
            "height": 14,
            "blade": carbon("[±45/0_4]s"),
            "foot": carbon("[±45/0_4]"),
            "foot_width": 30,
            "adhesive": shells.Adhesive(E=3000, nu=0.3, thickness=0.2),
        }
        return shells.Stringer(**usual | options)

    return build
