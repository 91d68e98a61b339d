"""Notice that a method's steps, though accepted, have stopped achieving anything."""

from __future__ import annotations

from collections.abc import Set

from .method import Step

SHORT = 0.01  # of the full step
_STILL_VIOLATED = 0.99  # of the violation before the step
_STILL_UNSOLVED = 0.9  # of the residual before the step
_MOST_IDLE_STEPS = 8
_INFEASIBLE = 1e-6


class Watch:
    """Counts steps pinned by the constraints, and steps lost in rounding."""

    def __init__(self, safeguards: Set[str], most_pinned_steps: int) -> None:
        self._most_pinned = most_pinned_steps if "restoration" in safeguards else float("inf")
        self._pinned = self._idle = 0

    def note_violation(self, short: bool, before: float, after: float) -> None:
        pinned = short and after > _STILL_VIOLATED * before
        self._pinned = self._pinned + 1 if pinned and self._pinned < self._most_pinned else pinned

    def note_noise(self, before: float, after: float) -> None:
        """After a step whose gain was within the noise, given the residuals."""
        self._idle = self._idle + 1 if after > _STILL_UNSOLVED * before else 0

    def note_gain(self) -> None:
        self._idle = 0

    def trouble(self, violation: float) -> Step | None:
        if self._pinned >= self._most_pinned and violation > _INFEASIBLE:
            return Step.BLOCKED
        return Step.STALLED if self._idle > _MOST_IDLE_STEPS else None

    def restart(self) -> None:
        self._pinned = self._idle = 0
