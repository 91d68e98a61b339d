"""The trust region that IPTR, TRSQP and PFSQP share."""

from __future__ import annotations

from collections.abc import Set

from ..problem.significance import GOOD, POOR

BLENDS = [tenths / 10 for tenths in range(10)]  # nu: the share of steepest descent in a step
_NARROWEST, _WIDEST = 1e-15, 1e20
_NOISE_SHARE = 1e-3


class Radius:
    """The papers' radius rule, and the safeguard `quick_radius`."""

    def __init__(self, value: float, safeguards: Set[str], growth: float, floor: float) -> None:
        """After a step accepted at once, a quick radius grows by `growth`, to `floor` at least."""
        self.value, self._growth, self._floor = value, growth, floor
        self._quick = "quick_radius" in safeguards

    @property
    def collapsed(self) -> bool:
        return self.value < _NARROWEST

    def accept(self, length: float, actual: float, predicted: float, first_try: bool) -> None:
        """Follow a step that lowered the merit function. `predicted` is negative."""
        value = self.value
        if actual > POOR * predicted:
            value = 0.5 * (min(value, length) if self._quick else value)
        elif actual <= GOOD * predicted and not (self._quick and length < 0.5 * value):
            value = 2 * value
        if self._quick:
            value = value * self._growth if first_try else value
            value = value if value > self._floor else self._floor
        self.value = value if value < _WIDEST else _WIDEST

    def reject(self, length: float, first_try: bool) -> None:
        """Follow a step that did not. A radius wider than `length` would give the same step."""
        if self._quick:
            self.value = (0.5 if first_try else POOR) * min(self.value, length)
        else:
            self.value *= 0.5

    def widen_to(self, value: float) -> None:
        self.value = max(self.value, value)


def as_decrease(predicted: float, noise: float) -> float:
    """The predicted change, negative even where rounding says otherwise, as the rule needs."""
    least = -_NOISE_SHARE * noise
    return predicted if predicted < least else least


def best_length(slope: float, curvature: float, longest: float) -> float:
    """The minimiser of slope a + curvature a^2 / 2 over 0 <= a <= longest."""
    if curvature > 0:
        return min(longest, max(-slope / curvature, 0.0))
    return longest if slope + 0.5 * curvature * longest < 0 else 0.0
