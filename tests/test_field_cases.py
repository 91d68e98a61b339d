import pytest
from field_cases import CASES

# What each method may miss. It may then be slow or give up, but it may not claim a wrong point.
MISSES = {
    "IPTR": set(),
    "NMSQP": {"inequalities_hold_exactly", "overfitted_variance_model_stops_soon"},
    "TRSQP": {
        "inequalities_hold_exactly", "overfitted_variance_model_stops_soon", "inner_solver_noise",
    },
    "PFSQP": {
        "inequalities_hold_exactly", "overfitted_variance_model_stops_soon",
        "shooting_through_an_adaptive_integrator", "inner_solver_noise",
    },
    "SSBSQP": {
        "inequalities_hold_exactly", "overfitted_variance_model_stops_soon", "inner_solver_noise",
        "solves_in_a_loop",
    },
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_field_case(method, solve, name):
    if name not in MISSES[method.__name__]:
        CASES[name](solve)
        return
    try:
        CASES[name](lambda *given, **more: solve(*given, **more, options={"maxfev": 1000}))
    except AssertionError as miss:
        assert not str(miss).startswith("false success")
