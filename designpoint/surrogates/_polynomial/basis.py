"""Polynomials in many variables: which terms, and their values and gradients."""

import math
from collections.abc import Sequence

import numpy as np

from designpoint._core.jit import compiled
from designpoint._core.types import Array

_TILE = 128


def count_terms(d: int, degree: int) -> int:
    """Return the number of terms of a full polynomial."""
    return math.comb(d + degree, degree)


def exponents(d: int, degree: int, *, q: float = 1.0, most: float = math.inf) -> Array | None:
    """Return the exponents whose q-norm is at most ``degree``, or None if over ``most``.

    They come a row per term: by total degree, then pure powers before products.
    """
    costs, budget = np.arange(degree + 1) ** q, degree**q * (1 + 1e-12)
    spent, steps = np.zeros(1), []
    for _ in range(d):
        counts = np.searchsorted(costs, budget - spent, side="right")
        if counts.sum() > most:
            return None
        parents = np.repeat(np.arange(len(spent)), counts)
        powers = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        spent = spent[parents] + costs[powers]
        steps.append((parents, powers))
    rows, table = np.arange(len(spent))[::-1], np.empty((len(spent), d), dtype=np.int16)
    for v, (parents, powers) in reversed(list(enumerate(steps))):
        table[:, v], rows = powers[rows], parents[rows]
    return np.asarray(table[np.lexsort((np.count_nonzero(table, axis=1), table.sum(axis=1)))])


def full_exponents(d: int, degree: int) -> Array:
    """Return the exponents of a full polynomial."""
    return np.asarray(exponents(d, degree))


def term_names(powers: Array, names: Sequence[str]) -> list[str]:
    """Write each term as text, such as ``a**2*b``."""
    return [
        "*".join(name + f"**{k}" * (k > 1) for name, k in zip(names, row, strict=True) if k) or "1"
        for row in powers.tolist()
    ]


class Basis:
    """Products of one-variable polynomials, which follow pₖ₊₁ = (aₖ z + bₖ) pₖ - cₖ pₖ₋₁.

    ``recurrence[variable, k]`` holds (aₖ, bₖ, cₖ). Without it they are plain powers.
    """

    def __init__(self, powers: Array, recurrence: Array | None = None) -> None:
        self.powers = powers
        (n_terms, d), self.degree = powers.shape, int(powers.max())
        if recurrence is None:
            recurrence = np.tile([1.0, 0.0, 0.0], (d, self.degree, 1))
        self.recurrence = np.array(recurrence[:, : self.degree], order="C")
        # Row 0 of a table of values is 1; the rest are the polynomials that some term uses.
        terms, variables = np.nonzero(powers)
        self._orders = powers.max(axis=0).astype(np.int64)
        self._owners = np.repeat(np.arange(-1, d), [1, *self._orders])
        offsets = np.cumsum(self._orders) - self._orders
        place = np.arange(len(terms)) - np.searchsorted(terms, terms)
        self._slots = np.zeros((n_terms, max(2, place.max(initial=0) + 1)), dtype=np.int64)
        self._slots[terms, place] = offsets[variables] + powers[terms, variables]

    def __len__(self) -> int:
        return len(self.powers)

    def _tables(self, z: Array, *, differentiate: bool = False) -> tuple[Array, Array]:
        values = np.ones((len(self._owners), z.shape[1]))
        derivatives, row = np.zeros_like(values if differentiate else values[:0]), 0
        for v, order in enumerate(self._orders):
            last = before = 0
            for a, b, c in self.recurrence[v, :order]:
                row, line = row + 1, a * z[v] + b
                values[row] = line * values[last] - c * values[before]
                if differentiate:
                    carried = line * derivatives[last] - c * derivatives[before]
                    derivatives[row] = a * values[last] + carried
                last, before = row, last
        return values, derivatives

    def matrix(self, z: Array) -> Array:
        """Return every term's values: a row per term and a column per point."""
        table = self._tables(z)[0]
        values = table[self._slots[:, 0]]
        for slot in self._slots.T[1:]:
            used = np.flatnonzero(slot)
            for start in range(0, len(used), _TILE):
                rows = used[start : start + _TILE]
                values[rows] *= table[slot[rows]]
        return np.asarray(values)

    def combine(self, coefficients: Array, z: Array) -> Array:
        """Return the polynomial's values."""
        if not self.degree:
            return np.full(z.shape[1], coefficients.sum())
        return _combine(self.recurrence, self._orders, self._slots, coefficients, z)

    def gradient(self, coefficients: Array, z: Array) -> Array:
        """Return the polynomial's gradient, shaped like ``z``."""
        gradients = np.zeros(z.shape)
        for start in range(0, z.shape[1] if self.degree else 0, _TILE):
            columns = slice(start, start + _TILE)
            values, derivatives = self._tables(z[:, columns], differentiate=True)
            for place, slot in enumerate(self._slots.T):
                others = values[np.delete(self._slots, place, axis=1)].prod(axis=1)
                factors = (self._owners[slot] == np.arange(len(z))[:, None]) * coefficients
                gradients[:, columns] += factors @ (derivatives[slot] * others)
        return gradients


@compiled()
def _combine(recurrence: Array, orders: Array, slots: Array, weights: Array, z: Array) -> Array:
    n = z.shape[1]
    total, table = np.empty(n), np.ones((orders.sum() + 1, _TILE))
    x, term, part = np.zeros(_TILE), np.empty(_TILE), np.empty(_TILE)
    for start in range(0, n, _TILE):
        m, row = min(_TILE, n - start), 0
        for v in range(len(z)):
            source = z[v, start:]
            for j in range(m):
                x[j], term[j], part[j] = source[j], 1.0, 0.0
            for k in range(orders[v]):
                a, b, c = recurrence[v, k, 0], recurrence[v, k, 1], recurrence[v, k, 2]
                row += 1
                for j in range(m):
                    value = (a * x[j] + b) * term[j] - c * part[j]
                    table[row, j], part[j], term[j] = value, term[j], value
        for j in range(m):
            part[j] = 0.0
        for i in range(len(slots)):
            weight, first, second = weights[i], table[slots[i, 0]], table[slots[i, 1]]
            if slots.shape[1] == 2 or slots[i, 2] == 0:
                for j in range(m):
                    part[j] += weight * first[j] * second[j]
                continue
            for j in range(m):
                term[j] = first[j] * second[j]
            for slot in slots[i, 2:]:
                if slot:
                    for j in range(m):
                        term[j] *= table[slot, j]
            for j in range(m):
                part[j] += weight * term[j]
        for j in range(m):
            total[start + j] = part[j]
    return total
