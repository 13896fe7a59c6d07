"""Finite rotations of directors, by Rodrigues parameters.

A rotation by the angle φ is the vector ψ of length 2 tan(φ/2) along its axis. It takes the
director d to d + c m, with c = 4 / (4 + ψ·ψ) and m = ψ × d + ψ × (ψ × d) / 2. The parameters add
like displacements, so the strain energy is a plain function of one vector of unknowns, and its
Hessian is symmetric. They hold for any rotation short of a half turn.
"""

import numpy as np

from designpoint._core.jit import compiled
from designpoint._core.types import Array


@compiled()
def rotate(psi: Array, directors: Array) -> tuple[Array, Array]:
    """Return each director's change, and its derivatives: by director, parameter and component."""
    change, slopes = np.empty((len(psi), 3)), np.empty((len(psi), 3, 3))
    for n in range(len(psi)):
        p, d = psi[n], directors[n]
        square = p[0] * p[0] + p[1] * p[1] + p[2] * p[2]
        along = p[0] * d[0] + p[1] * d[1] + p[2] * d[2]
        c = 4 / (4 + square)
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            change[n, i] = c * (p[j] * d[k] - p[k] * d[j] + (p[i] * along - d[i] * square) / 2)
            for a in range(3):
                slopes[n, a, i] = c * (p[i] * d[a] / 2 - p[a] * (d[i] + change[n, i] / 2))
            slopes[n, i, i] += c * along / 2
            slopes[n, j, i] += c * d[k]
            slopes[n, k, i] -= c * d[j]
    return change, slopes


def second_derivatives(psi: Array, directors: Array, moments: Array) -> Array:
    """Return the Hessian of ``moments · director`` with respect to ψ, for each director."""
    change, slopes = rotate(psi, directors)
    c = 4 / (4 + np.sum(psi**2, axis=1))
    first = np.einsum("nai,ni->na", slopes, moments)
    half = (moments[:, :, None] * directors[:, None] - psi[:, :, None] * first[:, None]) / 2
    along = np.sum(moments * (directors + change / 2), axis=1)
    return np.asarray(c[:, None, None] * (half + half.mT - along[:, None, None] * np.eye(3)))
