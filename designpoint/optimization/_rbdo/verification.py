"""Checks of a final design on the true model. What they find wrong, they leave as hints."""

from dataclasses import replace

import numpy as np

from designpoint._core.errors import ModelError
from designpoint._core.types import Array
from designpoint.optimization._rbdo.augmented_space import Iterate, Study
from designpoint.optimization._rbdo.target_points import turn
from designpoint.reliability._form.component import Surface, generic_directions
from designpoint.reliability._form.multistart import Explorer

_RELEVANT = 4.0
"""How far above the others a mode's β is still worth runs."""
_WORSE = 0.01


def _excess(study: Study, iterate: Iterate) -> Array:
    """Return how far each β lies above the one that decides the design."""
    above = iterate.betas - study.radii(0)
    return np.asarray(above - (min(above.min(), 0) if study.cheapest else above.min()))


def by_probes(study: Study, iterate: Iterate, *, least: int) -> Iterate:
    """Run a few points on the spheres, and follow the other modes out to where they fail."""
    z, betas, directions = iterate.z, iterate.betas.copy(), iterate.directions.copy()
    center = study.run(study.points(z, np.zeros((1, study.dimension))), required=True)[0]
    excess = _excess(study, iterate)
    for mode in np.flatnonzero(~iterate.checked & (excess > 0.05) & (excess < _RELEVANT)).tolist():
        betas[mode] = _crossing(study, z, mode, directions[mode], betas[mode], center[mode])
    if (leapt := (center < 0) & (betas > 0)).any():
        # The medians fail though the sphere holds, so the design sits inside a failure region.
        return replace(
            iterate, betas=np.where(leapt, np.nan, betas), checked=~leapt & iterate.checked
        )

    deciding = np.flatnonzero((excess < 0.5) & (betas > 0))
    if not len(deciding):
        return replace(iterate, betas=betas)
    owners, rays = [], []
    for i, aside in enumerate(generic_directions(study.dimension, max(least, 2 * len(deciding)))):
        owners.append(mode := deciding[i % len(deciding)])
        own = directions[mode]
        across = aside - own * (own @ aside)
        # Near turns find a saddle, and far ones a second failure region.
        share = (0.35, 2.0, -0.35, 1.0, -1.0, 0.6)[i // len(deciding)]
        size = np.linalg.norm(across)
        rays.append(turn(own, across / size, share) if size > 1e-6 and share < 2 else -own)
    reach, checked = betas[owners], iterate.checked.copy()
    values = study.run(study.points(z, reach[:, None] * np.array(rays)))
    for mode in np.flatnonzero((values < 0).any(axis=0) & (center > 0)).tolist():
        failed = np.flatnonzero(values[:, mode] < 0)
        guesses = reach[failed] * center[mode] / (center[mode] - values[failed, mode])
        if guesses.min() < betas[mode] - _WORSE:
            betas[mode], directions[mode] = guesses.min(), rays[failed[guesses.argmin()]]
            checked[mode] = False
    return replace(iterate, betas=betas, directions=directions, checked=checked)


def _crossing(
    study: Study, z: Array, mode: int, direction: Array, guess: float, center: float
) -> float:
    """Improve the distance to the limit state along a ray by a few secant steps."""
    last, last_value = 0.0, center
    for _ in range(3):
        value = study.run(study.points(z, guess * direction[None]))[0, mode]
        if not value * np.sign(guess - last) < last_value * np.sign(guess - last):
            break
        step = np.clip(value * (guess - last) / (last_value - value), -guess / 2, guess)
        last, last_value, guess = guess, value, guess + step
        if abs(step) < 0.03 * guess or guess > 12:
            break
    return float(guess)


def by_form(study: Study, iterate: Iterate, *, thorough: bool = True) -> Iterate:
    """Run FORM on each mode, with its search for nearer design points where they could matter."""
    g, excess = study.limit_state(iterate.z), _excess(study, iterate)
    betas, directions = iterate.betas.copy(), iterate.directions.copy()
    checked = np.zeros(len(betas), dtype=bool)
    for mode, guess in enumerate(iterate.betas):
        try:
            explorer = Explorer(surface := Surface(g, mode))
            explorer.search(guess * directions[mode] if excess[mode] < 1 else None)
            if thorough and explorer.points and not excess[mode] > _RELEVANT:
                explorer.check()
        except ModelError:
            continue  # The estimate stands, and is marked as one.
        beyond = surface.nearest_beyond
        if explorer.points:
            point = explorer.points[0]
            betas[mode], checked[mode] = surface.sign * point.distance, True
            directions[mode] = surface.sign * point.direction
        elif beyond is None:
            betas[mode] = surface.sign * np.inf
        if beyond is not None and 0 < (distance := np.linalg.norm(beyond)) < betas[mode] - 0.3:
            betas[mode], directions[mode], checked[mode] = distance, beyond / distance, False
    return replace(iterate, betas=betas, directions=directions, checked=checked)


def learn(study: Study, claimed: Iterate, found: Iterate) -> bool:
    """Tell the method what a check found it to miss. Returns whether there was anything."""
    reached = (claimed.betas - study.radii(0)).min()
    aims = study.radii(min(reached, 0) if study.cheapest else reached)
    missed = np.flatnonzero(found.betas < aims - _WORSE / 2)
    for mode in missed:
        held = [claimed.directions[mode], *(ray for m, ray in study.hints if m == mode)]
        if (np.array(held) @ found.directions[mode]).max() < 0.999 and aims[mode] > 0:
            study.hints.append((int(mode), found.directions[mode]))
        else:
            study.offsets[mode] += aims[mode] - found.betas[mode]
    return bool(len(missed))
