"""The radius rule that IPTR, TRSQP and PFSQP share."""

from __future__ import annotations


def next_radius(radius: float, length: float, actual: float, predicted: float) -> float:
    """Halve after a poor step, double after a good one; `predicted` is negative.

    Halving starts from the step's own length, since a wider radius would give the same step, and
    a radius that was far from binding is not doubled.
    """
    if not actual <= 0.25 * predicted:
        return 0.5 * min(radius, length)
    if actual <= 0.75 * predicted:
        return radius if length < 0.5 * radius else 2 * radius
    return radius


def best_length(slope: float, curvature: float, longest: float) -> float:
    """The minimiser of slope a + curvature a^2 / 2 over 0 <= a <= longest."""
    if curvature > 0:
        return min(longest, max(-slope / curvature, 0.0))
    return longest if slope + 0.5 * curvature * longest < 0 else 0.0
