"""Objectives that are smooth only in pieces, as when an adaptive integrator changes its steps.

Their slopes are right, so no table of differences shows any noise. But the iterates creep up to
the edge of a piece and stop. A small jump therefore counts as noise, which a step may rise by.
"""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import norm_inf, scattered
from ..problem.model import Problem
from ..problem.optimality import kkt_errors, violation_error
from ..problem.standard_form import Point, StandardForm
from ..problem.status import Status
from .job import Evidence
from .stage import Stage
from .verdict import Verdict

_OUT_OF_PROPORTION = 10  # a rise, over the change that the slope accounts for
_HALVINGS = 4
_KEPT, _SMOOTH = 0.7, 0.03  # shares of the rise: in the half with the jump, and in the other
_SMALL, _NO_GAIN = 0.01, 1e-5  # shares: for a jump, and for the change between two walls
_MARGIN = 1.5  # on the height, for the noise
_WALL_PATIENCE = 2
_STILL = 3  # jumps: the range of f over the last steps, once nothing else is left


class Jumps:
    """Remembers the walls, which are jumps too high to step over."""

    def __init__(self, start_f: float) -> None:
        self._start_f, self._f_at_wall = start_f, np.inf
        self._idle_at_wall = 0

    def is_at_wall(self, f: float) -> bool:
        """Whether nothing has been gained since the last wall was met."""
        return abs(self._f_at_wall - f) <= _NO_GAIN * abs(self._start_f - f)

    def meet(self, stage: Stage, height: float) -> Stage | Status | None:
        """The stage if its steps may now cross a jump of this height, or a stall at a wall."""
        form, point = stage.form, stage.iterate.point
        if self._is_small(form.problem, point, height):
            stage.context.first.jump = _MARGIN * height
            stage.method.refresh()
            return stage
        self._idle_at_wall = self._idle_at_wall + 1 if self.is_at_wall(point.user_f) else 0
        self._f_at_wall = point.user_f
        return Status.STALLED if self._idle_at_wall >= _WALL_PATIENCE else None

    def _is_small(self, problem: Problem, point: Point, height: float) -> bool:
        """Beside the gain so far and, as the start may have been steep, beside f's range here."""
        x, f = point.user_x, point.user_f
        if height > _SMALL * abs(self._start_f - f):
            return False
        centred = np.abs(x if problem.origin is None else x - problem.origin)
        sizes = np.maximum(centred, np.minimum(problem.typical, 1.0))
        step, alternating = sizes * scattered(x.size), (-1) ** np.arange(x.size)
        steps = (step, -step, alternating * step, -alternating * step)
        around = (problem.probe(problem.moved(x, each))[0] for each in steps)
        return any(height <= _SMALL * abs(other - f) < np.inf for other in around)


def jump_beside(form: StandardForm, point: Point) -> float:
    """The height of a jump in the user's f between the point and one just refused, or 0."""

    def unexplained(at: Point) -> float:
        return at.f - point.f - point.gradient.dot(at.x - point.x)

    def distance(at: Point) -> float:
        return norm_inf(at.x - point.x)

    higher = [at for at in form.last_evaluated if at.evaluable and at.f > point.f]
    if not higher:
        return 0.0
    near, far = point, min(higher, key=distance)
    rise, explained = unexplained(far), abs(far.f - point.f - unexplained(far))
    if rise <= _OUT_OF_PROPORTION * max(explained, form.merit_noise(point, 0.0)):
        return 0.0
    for _ in range(_HALVINGS):
        with form.problem.meter.probing():
            middle = form.evaluate(0.5 * (near.x + far.x))
        if abs(unexplained(middle)) <= _SMOOTH * rise:
            near = middle
        elif unexplained(middle) >= _KEPT * rise:
            far = middle
        else:
            return 0.0
    return (far.f - near.f) / form.objective_scale


def judge_within_jumps(stage: Stage) -> Verdict | None:
    """A pass, if neither the last steps nor the next one's model gain more than the jumps."""
    form, iterate, progress = stage.form, stage.iterate, stage.progress
    jump = stage.context.first.jump * form.objective_scale
    if not progress.recent_change() <= _STILL * jump:
        return None
    if violation_error(form, iterate.point) > stage.context.tolerance:
        return None
    errors, sizes = kkt_errors(form, iterate, progress.curvature), form.sizes(iterate.point.x)
    point, flatness = iterate.point, progress.flatness(sizes, iterate.y)
    slope = sizes * (point.gradient - point.jacobian.T.dot(iterate.y) - iterate.z)
    if flatness is None:
        return None
    gain = 0.5 * flatness * slope.dot(slope) + errors.complementarity * errors.gap_unit
    return Verdict(iterate, Evidence.JUMPS, errors, errors.worst) if gain <= jump else None
