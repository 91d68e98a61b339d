"""Hand over to `globalization/kink_search.py`, and test the point that it returns."""

from __future__ import annotations

from ..globalization.bundle import Bundle
from ..globalization.kink_search import KINK_TOLERANCE, KinkSearch
from ..linalg.vectors import norm_1
from ..methods.method import Start
from ..problem.scaling import balanced_moves
from ..problem.significance import CLEARLY
from ..problem.standard_form import Iterate
from ..problem.status import Evidence
from .optimality import Optimality, assess
from .state import Outcome, State
from .termination import has_lower_point, success, unless_a_plateau


def search_at_a_kink(state: State, test: Optimality) -> bool | Outcome:
    """A success; or True once the method is set to go on from a lower point."""

    def record(iterate: Iterate) -> None:
        state.check_limits()
        state.record(iterate, "kink_search")

    form, point = state.form, state.iterate.point
    bundle = Bundle(form, state.iterate, balanced_moves(point.gradient, test.reference, test.moves))
    change = min(test.variation, norm_1(point.gradient * test.moves))
    span = (max(state.path.fs) - min(state.path.fs)) * form.objective_scale
    search = KinkSearch(bundle, state.context.first, test.noise, change, span)
    if found := search.run(record, lambda iterate: assess(state, iterate).is_feasible):
        last = assess(state, found)
        if not has_lower_point(state, last, CLEARLY * KINK_TOLERANCE):
            return unless_a_plateau(state, success(state, last, Evidence.KINK))
    if bundle.centre is point:
        return False
    state.restart(state.context, Start(bundle.centre, (test.iterate.y, test.iterate.z)))
    return True
