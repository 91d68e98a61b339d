"""`success` is true only at a solution, and a failure names its cause."""

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

from yabe_opt import IPTR
from yabe_opt.methods.sqp import parabola_cut

BUDGET = {"type": "eq", "fun": lambda w: w.sum() - 1}


@pytest.mark.parametrize("offset", [1e4, 7.4e5, 1.7e9])
@pytest.mark.parametrize("gradient", [False, True])
def test_shifting_a_problem_hardly_changes_its_solve(solve, offset, gradient):
    def run(shift):
        def fun(x):
            return np.sum(np.cosh((x - shift - [3, -2]) / 4))

        jac = (lambda x: np.sinh((x - shift - [3, -2]) / 4) / 4) if gradient else None
        ring = {"type": "ineq", "fun": lambda x: 100 - np.sum((x - shift) ** 2)}
        return solve(fun, shift + np.array([-5.0, 6.0]), jac=jac, constraints=ring)

    plain, shifted = run(0.0), run(offset)
    assert shifted.success and shifted.x - offset == pytest.approx([3, -2], abs=5e-3)
    assert shifted.nfev < 5 * plain.nfev + 30


@pytest.mark.parametrize("n", [50, 400])
def test_many_small_gaps_do_not_add_up(n):
    cost = np.linspace(0, 1, n) + 1e-3
    res = minimize(
        lambda w: cost @ w, np.full(n, 1 / n), jac=lambda w: cost, hess=lambda w: np.zeros((n, n)),
        bounds=[(0, 1)] * n, constraints=BUDGET | {"jac": np.ones_like}, method=IPTR,
    )  # fmt: skip
    assert res.success and res.fun == pytest.approx(1e-3, rel=2e-6)


@pytest.mark.parametrize("digits", [0, 2, 4, 6])
def test_a_rounded_objective_is_solved_or_blamed(solve, digits):
    res = solve(lambda x: round(100 * np.sum((x - [1, 2]) ** 2), digits), [4.3, -0.6])
    assert res.fun <= 10 * 10.0**-digits if res.success else "rounding" in res.message
    assert res.nfev < 2000


@pytest.mark.parametrize("x0", [[30.0, 1.0], [9.0, 40.0]])
def test_a_steep_start_does_not_excuse_a_slope_that_goes_on(solve, x0):
    res = solve(lambda x: (x[0] - x[1]) ** 10 + x[0] + x[1], x0, options={"maxiter": 800})
    assert not res.success


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("wall", "ratio", "x0"),
    [
        (np.square, 1.0, [8.0, 33.0, 6.0]),
        (np.square, 0.5004680527565055, [9.0, 15.0, 0.0]),
        (lambda u: u**10, 1.7829537723980886, [32.0, 10.0, 3.0]),
    ],
)
def test_the_walls_of_an_endless_valley_do_not_hide_its_slope_far_out(solve, wall, ratio, x0):
    res = solve(
        lambda x: wall(x[1:] - ratio * x[:-1]).sum() + x.sum(), x0, options={"maxiter": 600}
    )
    assert not res.success


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_line_search_ends_when_its_slope_has_overflowed(solve):
    assert 0 < parabola_cut(-np.inf, np.inf) < 1
    res = solve(
        lambda x: np.sum(np.cosh(x[1:] - 1.309003109309733 * x[:-1])) + x.sum(),
        [5.0, 12.0, 23.0],
        options={"maxiter": 300},
    )
    assert not res.success


@pytest.mark.parametrize("unit", [1e7, 1e10])
@pytest.mark.parametrize("least", [0.0, -1.0])
def test_a_steep_minimum_far_out_is_a_success(solve, unit, least):
    def fun(x):
        return (x[0] - unit) ** 2 + (x[1] - 2 * x[0]) ** 2 + least * unit**2

    res = solve(fun, [1.0, 2.0])
    assert res.success and res.x == pytest.approx([unit, 2 * unit], rel=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.xfail(
    reason="the variables share one variation, and a valley narrower than rounding inflates it",
    raises=AssertionError,
    strict=True,
)
def test_a_variable_with_no_room_between_floats_does_not_hide_the_gradients_of_the_others():
    def likelihood(x):  # of constant data, whose variance is all rounding
        variance = 1e-32 * (1 + x[1] + x[2])
        return 1e4 + 50 * (np.log(variance) + (x[0] - 1) ** 2 / variance)

    bounds = [(None, None), (0, 1), (0, 1)]
    res = minimize(likelihood, [1.0, 0.3, 0.5], method=IPTR, bounds=bounds)
    assert not res.success or res.fun == pytest.approx(likelihood([1, 0, 0]))


def test_a_flat_objective_is_named(solve):
    res = solve(lambda x: -np.exp(-np.sum((x - 100) ** 2)), [1.0, 2.0])
    assert res.status == 8 and "flat" in res.message


def test_a_constant_objective_asks_for_a_feasible_point(solve):
    res = solve(lambda x: 0.0, [2.0, 3.0], constraints={"type": "eq", "fun": lambda x: x @ x - 1})
    assert res.success and "same wherever" in res.message and res.x @ res.x == pytest.approx(1)


def test_a_level_floor_is_a_minimum(solve):
    res = solve(lambda x: np.sum(np.maximum(np.abs(x) - 1, 0) ** 3), [0.9, -0.8])
    assert res.success and res.fun == 0


def test_a_masked_constraint_counts_as_undefined(solve):
    rows = {"type": "ineq", "fun": lambda x: np.ma.log(x) + 2}
    res = solve(lambda x: 30 * x.sum(), [4.0, 3.0], constraints=rows)
    assert res.success and res.x == pytest.approx(np.exp(-2))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"fun": lambda x: x > -1}, "True or False"),
        ({"fun": np.sum, "jacobian": np.ones_like}, 'unknown key "jacobian".*nearest is "jac"'),
        ({"fun": np.sum, "arg": ()}, 'nearest is "args"'),
    ],
)
def test_a_slip_in_a_constraint_is_warned_of(solve, row, words):
    with pytest.warns(OptimizeWarning, match=rf"constraints\[0\].*{words}") as seen:
        solve(rosen, [0.5, 0.5], constraints={"type": "ineq"} | row)
    assert seen[0].filename == __file__


@pytest.mark.parametrize("seed", range(12))
def test_no_accepted_feasible_point_is_better_than_a_success(solve, seed):
    def hills(x):
        return np.sum(np.sin(5 * x) + 0.05 * x**2)

    x0 = np.random.default_rng(seed).uniform(-3, 3, 2)
    res = solve(hills, x0, bounds=[(-4, 4)] * 2, options={"history": True})
    assert res.success and res.fun <= min(row.fun for row in res.history) + 1e-4


@pytest.mark.parametrize("error", [[0, 3], [2, 0], [0, -1]])
def test_a_point_where_a_wrong_gradient_vanishes_is_no_success(solve, error):
    res = solve(rosen, [-1.2, 1.0], jac=lambda x: rosen_der(x) + error)
    assert not res.success and "jac disagrees" in res.message


@pytest.mark.parametrize("weight", [1e2, 1e4, 1e5])
def test_steep_walls_do_not_hide_the_slope_between_them(solve, weight):
    res = solve(lambda x: weight * abs(x[0] - x[1]) + (x[0] + x[1] - 6) ** 2, [0.0, 1.0])
    assert res.fun < 1e-2 or not res.success


@pytest.mark.parametrize("error", [0.8, 1.25])
def test_a_vertex_that_a_wrong_gradient_finds_is_still_a_solution(error):
    slope = np.array([1.0, 2.0])
    res = minimize(
        lambda x: slope @ x,
        [3.0, 4.0],
        jac=lambda x: error * slope,
        bounds=[(None, None), (0, None)],
        constraints={"type": "ineq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(2)},
        method=IPTR,
    )
    assert res.success and res.x == pytest.approx([1, 0], abs=1e-7)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_variable_that_an_overflow_has_silenced_is_no_solution(solve):
    res = solve(lambda x: (x[0] - 1) ** 2 + (1 / (1 + np.exp(x[1] ** 2 + 800)) - 0.3) ** 2, [0, 12])
    assert not res.success and "overflow" in res.message


def test_a_variable_that_is_simply_unused_is_no_obstacle(solve):
    assert solve(lambda x: (x[0] - 1) ** 2, [0.0, 40.0]).success
