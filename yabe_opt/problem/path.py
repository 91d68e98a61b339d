"""The iterates so far, and what they show of how far x moves and how much the functions vary."""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import row_maxima
from ..linalg.vectors import Array, norm_inf
from .significance import DISTANT_PROBE
from .standard_form import Point, StandardForm

_MOST_POINTS, _MOST_ENTRIES = 60, 1_000_000  # that the path keeps


class Path:
    """The iterates' x, f and c in the user's units, thinned out as they become many."""

    def __init__(self, origin: Array, scale: Array) -> None:
        self.origin, self.scale = origin, scale
        self.xs, self.fs, self._cs = list[Array](), list[float](), list[Array]()
        self._most = max(min(_MOST_POINTS, _MOST_ENTRIES // origin.size), 2)
        self._lowest, self._highest = origin, origin  # of each variable

    def add(self, point: Point) -> None:
        if len(self.fs) > self._most:
            del self.xs[1::2], self.fs[1::2], self._cs[1::2]
        self.xs.append(point.user_x)
        self.fs.append(point.user_f)
        self._cs.append(point.user_c)
        self._lowest = np.minimum(self._lowest, point.user_x)
        self._highest = np.maximum(self._highest, point.user_x)

    @property
    def extent(self) -> Array:
        """The range of each variable."""
        return self._highest - self._lowest

    def forget_extent(self, x: Array, scale: Array) -> None:
        """After a rescaling at x, the way there says nothing of the scale."""
        self._lowest, self._highest = x, x + scale

    def travel(self, point: Point) -> Array:
        """Of each variable, in its scale factors at the origin."""
        return (point.user_x - self.origin) / self.scale

    def offsets(self, form: StandardForm, point: Point) -> Array:
        """A row for each iterate: the way to it from this point, in the standard form."""
        offsets, kept = np.array(self.xs) - point.user_x, form.variables.kept
        return (offsets if kept is None else offsets[:, kept]) / form.scales

    def change_within(self, form: StandardForm, point: Point, moves: Array) -> tuple[float, float]:
        """In f: the largest that the iterates show within these moves, and that they suggest.

        The second is that of a parabola through the iterates on either side of the moves' end.
        """
        shares = np.abs(self.offsets(form, point) / moves).max(axis=1, initial=0.0).tolist()
        pairs = [(s, abs(f - point.user_f)) for s, f in zip(shares, self.fs, strict=True)]
        reach, seen = map(max, zip((0.0, 0.0), *(p for p in pairs if p[0] <= 1), strict=True))
        beyond, change = min((pair for pair in pairs if pair[0] > 1), default=(1.0, 0.0))
        parabola = max(seen / reach**2, change / beyond**2) if reach else 0.0
        return seen * form.objective_scale, parabola * form.objective_scale

    def curvature_within(self, form: StandardForm, point: Point, moves: Array) -> Array:
        """The least change in each c that the iterates within these moves allow a parabola."""
        shares = np.abs(self.offsets(form, point) / moves).max(axis=1, initial=0.0)[:, None]
        changes = np.abs(np.array(self._cs) - point.user_c) / shares**2
        least = changes.min(axis=0, initial=np.inf, where=(shares > 0) & (shares <= 1))
        return form.constraints.restrict(np.nan_to_num(least, posinf=0.0))

    def ends_at_an_extremum(self, form: StandardForm, point: Point, moves: Array) -> Array:
        """Which constraints have been violated, on one side only, and have lost their gradient."""
        violations = np.array([form.violations(form.constraints.restrict(c)) for c in self._cs])
        above, below = violations.max(axis=0), -violations.min(axis=0)
        is_flat = row_maxima(point.jacobian, moves) < DISTANT_PROBE * np.maximum(above, below)
        return is_flat & (np.minimum(above, below) <= 0)

    def fall_over_last_half(self, point: Point) -> float:
        """In the user's f, from the lowest iterate in the first half of the way to this point."""
        distances = np.abs((np.array(self.xs) - self.origin) / self.scale).max(axis=1)
        is_early = distances <= 0.5 * norm_inf(self.travel(point))
        return np.min(self.fs, initial=np.inf, where=is_early) - point.user_f
