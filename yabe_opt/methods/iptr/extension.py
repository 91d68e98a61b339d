"""The safeguard `extension`: lengthen Newton's step where the curvature fades along it."""

from __future__ import annotations

from ...linalg.vectors import norm_inf, smallest
from .attempts import Attempt, Merit, Taken
from .directions import Direction
from .points import Trial

_BEATS_MODEL, _ABOVE_NOISE = 1.1, 1e3
_BY_OBJECTIVE = 0.1
_FURTHER = 4.0  # than the last step, which is the evidence for the next
_FIRST_LENGTH, _LATER_LENGTH = 2.0, 3.0
_NEARLY_FEASIBLE = 0.05  # rho |g|_1 over the step's curvature; more would overshoot the constraints
_TOWARDS_BOUND = 0.9


class Extension:
    """The longer step is tried first, so that no point need be returned to."""

    def __init__(self, merit: Merit) -> None:
        self._merit = merit
        self.length = 0.0  # to try next, if any
        self._reach = 0.0

    def note(self, taken: Taken) -> None:
        """After a step. If F fell by more than its model, the next one may go further."""
        attempt, last = taken.attempt, self.length
        if attempt.alpha == 1.0 and _beats_model(attempt):
            self.length = _LATER_LENGTH if taken.rule == "extension" else _FIRST_LENGTH
            stretch = last if taken.rule == "extension" else 1.0
            self._reach = _FURTHER * stretch * norm_inf(attempt.direction.du)
        else:
            self.length = 0.0

    def step(self, newton: Direction, radius: float) -> Taken | None:
        merit, here = self._merit, newton.equations.w.trial
        if merit.rho * here.infeasibility > _NEARLY_FEASIBLE * newton.curvature:
            return None
        slacks, step = merit.slacks, self.length * newton.du
        too_long = norm_inf(step[: slacks.n] / slacks.form.scale_at(here.point.x)) > radius
        too_long |= norm_inf(step) > self._reach
        if too_long or -self.length * smallest(newton.dd / here.d) > _TOWARDS_BOUND:
            return None
        trial = Trial.at(slacks, here.u + step)
        attempt = None if trial is None else Attempt(merit, newton, 1.0, True, trial)
        return attempt.taken("extension") if attempt and _beats_model(attempt) else None


def _beats_model(attempt: Attempt) -> bool:
    """And by a fall in f: the barrier alone would lead on for ever where f is level."""
    assert attempt.trial is not None
    fall = attempt.direction.equations.w.trial.point.f - attempt.trial.point.f
    return (
        fall > -_BY_OBJECTIVE * attempt.actual
        and attempt.actual < _BEATS_MODEL * attempt.predicted < -_ABOVE_NOISE * attempt.noise
    )
