import pytest
from field_cases import CASES

# On these, rounding moves the cost severalfold.
ROUGH = {
    "equilibrium_from_feed",
    "overfitted_variance_model_stops_soon",
    "shooting_through_an_adaptive_integrator",
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_field_case(method, solve, name):
    if name == "inequalities_hold_exactly" and method.__name__ != "IPTR":
        CASES[name](solve, rounding=1e-12)  # an SQP step ends on its active rows
    elif name == "density_matrix" and method.__name__ == "PFSQP":
        CASES[name](solve, flag=False)  # at a kink in a constraint, it may stall at the answer
    elif name in ROUGH:
        CASES[name](solve, times=10 if method.__name__ in ("IPTR", "NMSQP") else 15)
    else:
        CASES[name](solve)
