"""Cholesky factorisation of a stiffness matrix by nested substructures.

The mesh is halved again and again (nested dissection, George 1973). Each substructure condenses
its inner unknowns with LAPACK's dense Cholesky factorisation and hands the rest to its parent.
The global matrix is never formed, and a failure proves that it is not positive definite.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from designpoint._core.jit import compiled
from designpoint._core.types import Array

from .elements import Indices


class _Front(NamedTuple):
    """A substructure. Its unknowns are ``inner`` consecutive ones from ``first``, and ``outer``."""

    first: int
    inner: int
    outer: Indices
    element: int | None
    """Its element, if it has no substructures."""
    places: list[Indices]
    """Where the unknowns of that element, or of each substructure from the latest, lie in it."""


class Dissection:
    """The order of elimination for elements with these ``unknowns`` and ``centers``.

    ``order`` lists the unknowns as they are eliminated, and ``rank`` is its inverse. Every vector
    and matrix that the factorisation meets is in that order.
    """

    def __init__(self, unknowns: Sequence[Indices], centers: Array) -> None:
        users = np.bincount(np.concatenate(unknowns))
        self.rank = np.full(len(users), -1)
        pieces: list[tuple[int, int, Indices, int | None, list[Indices]]] = []

        def condense(elements: Indices, first: int) -> tuple[int, Indices]:
            """Number a substructure's inner unknowns; return the next number and the outer ones."""
            children: list[Indices] = []
            if len(elements) > 1:
                for half in _halves(elements, unknowns, centers):
                    first, outer = condense(half, first)
                    children.insert(0, outer)
            own, uses = np.unique(
                np.concatenate([unknowns[e] for e in elements]), return_counts=True
            )
            inner = own[(uses == users[own]) & (self.rank[own] < 0)]
            self.rank[inner] = first + np.arange(len(inner))
            outer = own[uses < users[own]]
            element = None if children else int(elements[0])
            pieces.append((first, len(inner), outer, element, children or [own]))
            return first + len(inner), outer

        size = condense(np.arange(len(unknowns)), 0)[0]
        self.order = np.argsort(self.rank)[len(users) - size :]
        self.fronts = []
        for first, inner, outer, element, parts in pieces:
            own = np.concatenate([first + np.arange(inner), np.sort(self.rank[outer])])
            places = [np.searchsorted(own, np.sort(self.rank[part])) for part in parts]
            self.fronts.append(_Front(first, inner, own[inner:], element, places))
        self.sizes = np.array([(front.inner, len(front.outer)) for front in self.fronts])
        self.outer = np.concatenate([front.outer for front in self.fronts])

    def factorize(self, stiffness: Callable[[int], Array], diagonal: Array) -> "Factor | None":
        """Factorise the sum of a diagonal and the elements' lower triangles, if it is definite."""
        entries = np.zeros(self.sizes[:, 0] @ self.sizes.sum(axis=1))
        condensed: list[Array] = []
        at = 0
        for first, inner, outer, element, places in self.fronts:
            middle, end = at + inner**2, at + inner * (inner + len(outer))
            pivot = entries[at:middle].reshape(inner, inner)
            coupling = entries[middle:end].reshape(inner, len(outer))
            rest, at = np.zeros((len(outer), len(outer))), end
            pivot.flat[:: inner + 1] = diagonal[first : first + inner]
            # LAPACK's lower triangles are the upper ones of these row-major arrays.
            if element is not None:
                condensed.append(stiffness(element).T if len(places[0]) else rest)
            for own in places:
                _extend_add(condensed.pop(), own, pivot, coupling, rest)
            if inner:
                failed = lapack.dpotrf(pivot.T, lower=True, clean=False, overwrite_a=True)[1]
                if failed or not np.isfinite(pivot[-1, -1]):
                    return None
            if inner and len(outer):
                blas.dtrsm(
                    1.0, pivot.T, coupling.T, side=1, lower=True, trans_a=1, overwrite_b=True
                )
                blas.dsyrk(-1.0, coupling.T, 1.0, rest.T, lower=True, overwrite_c=True)
            condensed.append(rest)
        return Factor(entries, self.sizes, self.outer)


def _halves(elements: Indices, unknowns: Sequence[Indices], centers: Array) -> list[Indices]:
    """Cut across one coordinate, where few unknowns are shared for the size of the halves."""
    cuts, count = [], len(elements)
    for coordinate in centers[elements].T:
        ordered = elements[np.argsort(coordinate, kind="stable")]
        listed = np.concatenate([unknowns[e] for e in ordered])
        owner = np.repeat(np.arange(count), [len(unknowns[e]) for e in ordered])
        opened = owner[np.unique(listed, return_index=True)[1]]
        closed = owner[::-1][np.unique(listed[::-1], return_index=True)[1]]
        shared = np.cumsum(
            np.bincount(opened, minlength=count) - np.bincount(closed, minlength=count)
        )
        before = np.arange(1, count)
        cost = (shared[:-1] + 1) / (before * (count - before))
        cuts.append((cost.min(), np.split(ordered, [cost.argmin() + 1])))
    return min(cuts, key=lambda cut: cut[0])[1]


class Factor(NamedTuple):
    """The lower triangle L of K = L L'."""

    entries: Array
    sizes: Indices
    outer: Indices

    def forward(self, vector: Array) -> Array:
        """Return L⁻¹ vector."""
        return _forward(*self, np.array(vector))

    def backward(self, vector: Array) -> Array:
        """Return L'⁻¹ vector."""
        return _backward(*self, np.array(vector))

    def solve(self, vector: Array) -> Array:
        """Return K⁻¹ vector."""
        return _backward(*self, self.forward(vector))


@compiled()
def _extend_add(matrix: Array, places: Indices, pivot: Array, coupling: Array, rest: Array) -> None:
    """Add an upper triangle to the three blocks of a front. ``places`` ascend."""
    inner, count = len(pivot), np.uintp(len(places))
    split = np.uintp(np.sum(places < inner))
    for i in range(split):
        for j in range(i, split):
            pivot[places[i], np.uintp(places[j])] += matrix[i, j]
        for j in range(split, count):
            coupling[places[i], np.uintp(places[j] - inner)] += matrix[i, j]
    for i in range(split, count):
        row = rest[places[i] - inner]
        for j in range(i, count):
            row[np.uintp(places[j] - inner)] += matrix[i, j]


@compiled(reorder=True)
def _forward(entries: Array, sizes: Indices, outer: Indices, x: Array) -> Array:
    at = first = listed = 0
    for front in range(len(sizes)):
        inner, count = sizes[front, 0], sizes[front, 1]
        for i in range(inner):
            column = entries[at + i * inner + i : at + (i + 1) * inner]
            value, below = x[first + i] / column[0], x[first + i : first + inner]
            for j in range(len(column)):
                below[j] -= value * column[j]
            below[0] = value
        at += inner * inner
        if inner and count:
            coupling = entries[at : at + inner * count].reshape(inner, count)
            passed = np.dot(x[first : first + inner], coupling)
            for j in range(count):
                x[outer[listed + j]] -= passed[j]
        at, first, listed = at + inner * count, first + inner, listed + count
    return x


@compiled(reorder=True)
def _backward(entries: Array, sizes: Indices, outer: Indices, x: Array) -> Array:
    at, first, listed = len(entries), len(x), len(outer)
    for front in range(len(sizes) - 1, -1, -1):
        inner, count = sizes[front, 0], sizes[front, 1]
        at, first, listed = at - inner * count, first - inner, listed - count
        if inner and count:
            coupling = entries[at : at + inner * count].reshape(inner, count)
            passed = np.dot(coupling, x[outer[listed : listed + count]])
            for i in range(inner):
                x[first + i] -= passed[i]
        at -= inner * inner
        for i in range(inner - 1, -1, -1):
            column = entries[at + i * inner + i + 1 : at + (i + 1) * inner]
            total, below = 0.0, x[first + i + 1 : first + inner]
            for j in range(len(column)):
                total += column[j] * below[j]
            x[first + i] = (x[first + i] - total) / entries[at + i * inner + i]
    return x
