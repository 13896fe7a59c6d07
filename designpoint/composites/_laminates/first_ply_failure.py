"""Ply stresses and first-ply failure, for one load or for whole arrays of samples."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designpoint._core import checks
from designpoint._core.errors import InputError
from designpoint._core.result import Result, result
from designpoint._core.types import Array
from designpoint.composites._values import common_shape, numbers, require

from .failure_criteria import CRITERIA, MODES, Strength, Stress, Verdict, samples_of
from .laminate import Laminate, ply_middles, ply_stiffness
from .material import Material, strain_rotation


@result
class PlyStresses(Result):
    """``stress`` and engineering ``strain`` in each ply's own axes.

    Both are indexed by sample (if any), ply, face (inner, outer) and component (1, 2, 12).
    ``midplane`` holds the three strains and three curvatures of the mid-surface.
    """

    stress: Array
    strain: Array = field(repr=False)
    midplane: Array
    _laminate: Laminate


@result
class Failure(Result):
    """How near failure is: ``index`` is the load over the load at failure, so 1 - index is a g.

    ``mode`` names what fails; Puck's inter-fibre modes are A, B and C, and come with a
    ``fracture_angle`` in degrees (undefined where the fibres fail). For a laminate, ``ply`` is the
    position of the first to fail, from 0, and ``by_ply`` has every ply's index. Each is a number,
    or an array with a value for each sample.
    """

    criterion: str
    index: Any
    mode: Any
    fracture_angle: Any = None
    ply: Any = None
    by_ply: Array | None = field(default=None, repr=False)


def ply_stresses(
    laminate: Laminate,
    *,
    Nx: ArrayLike = 0.0,
    Ny: ArrayLike = 0.0,
    Nxy: ArrayLike = 0.0,
    Mx: ArrayLike = 0.0,
    My: ArrayLike = 0.0,
    Mxy: ArrayLike = 0.0,
) -> PlyStresses:
    """Apply forces and moments per unit width to a free laminate, by classical laminate theory.

    Tension is positive, and so is a moment that stretches the outer face. Stresses from curing,
    moisture and free edges are left out.
    """
    require("laminate", laminate, Laminate)
    given = {"Nx": Nx, "Ny": Ny, "Nxy": Nxy, "Mx": Mx, "My": My, "Mxy": Mxy}
    loads = {name: numbers(name, value) for name, value in given.items()}
    common_shape({k: np.shape(v) for k, v in loads.items()} | {"laminate": laminate.abd.shape[:-2]})
    vector = np.stack(np.broadcast_arrays(*loads.values()), axis=-1)
    midplane = (np.linalg.inv(laminate.abd) @ vector[..., None])[..., 0]
    faces = ply_middles(laminate)[..., None] + laminate.ply_thickness[..., None] * [-0.5, 0.5]
    strain = midplane[..., None, None, :3] + faces[..., None] * midplane[..., None, None, 3:]
    strain = strain @ strain_rotation(laminate.angles).mT
    stress = strain @ ply_stiffness(laminate)
    return PlyStresses(stress=stress, strain=strain, midplane=midplane, _laminate=laminate)


def first_ply_failure(
    stresses: PlyStresses, strength: Strength | Sequence[Strength | None], *, criterion: str
) -> Failure:
    """Find the ply that is nearest to failure, judging both faces of each.

    ``stresses`` come from `ply_stresses`. ``strength`` is one for all plies, or one for each, with
    None for a layer that is not to be judged. See `ply_failure` for the criteria.
    """
    require("stresses", stresses, PlyStresses)
    checks.one_of("criterion", criterion, CRITERIA)
    materials = stresses._laminate.materials
    strengths = list(strength) if isinstance(strength, Sequence) else [strength] * len(materials)
    if len(strengths) != len(materials) or not any(strengths):
        raise InputError(f"Give one strength, or one for each of the {len(materials)} plies.")
    faces = [
        Verdict(-np.inf, 0)
        if item is None
        else _judge(stresses.stress[..., ply, face, :], item, criterion, materials[ply])
        for ply, item in enumerate(strengths)
        for face in range(2)
    ]
    shape = common_shape({f"ply {i // 2}": np.shape(v.value) for i, v in enumerate(faces)})
    index, mode, angle = (
        np.stack([np.broadcast_to(item, shape) for item in part], axis=-1)
        for part in zip(*faces, strict=True)
    )
    first = index.argmax(axis=-1, keepdims=True)
    verdict = Verdict(*(np.take_along_axis(a, first, -1)[..., 0] for a in (index, mode, angle)))
    by_ply = np.maximum(index[..., ::2], index[..., 1::2])
    by_ply[np.isneginf(by_ply)] = np.nan
    return _failure(criterion, verdict, ply=_plain(first[..., 0] // 2), by_ply=by_ply)


def ply_failure(
    stress: ArrayLike, strength: Strength, *, criterion: str, material: Material | None = None
) -> Failure:
    """Judge stresses in a ply's axes, such as those of a finite-element model.

    The last axis of ``stress`` is (σ1, σ2, τ12) or (σ1, σ2, τ12, τ13, τ23). ``criterion`` is
    ``"max_strain"`` (which needs ``material``), ``"tsai_wu"``, ``"hashin"``, ``"puck"`` or
    ``"invariant"`` (Vogler's quadratic). The last two judge the fibres by σ1 alone, and Puck's
    does not weaken the matrix for a high σ1.
    """
    checks.one_of("criterion", criterion, CRITERIA)
    values = np.asarray(numbers("stress", stress))
    if values.shape[-1:] not in ((3,), (5,)):
        raise InputError(
            "The last axis of stress must be (σ1, σ2, τ12) or (σ1, σ2, τ12, τ13, τ23), but its "
            f"shape is {values.shape}."
        )
    if material is not None:
        require("material", material, Material)
    return _failure(criterion, _judge(values, strength, criterion, material))


def bond_failure(
    traction: ArrayLike, *, normal_strength: ArrayLike, shear_strength: ArrayLike
) -> Failure:
    """Judge a bond by the quadratic criterion of nominal stress (Kriegesmann 2012, 3.19).

    The last axis of ``traction`` is the peel stress and the two shear stresses. Pressure on the
    bond does no harm.
    """
    values = np.asarray(numbers("traction", traction))
    if values.shape[-1:] != (3,):
        raise InputError(f"traction needs a last axis of 3 (peel, shear, shear): {values.shape}.")
    normal = numbers("normal_strength", normal_strength, positive=True)
    shear = numbers("shear_strength", shear_strength, positive=True)
    shapes = {"normal_strength": np.shape(normal), "shear_strength": np.shape(shear)}
    common_shape(shapes | {"traction": values.shape[:-1]})
    peel = np.maximum(values[..., 0], 0) / normal
    slide = np.hypot(values[..., 1], values[..., 2]) / shear
    mode = np.where(peel > slide, "peel", "shear").astype(object)
    return Failure(criterion="quadratic", index=_plain(np.hypot(peel, slide)), mode=_plain(mode))


def _judge(stress: Array, strength: Any, criterion: str, material: Material | None) -> Verdict:
    require("strength", strength, Strength)
    shapes = {"strength": samples_of(strength), "material": samples_of(material)}
    shape = common_shape(shapes | {"stress": stress.shape[:-1]})
    components = [*np.moveaxis(stress, -1, 0), np.zeros(()), np.zeros(())]
    verdict = CRITERIA[criterion](Stress(*components[:5]), strength, material)
    return Verdict(*(np.broadcast_to(part, shape) for part in verdict))


def _failure(criterion: str, verdict: Verdict, **more: Any) -> Failure:
    return Failure(
        criterion=criterion,
        index=_plain(verdict.value + 0.0),
        mode=MODES[verdict.mode],
        fracture_angle=_plain(verdict.angle + 0.0) if criterion == "puck" else None,
        **more,
    )


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else np.asarray(values).item()
