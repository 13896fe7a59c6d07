"""Fields on a shell's wall, unrolled."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from designpoint._core import checks
from designpoint._core.types import Array
from designpoint.composites import BucklingResult, ImperfectionField
from designpoint.shells import LinearBuckling

from ._structures import plot_structure_mode
from ._style import COLOR_MAP, COLOR_STEPS, axes, caveat, finish_wall, number, wrong

# Enough to show a wave's crest, not only its sign.
_POINTS_PER_WAVE = 12


def plot_mode(
    buckling: BucklingResult | LinearBuckling, *, mode: int = 1, ax: Axes | None = None
) -> Axes:
    """Plot the radial displacement of a buckling mode on the unrolled wall.

    ``mode`` picks one of the modes of `shells.linear_buckling`, from 1.
    """
    if isinstance(buckling, LinearBuckling):
        return plot_structure_mode(buckling, mode, ax)
    if not isinstance(buckling, BucklingResult):
        raise wrong("plot_mode", "the result of linear_buckling or nonlinear_buckling", buckling)
    checks.one_of("For the axisymmetric solver, mode", mode, [1])
    z, theta = np.linspace(0, buckling.cylinder.length, 801), _positions(360, buckling.waves)
    values = buckling.mode(z[:, None], theta)
    waves = f"{buckling.waves} wave{'s' * (buckling.waves > 1)} around"
    title = f"Load {number(buckling.load, 5)}, {waves if buckling.waves else 'axisymmetric'}"
    title = ", ".join([title, *caveat(buckling)])
    return _wall(ax, theta, z, values, "radial displacement over its peak", title)


def plot_imperfection(field: ImperfectionField, *, ax: Axes | None = None) -> Axes:
    """Plot the deviation from the perfect wall, unrolled. Light is outward and dark is inward."""
    if not isinstance(field, ImperfectionField):
        wanted = "an ImperfectionField, such as a random one's mean or one of its sample()"
        raise wrong("plot_imperfection", wanted, field)
    z = _positions(field.length, field.cos.shape[0])
    around = _positions(field.width or 360, field.cos.shape[1])
    values, title = field.deviation(z[:, None], around), f"Root mean square {field.rms:.3g}"
    return _wall(ax, around, z, values, "deviation, outward", title, panel=field.width is not None)


def _positions(end: float, waves: int) -> Array:
    return np.linspace(0, end, max(240, _POINTS_PER_WAVE * waves) + 1)


def _wall(
    ax: Axes | None, x: Array, z: Array, values: Array, label: str, title: str, panel: bool = False
) -> Axes:
    ax, peak = axes(ax), float(np.abs(values).max()) or 1.0
    # The values belong to the centres of the pixels.
    extent = -x[1] / 2, x[-1] + x[1] / 2, -z[1] / 2, z[-1] + z[1] / 2
    steps = colormaps[COLOR_MAP].resampled(COLOR_STEPS)
    image = ax.imshow(values, steps, aspect="auto", origin="lower", extent=extent)
    image.set_interpolation_stage("data")
    image.set_clim(-peak, peak)
    ax.figure.colorbar(image, ax=ax, label=label)
    return finish_wall(ax, x[-1] if panel else None, z[-1], title)
