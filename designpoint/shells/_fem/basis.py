"""Lagrange polynomials on the reference square, from -1 to 1 in r and in s.

Nodes and points of a square are listed row by row, with r as the slower index.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from designpoint._core.types import Array

ORDER = 4
"""The elements' polynomial degree. docs/benchmarks-shells.md compares it with others."""


@cache
def lobatto(order: int) -> tuple[Array, Array]:
    """Return the Gauss-Lobatto points, which are an element's nodes, and their weights."""
    highest = legendre.Legendre.basis(order)
    points = np.concatenate([[-1.0], highest.deriv().roots(), [1.0]])
    points = (points - points[::-1]) / 2
    return points, 2 / (order * (order + 1) * highest(points) ** 2)


def gauss(count: int) -> tuple[Array, Array]:
    """Return Gauss points and their weights."""
    return legendre.leggauss(count)


def lagrange(nodes: Array, points: Array, derivative: int = 0) -> Array:
    """Return the matrix that takes values at ``nodes`` to values, or slopes, at ``points``."""
    coefficients = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return np.asarray(legendre.legval(points, legendre.legder(coefficients, derivative)).T)


def shapes(order: int, r: Array, s: Array) -> tuple[Array, Array, Array]:
    """Return the shape functions, and their slopes along r and along s, on the grid r by s."""
    nodes = lobatto(order)[0]
    return (
        np.kron(lagrange(nodes, r), lagrange(nodes, s)),
        np.kron(lagrange(nodes, r, 1), lagrange(nodes, s)),
        np.kron(lagrange(nodes, r), lagrange(nodes, s, 1)),
    )


def order_of(nodes_per_element: int) -> int:
    """Return the degree of an element with so many nodes."""
    return math.isqrt(nodes_per_element) - 1


def unit(vectors: Array) -> Array:
    """Scale the vectors along the last axis to length 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
