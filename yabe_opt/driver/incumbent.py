"""The best point so far, which a solve that stops early reports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.vectors import Array, norm_1, norm_inf
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate, Point, StandardForm

FEASIBLE = 1e-8
_FAR_FROM_FEASIBLE = 1e-4
_LEAST_WEIGHT, _MOST_WEIGHT = 10.0, 1e6  # of the violation against the objective
_ROUNDING = 1e-12  # a violation that cannot have bought a lower f, even beside a cusp
_PATIENCE = 100  # points kept waiting


@dataclass(slots=True)
class Snapshot:
    """An iterate with the scaled problem that it belongs to."""

    form: StandardForm
    iterate: Iterate

    def excess(self, form: StandardForm) -> Array:
        """The rows' violations, scaled as in `form`."""
        return form.violations(form.rows.restrict(self.iterate.point.user_c))


class Incumbent:
    """Compares points by an exact penalty function; a tie goes to the later one.

    Most solves succeed and never ask, so small problems put the comparisons off.
    """

    def __init__(self, start: Snapshot) -> None:
        self._best = self.last = start
        self.start_x, self.start_f = start.iterate.point.user_x, start.iterate.point.user_f
        self.start_sizes = start.form.problem.sizes(self.start_x)
        slope = norm_inf(start.iterate.point.user_gradient * self.start_sizes)
        self._start_slope = max(slope, 1 / start.form.objective_scale)
        self.ever_feasible = False
        self._waiting: list[Snapshot] = [start]
        self._lowest_feasible: Snapshot | None = None
        self._patience = _PATIENCE if start.form.small else 0

    def offer(self, new: Snapshot) -> None:
        self.last = new
        if not self.ever_feasible and new.iterate.violation <= FEASIBLE:
            # The scaling of a distant start can make any violation look slight.
            self.ever_feasible = violation_error(new.form, new.iterate.point) <= _FAR_FROM_FEASIBLE
        self._waiting.append(new)
        if len(self._waiting) > self._patience:
            self.best()

    def steepening(self, point: Point) -> float:
        """The slope at this point, over that at the start or over the fall in f if that is more."""
        usual = max(abs(self.start_f - point.user_f), self._start_slope)
        return norm_inf(point.user_gradient * self.start_sizes) / usual

    def begin_again(self, new: Snapshot) -> None:
        """Forget the earlier points, whose values cannot be trusted."""
        self._best, self._waiting, self._lowest_feasible = new, [], None
        self.offer(new)

    def best(self) -> Snapshot:
        self._note_feasible(np.inf)
        for new in self._waiting:
            if _no_worse(new, self._best):
                self._best = new
        self._waiting.clear()
        return self._best

    def lowest_feasible(self, level: float) -> Snapshot | None:
        """The lowest feasible point, if the user's f is below this level there."""
        self._note_feasible(level)
        lowest = self._lowest_feasible
        return lowest if lowest and lowest.iterate.point.user_f < level else None

    def _note_feasible(self, level: float) -> None:
        if self._lowest_feasible is not None:
            level = min(level, self._lowest_feasible.iterate.point.user_f)
        for new in self._waiting:
            point = new.iterate.point
            if point.user_f < level and _is_feasible(new):
                self._lowest_feasible, level = new, point.user_f


def _is_feasible(snapshot: Snapshot) -> bool:
    form, iterate = snapshot.form, snapshot.iterate
    if iterate.violation > _ROUNDING and form.m == form.equalities:  # else it may be a slack's
        return False
    return violation_error(form, iterate.point) <= _ROUNDING


def _no_worse(new: Snapshot, old: Snapshot) -> bool:
    form, iterate = new.form, new.iterate
    gain = (old.iterate.point.user_f - iterate.point.user_f) * form.objective_scale
    if gain >= 0 and old.form is form and iterate.violation <= old.iterate.violation:
        return True
    before, after = norm_1(old.excess(form)), norm_1(new.excess(form))
    if before > _FAR_FROM_FEASIBLE and after < 0.5 * before and gain < 0:
        return True  # far from feasibility the objective says little
    weight = min(
        max(2 * norm_inf(iterate.y), 2 * norm_inf(old.iterate.y), _LEAST_WEIGHT), _MOST_WEIGHT
    )
    return gain + weight * (before - after) >= 0
