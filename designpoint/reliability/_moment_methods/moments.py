"""The mean, standard deviation and skewness of a model's outputs from a few runs."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from designpoint._core import checks
from designpoint._core.errors import ConvergenceError, InputError
from designpoint._core.evaluator import Evaluator
from designpoint._core.model_outputs import by_output
from designpoint._core.result import Analysis, result
from designpoint._core.types import Array, Model
from designpoint.probability import Inputs, Normal
from designpoint.probability._inputs import require_inputs

from .mixture import Cases
from .propagation import Decorrelated, propagate
from .taylor import Taylor, differentiate, stencil

_HIGHEST_ORDER = {"fosm": 3, "sotm": 3, "isoa": 6, "sosm": 6}
_ROOM = 0.9
"""The fraction of the way to a bound that a step may go; the model may be singular there."""
_IDLE = "(no continuous variable)"
"""A series needs a variable. The model never sees this one."""
_CURVED = 0.25
"""If curvature causes more of the variance than this, a Taylor series is hardly enough."""


@result
class Moments(Analysis):
    """Numbers for one output; Series by name, and a DataFrame as ``covariance``, for several."""

    mean: Any
    std: Any
    skewness: Any
    covariance: Any = field(repr=False)
    correlation: pd.DataFrame | None
    _outputs: tuple[str, ...]
    _taylor: Taylor
    _space: Decorrelated
    _cases: Cases | None = None

    def contributions(self, groups: Mapping[str, Sequence[str]] | None = None) -> pd.DataFrame:
        """Return the moments if one variable, or one of ``groups``, varied alone.

        This costs no runs. The columns are ``mean``, ``std`` and ``share`` of the whole variance;
        with several outputs, a row is an (output, group). Variables that depend on each other act
        together, so they make one group. So does each variable that ``groups`` leaves out. A
        discrete variable has no mean value to rest at, so the output is averaged over its values.
        """
        space, taylor, cases = self._space, self._taylor, self._cases
        discrete = [] if cases is None else list(cases.values)
        cubature = None if space.independent else space.cubature()
        total, rows = np.atleast_1d(self.std) ** 2, {}
        for label, names in _groups(space, discrete, groups or {}).items():
            i = np.flatnonzero(np.isin(space.names, names))
            part = Taylor(taylor.center, taylor.slope[:, i], taylor.curvature[:, i][:, :, i])
            points, own = None if cubature is None else cubature[:, i], None
            if cases is not None:
                own, part = cases.keeping([name for name in discrete if name in names], part)
            alone = propagate(part, space.powers[:, i], points, sotm=self.method == "SOTM")
            alone = alone if own is None else own.mix(alone)
            variance = np.maximum(np.diag(alone.covariance), 0)
            share = variance / np.where(total > 0, total, np.inf)
            columns = {"mean": alone.mean, "std": np.sqrt(variance), "share": share}
            rows[label] = pd.DataFrame(columns, index=list(self._outputs))
        table = pd.concat(rows).swaplevel()
        return table.loc[list(self._outputs) if len(self._outputs) > 1 else self._outputs[0]]


def moments(
    model: Model, inputs: Inputs, method: str = "isoa", *, step: float = 1.5, central: bool = False
) -> Moments:
    """Estimate the outputs' moments from a Taylor series at the mean, in one batch of runs.

    Kriegesmann (2012), sections 4.3.3 to 4.5. For n random variables, ``method`` is

    - ``"fosm"``: first order; n + 1 runs, or 2n + 1 with ``central`` differences;
    - ``"sotm"``: second order, with the inputs' moments up to the third; 2n + 1 runs;
    - ``"isoa"``: second order without the mixed derivatives; 2n + 1 runs;
    - ``"sosm"``: full second order, exact for a quadratic; 2n + 1 + n(n - 1)/2 runs.

    ``step`` is in standard deviations. It is wide so that the polynomial fits the model where the
    inputs vary, and so that a solver's noise does not count. It is shortened where it would
    leave a variable's range. The model must be close to a quadratic there: no run checks that.

    Discrete variables are not counted in n. The runs are made at each combination of their values,
    and the moments are summed over those exactly.
    """
    checks.one_of("method", method, _HIGHEST_ORDER)
    evaluator, step = Evaluator(model), checks.positive("step", step)
    inputs = require_inputs(inputs)
    cases = Cases.of(inputs) if inputs.discrete_names else None
    space = Decorrelated(_continuous(inputs), _HIGHEST_ORDER[method])
    unit = stencil(len(space.names), central=central or method != "fosm", mixed=method == "sosm")
    offsets, cramped = _keep_in_range(step * unit, space)
    points = pd.DataFrame(space.mean + space.std * (offsets @ space.root), columns=space.names)
    measured = taylor = differentiate(offsets, _run(evaluator, inputs, points, cases))
    if method == "fosm":
        taylor = taylor._replace(curvature=np.zeros_like(taylor.curvature))
    elif method != "sosm":
        taylor = taylor._replace(curvature=_without_interaction(taylor.curvature, space))
    cubature = None if space.independent else space.cubature()
    found = propagate(taylor, space.powers, cubature, sotm=method == "sotm")
    mean, covariance, third = found if cases is None else cases.mix(found)
    outputs, variance = list(evaluator.outputs), np.diag(covariance)
    if method == "sotm" and (variance < 0).any():
        raise ConvergenceError(
            f"SOTM gives {outputs[variance.argmin()]!r} a negative variance, because the model is "
            "too curved for it. Use method='isoa', which takes the same runs.",
            state=points,
        )

    std = np.sqrt(np.maximum(variance, 0))
    divisor = np.where(std > 0, std, np.inf)
    correlation = np.clip(covariance / np.outer(divisor, divisor), -1, 1)
    np.fill_diagonal(correlation, 1)
    if cases is not None:
        measured = Taylor(*(np.sqrt(cases.mean(term**2)) for term in measured))
    idle = space.names == [_IDLE]
    notes = _notes(
        measured, std, outputs, one_sided=len(points) == len(space.names) + 1 and not idle
    )
    no_effect = ~(measured.slope.any(axis=0) | measured.curvature.any(axis=(0, 1)))
    if method != "sosm" and no_effect.any() and std.any() and not idle:
        notes.append(
            f"Moving {checks.listing(np.array(space.names)[no_effect].tolist())} alone changes no "
            "output. If they act in a product with another variable, only 'sosm' sees that. If "
            "they stand in np.max or np.min, give that an axis."
        )
    if cramped:
        notes.append(f"Steps were shortened to stay in the range of {checks.listing(cramped)}.")
    if cases is not None:
        notes.append(
            f"With the discrete {checks.listing(cases.values)}, an output may have several peaks. "
            "Its mean and std then say little of its tails; failure_probability finds those."
        )
    notes += evaluator.outside_note()
    several = len(outputs) > 1
    return Moments(
        mean=by_output(mean, outputs),
        std=by_output(std, outputs),
        skewness=by_output(third / divisor**3, outputs),
        covariance=pd.DataFrame(covariance, outputs, outputs) if several else float(std[0] ** 2),
        correlation=pd.DataFrame(correlation, outputs, outputs) if several else None,
        method=method.upper(),
        **evaluator.counts(),
        status="converged",
        notes=tuple(notes),
        _outputs=evaluator.outputs,
        _taylor=taylor,
        _space=space,
        _cases=cases,
    )


def _continuous(inputs: Inputs) -> Inputs:
    """Return the inputs without the discrete ones."""
    if not (discrete := inputs.discrete_names):
        return inputs
    names = [name for name in inputs.random_names if name not in discrete]
    return inputs[names] if names else Inputs({_IDLE: Normal(0, 1)})


def _run(model: Evaluator, inputs: Inputs, points: pd.DataFrame, cases: Cases | None) -> Array:
    """Return a row for each point, with the outputs of each case side by side."""
    if cases is None:
        return model.finite(points.assign(**inputs.constants)[inputs.names]).values
    needed = points.head(1) if _IDLE in points else points
    runs = needed.merge(cases.values, how="cross").assign(**inputs.constants)
    values = model.finite(runs[inputs.names]).values.reshape(len(needed), -1)
    return np.broadcast_to(values, (len(points), values.shape[1]))


def _keep_in_range(offsets: Array, space: Decorrelated) -> tuple[Array, list[str]]:
    """Shorten the offsets that would leave a support, and name the variables concerned."""
    supports = np.array([marginal.support for marginal in space.inputs.marginals.values()])
    below, above = _ROOM * (supports.T - space.mean) / space.std
    moves = offsets @ space.root
    excess = np.maximum(np.maximum(moves / below, moves / above), 1)
    cramped = [name for name, e in zip(space.names, excess.max(axis=0), strict=True) if e > 1]
    return offsets / excess.max(axis=1, keepdims=True), cramped


def _without_interaction(curvature: Array, space: Decorrelated) -> Array:
    """Complete the measured diagonal so that the user's variables do not interact.

    Kriegesmann (2012) sets the mixed derivatives in z to zero. With correlation, that would lose
    part of the curvature of even one variable, and let a variable that the model ignores change the
    result.
    """
    completed = curvature.copy()
    for i in (group for group in space.groups if len(group) > 1):
        root, diagonal = space.root[np.ix_(i, i)], curvature[:, i, i]
        own = np.linalg.lstsq(root**2, diagonal.T, rcond=1e-3)[0].T
        completed[:, i[:, None], i] = (root * own[:, None, :]) @ root
        completed[:, i, i] = diagonal
    return completed


def _notes(measured: Taylor, std: Array, outputs: list[str], *, one_sided: bool) -> list[str]:
    notes = []
    linear, curved = (measured.slope**2).sum(axis=1), (measured.curvature**2).sum(axis=(1, 2)) / 2
    if flat := [name for name, value in zip(outputs, std, strict=True) if value == 0]:
        notes.append(
            f"The variance of {checks.listing(flat)} is zero by this method, so skewness and "
            "correlation are given as 0. Does the model use the inputs, and print enough digits?"
        )
    if (strong := curved > _CURVED * (linear + curved)).any():
        notes.append(
            f"Curvature causes over {_CURVED:.0%} of the variance of "
            f"{checks.listing(np.array(outputs)[strong].tolist())}. The model may have a peak or "
            "a kink near the mean; check the moments by sampling."
        )
    if one_sided:
        notes.append("One-sided differences mistake curvature for slope; 'isoa' measures it.")
    return notes


def _groups(
    space: Decorrelated, discrete: list[str], groups: Mapping[str, Sequence[str]]
) -> dict[str, list[str]]:
    """Complete the user's groups, so that each variable is in one."""
    tied = [[space.names[i] for i in group] for group in space.groups if space.names != [_IDLE]]
    known = [name for name in space.names if name != _IDLE] + discrete
    named = checks.named_groups(groups, known)
    listed = {name for group in named.values() for name in group}
    for names in tied + [[name] for name in discrete]:
        if any(0 < np.isin(names, group).sum() < len(names) for group in named.values()):
            raise InputError(
                f"{checks.listing(names)} depend on each other, so they must be in one group."
            )
        if names[0] not in listed:
            named.setdefault(" + ".join(names), names)
    return named
