"""A method at work on one scaled problem."""

from __future__ import annotations

from collections.abc import Callable

from ..linalg.vectors import norm_inf
from ..methods.method import Context, Method, Start, Step, WarmStart
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate, Point
from .noise_floor import measured_error
from .preparation import GAP_SHARE
from .progress import Progress
from .verdict import Verdict, judge

_MOST_VERIFICATIONS = 20
_PATIENCE = 2  # iterations without halving the residual, before the differences are checked
_MANY_TRIALS, _LONG_IDLE, _TINY_STEP = 4, 12, 1e-4
_MISLEADING = 0.3  # an error in the gradient, as a share of the residual
_ROUNDING = 1e-12  # a scaled violation that is never worth restoring


class Stage:
    """Keeps the method, its progress and its derivatives in step with one another."""

    def __init__(self, context: Context, method_type: type[Method], start: Start) -> None:
        self.context, self.form, self._method_type = context, context.form, method_type
        self.method, self.interior = method_type.begin(context, start), method_type.interior
        self.progress = Progress(self.form.n)
        self.progress.note(self.method.iterate)
        self.kinks = 0  # short steps along which a slope seemed to jump
        self.trials = 0  # points tried in the last step
        # Tiny steps in a row, each after many trials or a long time without gain.
        self.fruitless = 0
        self.trusts_polish = True  # until a pass that needed it has come to nothing
        self._verifications = 0
        self._known_error: float | None = None

    @property
    def iterate(self) -> Iterate:
        return self.method.iterate

    def step(self) -> Step:
        """Make one iteration."""
        before = self.form.evaluations
        step = self.method.step()
        if step is Step.HANDED_OVER:
            self.method = self.method.successor()
            step = self.method.step()
        if step is Step.MOVED:
            self.progress.note(self.method.iterate)
            self.trials = self.form.evaluations - before
            fought = self.trials >= _MANY_TRIALS or self.progress.idle >= _LONG_IDLE
            fought = fought and self.progress.last_length(self.form) < _TINY_STEP
            self.fruitless = self.fruitless + 1 if fought else 0
        return step

    def begin_again(self, point: Point, warm: WarmStart | None = None, gain: float = 0.0) -> None:
        """Start the method anew from a point that the driver has found."""
        self.context.curvature.forget()
        self.method = self._method_type.begin(self.context, Start(point, warm, gain, resumed=True))
        self.progress = Progress(self.form.n, self.progress.steep)
        self.progress.note(self.iterate)

    def judge(self, iterate: Iterate) -> Verdict:
        return judge(
            self.context, iterate, self.progress, self.trusts_polish and self.method.polishes
        )

    def aim_to_pass(self, verdict: Verdict) -> None:
        """Have the method aim at gaps small enough for the check that gave this verdict."""
        self.context.lower_gap_target(GAP_SHARE * self.context.tolerance * verdict.errors.gap_unit)

    def is_infeasible(self, tolerance: float) -> bool:
        """Whether the violation exceeds this, and is more than rounding."""
        iterate = self.iterate
        return (
            iterate.violation > _ROUNDING and violation_error(self.form, iterate.point) > tolerance
        )

    def differences_mislead(self, again: bool = False) -> bool:
        """Whether forward differences are too rough for the residual. One evaluation tells."""
        first = self.context.first
        if first.exact or first.has_measured_noise:
            return False
        if again or (self._known_error is None and self.progress.idle >= _PATIENCE):
            self._known_error = norm_inf(measured_error(self.context, self.iterate))
        return (self._known_error or 0.0) > _MISLEADING * self.iterate.residual

    def turn_central(self) -> bool:
        """Make the differences second-order ones. False if they are."""
        return self._revise(self.context.first.turn_central)

    def sharpen(self) -> bool:
        """Make the differences more accurate. False if they cannot be."""
        return self._revise(self.context.first.sharpen)

    def verify(self) -> bool:
        """Correct the differences' patterns and steps. False if they are right here."""
        if not self.context.first.differenced or self._verifications > _MOST_VERIFICATIONS:
            return False
        self._verifications += 1
        return self._revise(self.context.first.verify)

    def find_rougher_noise(self) -> bool:
        """Lengthen the differences' steps. False if the functions are as smooth as they seemed."""
        return self._revise(self.context.first.find_rougher_noise)

    def compute_hessian(self) -> bool:
        """Change from updates to differences. False if that is not possible."""
        improved = self.context.curvature.improve()
        if improved:
            self.method.refresh()
        return improved

    def _revise(self, revision: Callable[[Point], bool]) -> bool:
        point = self.iterate.point
        if not revision(point):
            return False
        before = point.user_gradient, point.user_jacobians
        if not self.form.differentiate(point):
            self.form.differentiate(point, before)
        self.method.refresh()
        self._known_error, self.fruitless = None, 0
        self.progress.restart(self.iterate)
        return True
