"""A seeded sample of the problems in benchmarks/draws, with values only."""

import pytest
from scipy.optimize import minimize

import yabe_opt
from benchmarks.draws import FAMILIES, Draw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BY_NAME = {family.__name__: family for family in FAMILIES}


def drawn(name, traits=None):
    family, seed = name.split(":")
    return Draw(BY_NAME[family], int(seed), traits, opaque=True)


@pytest.mark.parametrize("name", [f"{family}:{seed}" for family in BY_NAME for seed in (0, 1)])
def test_a_draw_is_solved(solve, name):
    draw = drawn(name)
    # A kink in rounded values is reached, but whether it is confirmed depends on the processor.
    is_blurred = name.startswith("sparse_fit") and "rounded" in draw.traits
    verdict = draw.verdict(solve(**draw.arguments()))
    assert verdict == "solved" or (is_blurred and verdict == "unclaimed")


@pytest.mark.parametrize("name", ["linear:13", "valley:36", "growth_curve:44", "worst_error:41"])
def test_awkward_units_do_not_make_a_wrong_point_pass(name):
    draw = drawn(name)
    assert draw.verdict(minimize(method=yabe_opt.IPTR, **draw.arguments())) == "solved"


@pytest.mark.parametrize("name", ["exponentials:532", "exponentials:556"])
def test_a_pass_under_the_scales_of_a_steep_start_is_checked_with_new_ones(solve, name):
    draw = drawn(name)
    assert draw.verdict(solve(**draw.arguments())) == "solved"


@pytest.mark.parametrize("name", ["quadratic:31", "valley:47"])
def test_slight_noise_ends_soon_and_at_the_answer(name):
    draw = drawn(name)
    result = minimize(method=yabe_opt.IPTR, **draw.arguments())
    assert draw.verdict(result) in ("solved", "unclaimed") and result.nfev < 20_000


@pytest.mark.parametrize("name", ["quadratic:132068", "entropy:132010", "exponentials:132030"])
def test_errors_in_a_repeated_equality_make_no_new_constraint(solve, name):
    draw = drawn(name, ["repeated", "row_factors", "unit"])
    assert draw.verdict(solve(**draw.arguments())) == "solved"


@pytest.mark.parametrize("seed", [137034, 137144, 137169])
def test_a_kink_in_mixed_units_does_not_pass_under_a_large_constant(seed):
    draw = drawn(f"worst_error:{seed}", ["constant", "mixed_units", "unit"])
    assert draw.verdict(minimize(method=yabe_opt.IPTR, **draw.arguments())) != "false success"


@pytest.mark.parametrize("seed", [120023, 130015, 130154, 131685])
def test_a_plateau_on_which_the_objective_overflows_is_no_minimum(seed):
    draw = drawn(f"growth_curve:{seed}")
    assert draw.verdict(minimize(method=yabe_opt.IPTR, **draw.arguments())) != "false success"


@pytest.mark.parametrize("seed", [144042, 144049, 144058])
def test_a_constant_does_not_loosen_the_tolerance_at_a_kink(seed):
    draw = drawn(f"worst_error:{seed}", ["constant", "offset", "unit"])
    assert draw.verdict(minimize(method=yabe_opt.IPTR, **draw.arguments())) != "false success"


def test_a_kink_beside_a_start_with_large_offsets_is_no_false_success():
    draw = drawn("worst_error:40068")  # most roundings solve it, and the others stall
    assert draw.verdict(minimize(method=yabe_opt.IPTR, **draw.arguments())) != "false success"
