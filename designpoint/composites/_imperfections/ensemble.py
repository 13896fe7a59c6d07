"""The imperfections of several specimens: aligning them, and drawing synthetic ones."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array, Seed
from designpoint.probability import Expansion, Inputs, mahalanobis

from .fourier_series import ImperfectionField, checked_mode


def align_imperfections(
    fields: Iterable[ImperfectionField], *, mode: tuple[int, int] | None = None
) -> list[ImperfectionField]:
    """Turn each specimen so that the reference ``mode`` (k, l) has no phase shift.

    This removes how each happened to stand when it was measured (Kriegesmann 2012, 4.11). The
    default is the strongest mode that all share, with l of 2 or more. It leaves l positions to
    choose from, and the one that best matches the most imperfect specimen is taken.
    """
    specimens = _alike(fields, least=1)
    c = np.array([item.cos + 1j * item.sin for item in specimens])
    waves = np.arange(c.shape[2])
    if mode is None:
        weakest = np.abs(c).min(axis=0) * (waves >= min(2, waves[-1]))
        mode = divmod(int(weakest.argmax()), len(waves))
    k, reference = checked_mode(mode, specimens[0])
    sizes = np.linalg.norm(c[..., 1:], axis=(1, 2))
    if reference == 0 or (np.abs(c[:, k, reference]) <= 1e-3 * sizes).any():
        raise InputError(
            f"The mode {(k, reference)} is axisymmetric, or nearly absent from a specimen, so it "
            "marks no direction. Choose a dominant one with waves around the shell."
        )
    turns = (2 * np.pi * np.arange(reference) - np.angle(c[:, k, reference, None])) / reference
    options = c[:, None] * np.exp(1j * turns[..., None, None] * waves)
    # The leader's own position is chosen by a rule that does not depend on how it stood.
    leader = options[sizes.argmax()]
    target = leader[np.sum(np.abs(leader) * (leader.real + leader.imag / 7), axis=(1, 2)).argmax()]
    best = np.sum(options * target.conj(), axis=(2, 3)).real.argmax(axis=1)
    return [item.rotated(np.degrees(turns[i, best[i]])) for i, item in enumerate(specimens)]


@result
class RandomImperfection(Result):
    """Imperfection fields as a function of a few standard normal variables.

    ``mean`` is the specimens' mean field, and ``expansion`` the reduction of their coefficients.
    """

    mean: ImperfectionField
    expansion: Expansion = field(repr=False)

    @property
    def inputs(self) -> Inputs:
        """The variables. Join others to them with ``|``."""
        return self.expansion.inputs

    def at(self, point: Mapping[str, float] | ArrayLike) -> ImperfectionField:
        """Return the synthetic field at one value of the variables. Other names are ignored."""
        rows = self.expansion.expand(point).to_numpy()
        if len(rows) != 1:
            raise InputError(f"Give one point at a time, not {len(rows)}.")
        return _synthetic(self.mean, rows[0])

    def sample(self, n: int, *, rng: Seed = None) -> list[ImperfectionField]:
        """Draw ``n`` synthetic fields."""
        return [_synthetic(self.mean, row) for row in self.expansion.sample(n, rng=rng).to_numpy()]

    def _rows(self) -> dict[str, Any]:
        return self.expansion._rows() | {"rms of the mean field": self.mean.rms}


def random_imperfection(
    fields: Iterable[ImperfectionField], *, explained: float = 1.0, prefix: str = "z"
) -> RandomImperfection:
    """Reduce the fields of m specimens to at most m - 1 variables, by `probability.mahalanobis`.

    Pass cylinders through `align_imperfections` first. The cos and sin coefficients are reduced,
    not the amplitudes and phases, because a phase jumps at 180°. Synthetic fields then have the
    specimens' mean and covariance at every point of the surface.
    """
    specimens = _alike(fields, least=2)
    table = pd.DataFrame([np.ravel([item.cos, item.sin]) for item in specimens]).add_prefix("c")
    expansion = mahalanobis(table, explained=explained, standardize=False, prefix=prefix)
    mean = dataclasses.replace(_synthetic(specimens[0], expansion.mean.to_numpy()), notes=())
    return RandomImperfection(mean=mean, expansion=expansion, notes=expansion.notes)


def _synthetic(like: ImperfectionField, coefficients: Array) -> ImperfectionField:
    cos, sin = coefficients.reshape(2, *like.cos.shape)
    notes = ("This field is synthetic, not measured.",)
    return dataclasses.replace(like, cos=cos, sin=sin, residual=None, notes=notes)


def _alike(fields: Iterable[ImperfectionField], *, least: int) -> list[ImperfectionField]:
    items = list(fields) if isinstance(fields, Iterable) else []
    if len(items) < least or not all(isinstance(item, ImperfectionField) for item in items):
        raise InputError(f"Give a list of at least {least} fields from fit_imperfection.")
    first = items[0]
    for i, item in enumerate(items):
        sizes = [item.length, item.width or 0], [first.length, first.width or 0]
        same_series = item.form == first.form and item.cos.shape == first.cos.shape
        if not (same_series and np.allclose(*sizes, rtol=0.02, atol=0)):
            raise InputError(f"Field {i} differs from field 0 in its form, its terms or its size.")
    return items
