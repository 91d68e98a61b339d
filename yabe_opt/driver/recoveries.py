"""What to try once the steps have halted and the judge has spoken: one list, in one order."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..derivatives.accuracy import NOISY, Finding, Trouble
from ..derivatives.differences.noise import WORST_SHARE
from ..derivatives.roughness import leaves_the_range
from ..globalization.multipliers import least_squares_iterates
from ..linalg.vectors import EPS, Array, norm_inf
from ..methods.method import Start
from ..methods.watch import SHORT
from ..problem.lengths import follow_magnitudes, remeasure
from ..problem.model import TraceLost
from ..problem.scaling import power_of_two
from ..problem.standard_form import Point
from ..problem.status import Status
from .divergence import is_far_out, is_nearly_feasible, is_unbounded
from .feasibility import FeasibilitySearch
from .incumbent import Snapshot
from .job import Job, Obstacle
from .judge import FAR_FROM_AIMS, Evidence, Verdict
from .kinks import KinkSearch
from .logbook import Logbook
from .outlived import has_outlived_its_scales, needs_smaller_units
from .preparation import point_near
from .restarts import Restarts
from .run import Halt, Run
from .surroundings import ASIDE, FAINT, Surroundings, has_twins

_MOST_USES, _MOST_RUNGS = 3, 40  # of each dear recovery, and of the ladder, in one solve
_MOST_DESCENTS = 40  # restarts down a valley; one need not take a step, so maxiter is no bound
_AFFORDABLE = 300  # variables, for what takes an evaluation of each, or a dense model
_ROUGHLY_FEASIBLE = 0.1  # a scaled violation
_MISLEADING = 0.1  # an error of the differences, as a share of the residual
_FAR = 1e3  # a factor that is no chance: on a noticeable gain, a multiplier, or a slope
_STEEPER = 25  # than at the start: more than kinks explain
_DRIFTED = 1e5  # a scaled variation, or its inverse, that no longer suits the methods' constants
_NEAR_SHARE = 1e-2  # of what may be left to gain, that a barrier may add when it starts again


class Recoveries:
    """Each recovery returns True if it has given the run something new to go on with."""

    def __init__(self, job: Job, restarts: Restarts, logbook: Logbook, from_solution: bool) -> None:
        self._problem, self._sources, self._enabled = (
            job.problem,
            job.sources,
            job.settings.safeguards,
        )
        self._restarts, self._logbook, self._incumbent = restarts, logbook, logbook.incumbent
        self._from_solution, self._uses = from_solution, Counter[str]()
        self.feasibility = FeasibilitySearch(logbook, self._enabled)
        self.ending: Status | Obstacle | None = None  # set by a recovery that finds the reason
        self._last_f: dict[str, float] = {}  # at which a recovery last ran
        self._sized_at: Array | None = None

    @property
    def _run(self) -> Run:
        return self._restarts.run

    def recover(self, verdict: Verdict) -> bool:
        """Apply the first recovery that helps. False if none does."""
        self.ending = None
        for recovery in (
            self._look_around,
            self._return_to_a_lower_point,
            self._follow_a_runaway,
            self._notice_a_pole,
            self._follow_the_descent,
            self._unblock,
            self._fit_multipliers,
            self._improve_accuracy,
            self._measure_sizes,
            self._follow_the_scale,
            self._accept,  # the rest are for points that have not passed
            self._search_at_a_kink,
            self._keep_going,
            self._compute_hessian,
            self._restore,
            self._start_afresh,
        ):
            if recovery(verdict):
                return True
            if self.ending is not None:
                break
        return False

    def _look_around(self, verdict: Verdict) -> bool:
        """A pass is of first order, so look where a terrace, a plateau or a saddle could hide."""
        run, point = self._run, verdict.iterate.point
        form, variation = run.form, verdict.knowledge.variation.objective
        if not verdict.passed or verdict.iterate.hull or run.accuracy.jump(point.user_f):
            return False
        if (
            variation
            and not norm_inf(point.gradient)
            and run.accuracy.examine(point.user_x, point.user_f, point.user_c)
        ):
            run.refresh(differentiate=True)
            return True
        start = form.from_user(self._incumbent.start_x)
        around = Surroundings(form, verdict, run.progress.path, start)
        if (lower := self._down_a_valley(around, verdict)) is not None:
            self._logbook.solution = None
            self._uses["valley"] += 1
            if self._uses["valley"] <= _MOST_DESCENTS and self._restarts.rescaled(lower.user_x):
                return True
            return self._end(Status.STALLED)
        if not (self._has_gained("saddle_escape", verdict) and self._may_use("saddle_escape")):
            if "saddle_escape" in self._enabled:
                self._notice_an_overflow(around, verdict)
            return False
        at_saddle = run.method.at_saddle(FAINT * variation)
        if run.has_exact_hessian and not (self._logbook.nit or self._from_solution):
            at_saddle |= has_twins(point.x)  # if it is a minimum, Newton's step comes straight back
        if (lower := around.across_a_plateau()) is not None:
            if run.accuracy.has_lagged(point, 0.0):
                return False
            follow_magnitudes(self._problem, lower.user_x, lower.user_x - point.user_x)
            return self._restarts.rescaled(lower.user_x, find_units=True)
        self._notice_an_overflow(around, verdict)
        if self.ending is not None or not variation:
            return False
        if at_saddle:
            lower = point_near(form, point.user_x, ASIDE, self._uses["saddle_escape"], True)
        elif not (self._from_solution or (run.has_exact_hessian and self._logbook.nit > 1)):
            lower = around.off_the_path()
        return lower is not None and self._restarts.at(lower.user_x)

    def _down_a_valley(self, around: Surroundings, verdict: Verdict) -> Point | None:
        """A lower point, if the walls of a valley may have inflated the judge's yardstick.

        The yardstick is a move as large as x, so far out only f's own size is believed.
        """
        point = verdict.iterate.point
        if verdict.errors.is_steep and is_far_out(point, self._incumbent):
            earlier = self._incumbent.lowest_feasible(point.user_f - abs(point.user_f))
            return earlier.iterate.point if earlier else around.further_on(abs(point.f) / _FAR)
        return around.further_on() if verdict.suspicion > FAR_FROM_AIMS else None

    def _notice_an_overflow(self, around: Surroundings, verdict: Verdict) -> None:
        """A variable that has no effect may have lost it to the range of floats."""
        is_flat, x = not verdict.knowledge.variation.objective, verdict.iterate.point.user_x
        if (is_flat or around.idle.size) and leaves_the_range(self._problem, x, is_flat):
            self._logbook.solution, self.ending = None, Obstacle.FLAT

    def _return_to_a_lower_point(self, verdict: Verdict) -> bool:
        """Go on from a feasible point that is lower than the solution that the steps led to."""
        run, point = self._run, verdict.iterate.point
        if verdict.passed or verdict.knowledge.lowest > point.f:
            return False
        lower = self._incumbent.lowest_feasible(point.user_f)
        assert lower is not None
        earlier = lower.iterate.point
        if run.accuracy.has_lagged(earlier, point.user_f - earlier.user_f):
            self._incumbent.begin_again(Snapshot(run.form, verdict.iterate))
            return True
        self._uses["return"] += 1
        gain = (point.f - verdict.knowledge.lowest) * _NEAR_SHARE ** self._uses["return"]
        if self._uses["return"] < _MOST_USES and self._restarts.at(earlier.user_x, gain):
            return True
        return self._end(Status.STALLED)

    def _follow_a_runaway(self, verdict: Verdict) -> bool:
        """Either the problem is unbounded, or the scale from the start was far too small."""
        run, point = self._run, verdict.iterate.point
        if run.halt is not Halt.OUTGROWN or verdict.passed:
            return False
        if not is_nearly_feasible(run.form, point):
            return self._restore(verdict) or self._end(self.ending or Status.STALLED)
        if is_unbounded(run.form, point, self._incumbent):
            return self._end(Status.UNBOUNDED)
        return self._restarts.rescaled(point.user_x)

    def _notice_a_pole(self, verdict: Verdict) -> bool:
        """Differences cannot follow slopes that keep growing out of all proportion to the gain."""
        differenced = self._run.context.first.differences_objective
        if verdict.passed or not (verdict.is_feasible and differenced):
            return False
        steep = self._incumbent.steepening(verdict.iterate.point) > 4 * _STEEPER
        self._uses["pole"] += steep and verdict.errors.slope > ASIDE
        return self._uses["pole"] > 1 and self._end(Obstacle.POLE)

    def _follow_the_descent(self, verdict: Verdict) -> bool:
        """A distant start gave x and the rows their scales. Replace them if they are outlived.

        Each use needs a new descent by a large factor, so the uses are not counted.
        """
        if "rescaling" not in self._enabled:
            return False
        run, problem, x = self._run, self._problem, verdict.iterate.point.user_x
        zoom = needs_smaller_units(run.form, verdict.iterate.point)
        if not (zoom or has_outlived_its_scales(run, verdict)):
            return False
        follow_magnitudes(problem, x, None)
        if zoom:
            np.minimum(problem.typical, power_of_two(norm_inf(x)), out=problem.typical)
        self._logbook.solution = None
        return self._restarts.rescaled(x) or self._end(Status.STALLED)

    def _unblock(self, verdict: Verdict) -> bool:
        return self._run.halt is Halt.BLOCKED and self._restore(verdict)

    def _fit_multipliers(self, verdict: Verdict) -> bool:
        """With dependent rows the method's multipliers drift, while the point is right."""
        run = self._run
        if "least_squares_multipliers" not in self._enabled or run.proposal is not None:
            return False
        if verdict.passed or not verdict.is_feasible:
            return False
        if run.halt is Halt.NEAR and norm_inf(verdict.iterate.y) < _FAR:
            return False
        # While f still falls the point is not right yet, and the fit can cost as much as the solve.
        if run.halt is Halt.SLOW and verdict.knowledge.pace > verdict.noticeable:
            return False
        for fitted in least_squares_iterates(run.form, verdict.iterate.point):
            if run.assess(fitted, run.slope_error(fitted)).passed:
                run.propose(fitted)
                return True
        return False

    def _improve_accuracy(self, verdict: Verdict) -> bool:
        """Climb the ladder, if the point failed or its differences keep it from the aims."""
        run, accuracy, iterate = self._run, self._run.accuracy, self._run.method.iterate
        if verdict.iterate.hull or self._uses["ladder"] > _MOST_RUNGS:
            return False
        if verdict.passed and not self._wants_digits(verdict):
            return False
        point, trouble, was_exhausted = iterate.point, None, accuracy.is_exhausted
        if run.halt is not Halt.NEAR and not verdict.passed:
            fall = abs(self._incumbent.start_f - point.user_f)
            noticeable = verdict.noticeable / run.form.objective_scale
            trouble = Trouble(run.progress.last_length(), run.refused(), fall, noticeable)
        least = 5 * _MISLEADING if run.halt is Halt.NEAR else _MISLEADING
        misleading = verdict.doubt > least or run.is_stuck or verdict.passed
        found = accuracy.improve(point, run.form.weights(iterate.y), misleading, trouble)
        if found is Finding.WALL:
            if run.is_stuck or not self._has_gained("wall", verdict):
                return self._end(Obstacle.WALL)
            run.refresh(differentiate=False)
            return True
        if found is None or found is Finding.KINK:
            return accuracy.is_exhausted and not was_exhausted  # which the judge should hear of
        self._uses["ladder"] += 1
        if found is not Finding.LAG:
            run.refresh(differentiate=found is Finding.BETTER_SLOPES)
        elif self._restarts.at(point.user_x):
            self._incumbent.begin_again(Snapshot(run.form, run.iterate))
        return True

    def _wants_digits(self, verdict: Verdict) -> bool:
        context, accuracy = self._run.context, self._run.accuracy
        if context.first.exact or verdict.shortfall <= 1:
            return False
        if context.stops_on_gain:
            refused = self._run.method.step_length < SHORT and bool(self._logbook.nit)
            return (refused or verdict.doubt > 5 * _MISLEADING) and accuracy.is_forward
        return not accuracy.is_exhausted

    def _measure_sizes(self, verdict: Verdict) -> bool:
        """Wrong units spoil the differences, the steps and the judge's yardstick alike."""
        run, point = self._run, verdict.iterate.point
        x, f, start_f = point.user_x, point.user_f, self._incumbent.start_f
        extent = start_f - f
        if verdict.passed:  # suspect if it is steep in the user's units, and no noise is the cause
            truly = verdict.evidence is Evidence.GAIN and verdict.doubt < _MISLEADING
            unexplained = verdict.suspicion > FAR_FROM_AIMS and run.accuracy.share <= NOISY
            due, extent = verdict.errors.is_steep and (truly or unexplained), min(extent, 1.0)
        else:
            last = self._sized_at
            moved = last is None or norm_inf((x - last) / self._problem.sizes(x)) > ASIDE
            slow = run.halt is Halt.SLOW and not run.has_given_slopes  # given ones mind less
            newton = run.has_given_slopes and run.has_exact_hessian
            due = moved and not newton and (slow or run.is_stuck or self._is_crawling(verdict))
            extent = max(extent, min(run.progress.stillness(), abs(start_f)))
            # An objective that began and stayed at 0 gives nothing to measure an effect against.
            rounding = EPS * verdict.knowledge.variation.total / run.form.objective_scale
            due = due and max(abs(f), abs(start_f)) > _FAR * rounding
        if not (due and self._is_affordable(verdict) and self._may_use("rescaling", "sizes")):
            return False
        self._sized_at, scale = x, run.form.objective_scale
        extent, noise = (
            max(extent, abs(f) if f < start_f else abs(start_f)),
            run.accuracy.objective_noise(f),
        )
        weights = run.form.weights(np.minimum(np.abs(verdict.iterate.y), 1 / _MISLEADING))
        if not remeasure(self._problem, point, weights, scale * extent, scale * noise):
            return False
        return self._rescale_here(verdict)

    def _accept(self, verdict: Verdict) -> bool:
        """But a search at a kink that ended far from its aims is first made once more."""
        far = verdict.iterate.hull is not None and verdict.shortfall > _STEEPER
        if verdict.passed and far and self._has_gained("kink_search", verdict):
            return self._search_at_a_kink(verdict) or self._end(Status.SOLVED)
        return verdict.passed and self._end(Status.SOLVED)

    def _follow_the_scale(self, verdict: Verdict) -> bool:
        """Rescale if the variation has drifted. A pass far from the aims may be due to that."""
        if verdict.passed and (verdict.suspicion <= FAR_FROM_AIMS or verdict.iterate.hull):
            return False
        point, known = verdict.iterate.point, verdict.knowledge
        size = max(known.variation.objective, norm_inf(point.gradient))
        if not size or 1 / _DRIFTED < size < _DRIFTED or self._is_early():
            return False
        if size < 1 and self._has_gained("scale", verdict):
            self._uses["scale"] = 0  # down a steep wall, each drift is progress
        return self._may_use("rescaling", "scale") and self._rescale_here(verdict)

    def _search_at_a_kink(self, verdict: Verdict) -> bool:
        run, x = self._run, verdict.iterate.point.user_x
        if verdict.iterate.hull is not None:  # the search has ended short of a pass
            return self._restarts.at(x)
        newton = run.has_given_slopes and run.has_exact_hessian
        if newton and not (run.is_stuck or self._is_crawling(verdict)):
            return False
        if not run.accuracy.take_kink(x) or self._is_early():
            return False
        if self._incumbent.steepening(verdict.iterate.point) > _STEEPER:
            return False
        if not (self._is_affordable(verdict) and self._may_use("kink_search")):
            return False
        found = KinkSearch(run, self._logbook).search()
        if found.hull is not None:
            run.propose(found)
        return found.hull is not None

    def _keep_going(self, verdict: Verdict) -> bool:
        """Nothing is known to be wrong, and the steps may yet get there."""
        run = self._run
        if run.halt not in (Halt.NEAR, Halt.SLOW):
            return False
        if verdict.is_feasible and not verdict.knowledge.variation.objective:
            return self._end(Obstacle.FLAT)
        if run.accuracy.share > WORST_SHARE and (
            run.accuracy.is_exhausted or not run.progress.is_young
        ):
            return self._end(Status.STALLED)  # the steps are a random walk
        if self._is_crawling(verdict):
            return False
        run.resume()
        return True

    def _compute_hessian(self, verdict: Verdict) -> bool:
        improved = self._run.context.curvature.improve()
        if improved:
            self._run.refresh(differentiate=False)
        return improved

    def _restore(self, verdict: Verdict) -> bool:
        """Start the method again from a much less violating point."""
        if "restoration" not in self._enabled or verdict.is_feasible:
            return False
        found = self.feasibility.restore(self._run)
        if isinstance(found, Status):
            return self._end(found)
        self._run.begin_again(Start(found, resumed=True))
        return True

    def _start_afresh(self, verdict: Verdict) -> bool:
        """Start again with the units that x suggests, or else without the traces."""
        x, measured = verdict.iterate.point.user_x, self._sized_at is not None
        if self._has_gained("afresh", verdict) and self._may_use("rescaling", "afresh"):
            if not measured:
                follow_magnitudes(self._problem, x, None)
            return self._restarts.rescaled(x, find_units=not measured)
        if self._sources.traced and x.size <= _AFFORDABLE:
            raise TraceLost(
                next(iter(self._sources.traced)), "the solve stalled with its traced derivative"
            )
        return False

    def _rescale_here(self, verdict: Verdict) -> bool:
        """A pass by the old scales no longer stands."""
        x = verdict.iterate.point.user_x
        at_kink = self._run.accuracy.is_at_kink(x)
        if verdict.passed:
            self._logbook.solution = None
        if not self._restarts.rescaled(x, gain=_NEAR_SHARE):
            return verdict.passed and self._end(Status.STALLED)
        if at_kink:
            self._run.hold()
        return True

    def _is_crawling(self, verdict: Verdict) -> bool:
        return self._run.progress.is_crawling(verdict.noticeable / _MISLEADING)

    def _is_early(self) -> bool:
        """Given derivatives promise a KKT point, so the method is given longer to find one."""
        run = self._run
        return run.has_given_slopes and run.progress.is_young and not run.is_stuck

    def _is_affordable(self, verdict: Verdict) -> bool:
        return self._run.form.n <= _AFFORDABLE and verdict.iterate.violation <= _ROUGHLY_FEASIBLE

    def _may_use(self, safeguard: str, recovery: str = "") -> bool:
        """Count a use. False if the safeguard is off, or the recovery is used up."""
        self._uses[recovery or safeguard] += 1
        return safeguard in self._enabled and self._uses[recovery or safeguard] <= _MOST_USES

    def _has_gained(self, recovery: str, verdict: Verdict) -> bool:
        """Note f, and say whether it is clearly lower than when this recovery last asked."""
        f, before = verdict.iterate.point.user_f, self._last_f.get(recovery, np.inf)
        self._last_f[recovery] = f
        return f < before - _FAR * verdict.noticeable / self._run.form.objective_scale

    def _end(self, reason: Status | Obstacle) -> bool:
        self.ending = reason
        return False
