"""A sample beside its distribution, and the reliability of a capacity at each load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike
from scipy import special, stats

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.types import Array
from designpoint.probability import Distribution, DistributionFit
from designpoint.probability._samples import as_sample
from designpoint.reliability import BucklingFactor, DesignValue
from designpoint.reliability._moment_methods.design_value import _modes, _series_pf

from . import _style
from ._style import DARK, PALE, RED, axes, finish, legend, plain

_CURVE, _MARK = "reliability", "design load"
_MARKERS = "Ds^vP*"
# The scale ends where a reliability can no longer be told from 0 or 1.
_TINY = 1e-15


def plot_histogram(fit: DistributionFit | BucklingFactor, *, ax: Axes | None = None) -> Axes:
    """Plot the histogram of a fitted sample under its density. A buckling factor is marked."""
    found = _fit("plot_histogram", fit)
    if found.n_censored:
        raise InputError("Censored values have no place in a histogram. Use plot_qq.")
    sample, ax = found.qq["sample"].to_numpy(), axes(ax)
    bins: Any = int(np.clip(np.sqrt(len(sample)) + 1, 4, 60))
    if step := found.resolution:
        # Bars that held unequal numbers of steps would show peaks that are not there.
        n_steps = round(np.ptp(sample) / step) + 1
        each = max(round(n_steps / bins), 1)
        bins = sample[0] + step * (np.arange(0, n_steps + each, each) - 0.5)
    label = f"{len(sample):,} values"
    tallest = np.max(ax.hist(sample, bins, density=True, fc=PALE, ec=_style.GREY, label=label)[0])
    # A buckling factor's own distribution is the one cut off at 1.
    distribution, margin = fit.distribution, np.ptp(sample) / 2
    ends = np.clip(distribution.ppf([0.001, 0.999]), sample[0] - margin, sample[-1] + margin)
    x = np.linspace(min(ends[0], sample[0]), max(ends[1], sample[-1]), 401)
    label = f"{found.family} fit" + ", cut at 1" * isinstance(fit, BucklingFactor)
    ax.plot(x, distribution.pdf(x), color=_style.BLUE, linewidth=2, label=label)
    if isinstance(fit, BucklingFactor):
        label = f"factor {fit.factor:.3f} at {_reliability_text(1 - fit.reliability)}"
        ax.axvline(fit.factor, ymax=0.6, color=RED, linestyle="--", label=label)
    # Some densities are infinite at an end.
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * tallest))
    legend(ax)
    return finish(ax, _quantity(fit), "probability density", _verdict(found))


def plot_qq(fit: DistributionFit | BucklingFactor, *, ax: Axes | None = None) -> Axes:
    """Plot the sorted sample against the fitted quantiles, in their pointwise 95% band."""
    found = _fit("plot_qq", fit)
    if found.qq.empty:
        raise InputError("No value of this sample has both bounds, so there is none to plot.")
    qq, ax = found.qq, axes(ax)
    label = f"{len(qq):,}" + f" of {found.n:,}" * (len(qq) < found.n) + " values"
    ax.plot(qq["fitted"], qq["sample"], **_style.dots(len(qq)), label=label)
    ax.plot(qq["fitted"], qq["fitted"], color=DARK, linewidth=0.8, label="exact fit", zorder=1.9)
    ax.fill_between(qq["fitted"], qq["lower"], qq["upper"], color=PALE, label="95% band")
    legend(ax, loc="upper left")
    return finish(ax, f"quantile of the {found.family} fit", _quantity(fit), _verdict(found))


def _fit(function: str, fit: Any) -> DistributionFit:
    found = fit.fit if isinstance(fit, BucklingFactor) else fit
    if not isinstance(found, DistributionFit):
        raise _style.wrong(function, "the result of fit_distribution or buckling_factor", fit)
    return found


def _quantity(fit: DistributionFit | BucklingFactor) -> str:
    return "load over the nominal load" if isinstance(fit, BucklingFactor) else "value"


def _verdict(fit: DistributionFit) -> str:
    if np.isnan(fit.ad_p_value):
        return "The fit is not tested"
    return f"Anderson-Darling p = {fit.ad_p_value:.2g}" + ": rejected" * (fit.ad_p_value <= 0.05)


def plot_reliability(
    capacity: Any,
    loads: Mapping[str, float | DesignValue] | None = None,
    *,
    family: str | None = None,
    sample_size: int | Mapping[str, int] | None = None,
    measured: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that ``capacity`` carries each load, and mark the named ``loads``.

    ``capacity``, ``family`` and ``sample_size`` are as in `reliability.design_value`. ``measured``
    capacities stand at their median ranks. The scale is that of normal probability paper, which
    opens the tail. Another call on the same Axes adds a curve, which ``label`` names.
    """
    if isinstance(capacity, DistributionFit | BucklingFactor):
        capacity = capacity.distribution
    modes, family, notes = _modes(capacity, family, sample_size)
    marks = _loads(loads)
    tests = None if measured is None else np.sort(as_sample(measured, minimum=2, label="measured"))

    def pf(load: float) -> float:
        return _series_pf(modes, np.full(len(modes), load))

    x = _span(list(modes.marginals.values()), [load for load in marks.values() if pf(load) > 1e-9])
    curve = 1 - np.array([pf(load) for load in x])
    ax = axes(ax)
    before = [line.get_gid() for line in ax.lines]
    name = plain(label or family or ("all modes" if len(modes) > 1 else "capacity"))
    ax.plot(x, curve, **_style.line_style(before.count(_CURVE)), label=name, gid=_CURVE)
    if tests is not None:
        rank = np.arange(1, len(tests) + 1)
        survived = stats.beta.median(rank[::-1], rank)
        ax.plot(tests, survived, "o", color=DARK, markersize=4, label="measured")
    for i, (name, load) in enumerate(marks.items(), start=before.count(_MARK)):
        text = f"{plain(name)}: {_style.number(load, 4)}, at {_reliability_text(pf(load))}"
        line = ax.axvline(load, color=_style.GREY, linestyle=":", linewidth=1)
        if x[0] <= load <= x[-1] and pf(load) < 0.99:
            style: dict[str, Any] = {"color": DARK, "mfc": "white", "mew": 1.3, "gid": _MARK}
            ax.plot([load], [1 - pf(load)], _MARKERS[i % len(_MARKERS)], label=text, **style)
        else:
            # Beyond the end of the curve, any height would be misread.
            line.set_label(text)
    _probability_paper(ax)
    legend(ax)
    title = "See the notes that design_value gives" if notes else ax.get_title()
    return finish(ax, "load", "reliability", title)


def _loads(loads: Mapping[str, Any] | None) -> dict[str, float]:
    if loads is not None and not hasattr(loads, "items"):
        raise InputError('loads must name each load, as in {"design": 15.3}.')
    return {
        name: checks.finite(f"The load {name!r}", v.value if isinstance(v, DesignValue) else v)
        for name, v in ({} if loads is None else loads).items()
    }


def _span(marginals: list[Distribution], loads: list[float]) -> Array:
    """Return loads from the far tail to the bulk, evenly spaced on the paper."""
    scores = [max(float(m.to_standard(load)) for m in marginals) for load in loads]
    u = np.linspace(min([-4.3, *(s - 0.2 for s in scores)]), 2.4, 161 if len(marginals) < 2 else 31)
    return np.asarray(np.min([marginal.from_standard(u) for marginal in marginals], axis=0))


def _probability_paper(ax: Axes) -> None:
    def probit(p: Any) -> Any:
        return special.ndtri(np.clip(p, _TINY, 1 - _TINY))

    curves = [np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == _CURVE]
    top = max(curve.max() for curve in curves)
    ax.set_yscale("function", functions=(probit, special.ndtr))
    tails = [0.99, 0.9, 0.5, *10.0 ** -np.arange(1, 10)]
    ax.set_yticks(1 - np.array(tails), [_reliability_text(pf) for pf in tails])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(0.008, special.ndtr(probit(top) + 0.1))


def _reliability_text(pf: float) -> str:
    """Write 1 - pf with two digits of pf, so that no reliability is rounded up to 1."""
    if pf < 0.99e-9:
        return "> 0.999999999"
    return f"{1 - pf:.{max(3, 1 - int(np.floor(np.log10(pf))))}f}".rstrip("0").rstrip(".")
