"""The stiffness of a cylinder against each circumferential harmonic, as banded matrices.

Sanders' kinematics with moderate rotations, and first-order transverse shear where the wall has
a shear stiffness. Each field is a spline along the axis times exp(i n θ); the complex harmonic
keeps the 16 and 26 couplings. The stiffness is a polynomial in n, so it is assembled once.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from designpoint._core.types import Array
from designpoint.composites._cylinder import Cylinder

from .mesh import SPAN, mesh_of

U, V, W, PSI_X, PSI_Y = range(5)
_POWERS = np.arange(5)
# Sums the products of two quadratics in n into one quartic.
_BY_POWER = (np.add.outer(_POWERS[:3], _POWERS[:3]).ravel() == _POWERS[:, None]).astype(complex)


class State(NamedTuple):
    """The axisymmetric state: its tangent stiffness by power of n, and its extremes.

    The forces are per unit width. Equilibrium makes the shear force the same all along.
    """

    terms: Array
    steepest_slope: float
    least_hoop_force: float
    shear_force: float


class Shell:
    """A cylinder on one mesh. Matrices are in LAPACK's lower band storage."""

    def __init__(self, cylinder: Cylinder, ends: str, elements: int) -> None:
        wall = cylinder.laminate
        self.cylinder, self.mesh = cylinder, mesh_of(elements)
        self.fields = 3 if wall.shear is None else 5
        self.moduli = wall.abd if wall.shear is None else linalg.block_diag(wall.abd, wall.shear)
        strains, rotations = _kinematics(self.fields)
        # Displacements and lengths are in radii, so the curvatures' moduli absorb the radius.
        per_radius = np.ones(len(self.moduli))
        per_radius[3:6] = 1 / cylinder.radius
        self.moduli = self.moduli * np.outer(per_radius, per_radius)
        per_order = np.repeat((cylinder.radius / cylinder.length) ** np.arange(3), self.fields)
        self.strains, self.rotations = strains * per_order, rotations * per_order

        elastic = _energy(self.strains, self.moduli, self.strains)
        geometric = self._stress_energy(axial=1 / (2 * np.pi * cylinder.radius))
        self._terms = self._assemble(self.mesh.uniform, np.concatenate([elastic, geometric[:3]]))
        self._held = _held(self.mesh.size, self.fields, ends)

    def matrix(self, waves: int, load: float) -> Array:
        """Return the tangent stiffness of the membrane state under the total axial force."""
        powers = float(waves) ** _POWERS
        return self._supported(np.concatenate([powers, -load * powers[:3]]) @ self._terms, waves)

    def bent_matrix(self, waves: int, state: State) -> Array:
        """Return the tangent stiffness of a state from `prebuckling`."""
        return self._supported(float(waves) ** _POWERS @ state.terms, waves)

    def _supported(self, flat: Array, waves: int) -> Array:
        band = flat.view(complex)
        entries, diagonal = self._held[waves > 0]
        band[entries] = 0
        band[diagonal] = 1
        return np.asarray(band.reshape(-1, SPAN * self.fields).T)

    def prebuckling(self, load: float, initial_slope: Array) -> State | None:
        """Solve the axisymmetric state, or return None beyond its limit.

        The axial force is the same all along, so with the whole axial strain as the derivative
        of the unknown u, the nonlinear equations are linear at a given load.
        """
        radius, length = self.cylinder.radius, self.cylinder.length
        line_load = load / (2 * np.pi * radius) * radius / length
        force = np.zeros((self.mesh.size, self.fields))
        force[:, W] = line_load * self.mesh.against_slopes(initial_slope)
        force[-1, U] = -line_load
        force.flat[self._held[0][1] // (SPAN * self.fields)] = 0
        _, state, failed = linalg.lapack.dpbsv(self.matrix(0, load).real, force.ravel(), lower=1)
        if failed:
            return None
        local = self.mesh.sample(state.reshape(force.shape)).reshape(*initial_slope.shape, -1)
        slope = initial_slope + local @ self.rotations[0, 0].real
        hoop, twist = np.moveaxis(local @ (self.moduli[1:3] @ self.strains[0].real).T, -1, 0)
        products = self.mesh.products(np.stack([slope, slope**2, hoop, twist]))
        terms = self._terms[:5].copy()
        terms[:3] -= load * self._terms[5:]
        terms[:4] += self._assemble(products, self._state_energies)
        return State(terms, np.abs(slope).max(), hoop.min(), np.vdot(self.mesh.weights, twist))

    @cached_property
    def _state_energies(self) -> Array:
        """The energy densities that go with the slope, its square, and the two membrane forces."""
        # On a sloping wall, rotating stretches the meridian and shears the surface.
        tilt = np.zeros_like(self.strains)
        tilt[:, [0, 2]] = self.rotations[:, :2]
        energies = [
            _energy(self.strains, self.moduli, tilt) + _energy(tilt, self.moduli, self.strains),
            _energy(tilt, self.moduli, tilt),
            self._stress_energy(hoop=1.0),
            self._stress_energy(twist=1.0),
        ]
        return np.stack(energies, axis=1)[:4]

    def _stress_energy(self, axial: float = 0.0, hoop: float = 0.0, twist: float = 0.0) -> Array:
        forces = np.array([[axial, twist, 0], [twist, hoop, 0], [0, 0, axial + hoop]])
        return _energy(self.rotations, forces, self.rotations)

    def _assemble(self, products: Array, energies: Array) -> Array:
        """Turn energy densities into bands, one a row, with complex entries as pairs of reals."""
        count, fields, size = len(energies), self.fields, self.mesh.size
        density = energies.reshape(count, -1, 3, fields, 3, fields).transpose(0, 5, 1, 2, 4, 3)
        pairs = np.ascontiguousarray(density).reshape(count, fields, -1, fields).view(float)
        columns = (products @ pairs).reshape(count, fields, size, -1)
        band = np.zeros((count, size, fields, columns.shape[-1]))
        for field in range(fields):
            band[:, :, field, : band.shape[-1] - 2 * field] = columns[:, field, :, 2 * field :]
        return band.reshape(count, -1)


def _energy(left: Array, moduli: Array, right: Array) -> Array:
    """Return left* moduli right, by power of n."""
    products = left.conj().mT[:, None] @ (moduli @ right)
    return np.asarray(_BY_POWER @ products.reshape(9, -1)).reshape(5, *products.shape[2:])


@lru_cache
def _kinematics(fields: int) -> tuple[Array, Array]:
    """Return the strains and rotations, by power of n, row and (order of derivative, field)."""
    unit = np.zeros((5, 3, 3, 5), dtype=complex)
    unit[range(5), 0, 0, range(5)] = 1
    u, v, w, psi_x, psi_y = unit

    def dx(term: Array) -> Array:
        return np.roll(term, 1, axis=1)

    def dy(term: Array) -> Array:
        return 1j * np.roll(term, 1, axis=0)

    slope_x, slope_y, spin = dx(w), dy(w) - v, (dx(v) - dy(u)) / 2
    if fields == 3:
        psi_x, psi_y = -slope_x, -slope_y
    strains = [dx(u), dy(v) + w, dx(v) + dy(u), dx(psi_x), dy(psi_y), dy(psi_x) + dx(psi_y) + spin]
    if fields == 5:
        strains += [psi_x + slope_x, psi_y + slope_y]

    def table(rows: list[Array]) -> Array:
        return np.stack(rows, axis=1)[..., :fields].reshape(3, len(rows), -1)

    return table(strains), table([slope_x, slope_y, spin])


@lru_cache(maxsize=64)
def _held(size: int, fields: int, ends: str) -> list[tuple[Array, Array]]:
    """Return the band's entries, and its diagonal ones, that the supports take out.

    The first pair is for the axisymmetric harmonic, in which the loaded end slides along the axis.
    """
    held = np.zeros((size, fields), dtype=bool)
    held[[0, -1]] = True
    if ends != "clamped":
        held[:, U] = held[:, PSI_X : PSI_X + 1] = False
    elif fields == 3:
        held[[1, -2], W] = True
    sliding = held.copy()
    sliding[[0, -1], U] = True, False

    width = SPAN * fields
    rows = np.add.outer(np.arange(held.size), np.arange(width))
    return [
        (np.flatnonzero(np.pad(mask, (0, width))[rows] | mask[:, None]), width * mask.nonzero()[0])
        for mask in (sliding.ravel(), held.ravel())
    ]
