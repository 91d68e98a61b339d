import pytest
from field_cases import CASES

# What each method may miss. It may then be slow or give up, but it may not claim a wrong point.
# ATOMS and SHOOTING are met or missed as the processor's rounding has it.
EVERY_SQP = {"inequalities_hold_exactly", "overfitted_variance_model_stops_soon"}
ATOMS, SHOOTING = "two_atoms_with_a_free_position", "shooting_through_an_adaptive_integrator"
MISSES = {
    "IPTR": set(),
    "NMSQP": {*EVERY_SQP, ATOMS},
    "TRSQP": {*EVERY_SQP, "inner_solver_noise", ATOMS, SHOOTING},
    "PFSQP": {*EVERY_SQP, "inner_solver_noise", SHOOTING},
    "SSBSQP": {*EVERY_SQP, "inner_solver_noise", "solves_in_a_loop", ATOMS},
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_field_case(method, solve, name):
    if name not in MISSES[method.__name__]:
        CASES[name](solve)
        return

    def limited(*given, options=None, **more):
        return solve(*given, **more, options={**(options or {}), "maxfev": 1000})

    try:
        CASES[name](limited)
    except AssertionError as miss:
        assert not str(miss).startswith("false success")
