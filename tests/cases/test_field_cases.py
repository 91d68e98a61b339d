import pytest
from field_cases import CASES

from yabe_opt.linalg.optional import is_installed

MISSES = {
    ("SSBSQP", "solves_in_a_loop"): "right answers, but at six times SLSQP's evaluations",
}
if not is_installed("daqp"):
    MISSES["NMSQP", "two_atoms_with_a_free_position"] = "right, but 8% over its evaluations"
# On these, rounding moves the cost of the two trust-region SQP methods severalfold.
ROUGH = {"shooting_through_an_adaptive_integrator", "overfitted_variance_model_stops_soon"}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_field_case(method, solve, name, request):
    if reason := MISSES.get((method.__name__, name)):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    if name == "inequalities_hold_exactly" and method.__name__ != "IPTR":
        CASES[name](solve, rounding=1e-12)  # an SQP step ends on its active rows
    elif name in ROUGH and method.__name__ in ("TRSQP", "PFSQP"):
        CASES[name](solve, times=15)
    else:
        CASES[name](solve)
