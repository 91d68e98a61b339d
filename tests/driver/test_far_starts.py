"""The scales of a distant start must not decide what counts as feasible, or as a minimum."""

import numpy as np
import pytest
from convex_problems import Convex
from scipy.optimize import NonlinearConstraint, linprog, minimize

from benchmarks.draws import Draw
from benchmarks.draws.families import growth_curve
from yabe_opt import IPTR, NMSQP

WAY = np.array([0.6, -0.8, 0.0])  # the answer of the problems on the unit ball
ASKEW = np.array([-0.5, 0.3, 0.8])

# Each is the unit ball, as a function of |x|^2 with its derivative, and a distance to start from.
BALLS = {
    "square": (lambda r: 1 - r, lambda r: -1.0, 1e7),
    "fourth power": (lambda r: 1 - r**2, lambda r: -2 * r, 1e3),
    "eighth power": (lambda r: 1 - r**4, lambda r: -4 * r**3, 30.0),
    "eighth power, far": (lambda r: 1 - r**4, lambda r: -4 * r**3, 1e3),
    "exponential": (lambda r: np.e - np.exp(r), lambda r: -np.exp(r), 7.0),
}
OBJECTIVES = {
    "linear": (lambda x: -WAY @ x, lambda x: -WAY),
    "distance": (lambda x: np.sum((x - 3 * WAY) ** 2), lambda x: 2 * (x - 3 * WAY)),
}

pytestmark = pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")


def on_a_ball(ball, objective, given=False, kind="ineq", factor=1.0):
    (row, slope, distance), (fun, jac) = BALLS[ball], OBJECTIVES[objective]
    constraint = {"type": kind, "fun": lambda x: factor * row(x @ x)}
    if given:
        constraint["jac"] = lambda x: factor * slope(x @ x) * 2 * x
    return {
        "fun": fun,
        "x0": distance * ASKEW,
        "jac": jac if given else None,
        "constraints": constraint,
    }


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("ball", BALLS)
def test_a_start_high_up_on_the_wall_of_a_constraint_ends_at_the_answer(solve, ball, objective):
    res = solve(**on_a_ball(ball, objective))
    assert res.success and res.maxcv < 1e-6 and res.x == pytest.approx(WAY, abs=1e-3)


@pytest.mark.parametrize(
    "changes", [{"given": True}, {"kind": "eq"}, {"factor": 1e6}, {"factor": 1e-12}], ids=str
)
@pytest.mark.parametrize("ball", BALLS)
def test_however_the_constraint_is_written(ball, changes):
    res = minimize(**on_a_ball(ball, "distance", **changes), method=IPTR)
    assert res.success and res.x == pytest.approx(WAY, abs=1e-3)


@pytest.mark.parametrize("ball", ["eighth power", "exponential"])
def test_the_termination_test_alone_refuses_what_only_the_scaling_of_the_start_made_slight(
    solve, ball
):
    without = sorted(set(solve.keywords["method"].safeguards) - {"rescaling"})
    options = {"safeguards": without, "maxiter": 60}
    res = solve(**on_a_ball(ball, "distance"), options=options)
    assert res.success == (res.maxcv < 1e-6)


@pytest.mark.parametrize("distance", [1e3, 1e5])
def test_infeasibility_is_named_from_a_distant_start(solve, distance):
    rows = [
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        {"type": "ineq", "fun": lambda x: WAY @ x - 1.01},
    ]
    res = solve(lambda x: x @ x, distance * WAY + ASKEW, constraints=rows)
    assert not res.success and "infeasible" in res.message


def test_a_constraint_that_was_scaled_for_an_overrated_unit():
    """The steep variable makes the other one seem to need a large unit."""
    ball = {"type": "ineq", "fun": lambda x: 1 - x[1] ** 2}
    res = minimize(
        lambda x: 1e12 * x[0] ** 2 - 1.3 * x[1] - 1e3, [1, 0.46], method=IPTR, constraints=ball
    )
    assert res.success and res.x == pytest.approx([0, 1], abs=1e-4)


@pytest.mark.parametrize("distance", [1e5, 1e7])
def test_what_looks_like_a_kink_from_afar_is_smooth_close_by(solve, distance):
    def cone(x, apex):
        return np.sqrt(1 + np.sum((x - apex) ** 2))

    row = {"type": "ineq", "fun": lambda x: np.sqrt(2) - cone(x, 0.0)}
    res = solve(lambda x: cone(x, 3 * WAY), distance * ASKEW, constraints=row)
    assert res.success and res.x == pytest.approx(WAY, abs=1e-3)


@pytest.mark.parametrize("size", [1e-13, 1e-14, 1e-15])
def test_a_start_that_is_0_but_for_rounding(solve, size):
    res = solve(lambda x: np.sum(np.cosh(x - 2 * WAY - 1)) - 10, size * ASKEW)
    assert res.success and res.x == pytest.approx(2 * WAY + 1, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", [IPTR, NMSQP], ids=["IPTR", "NMSQP"])
def test_a_tiny_answer_between_steep_walls_from_a_start_at_0(method, seed):
    problem = Convex("fourth power", ("square",), seed, unit=1e-5)
    assert problem.is_solved_by(minimize(**problem.arguments(np.zeros(4)), method=method))


def tiny_ball(unit):
    """x0 = 1 gives no hint of so small a problem."""
    return {
        "fun": lambda x: np.sum((x / unit - 3 * WAY) ** 2),
        "x0": np.ones(3),
        "constraints": {"type": "ineq", "fun": lambda x: 1 - np.sum((x / unit) ** 2) ** 2},
    }


@pytest.mark.parametrize("unit", [1e-5, 1e-7, 1e-9])
def test_units_follow_x_below_1_while_a_constraint_is_plainly_violated(solve, unit):
    res = solve(**tiny_ball(unit))
    assert res.success and res.x / unit == pytest.approx(WAY, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-5, 1e-6])
def test_an_answer_that_cannot_be_moved_inside_is_tested_without_the_relaxation(unit):
    options = {"safeguards": sorted(set(IPTR.safeguards) - {"rescaling"}), "maxiter": 100}
    res = minimize(**tiny_ball(unit), method=IPTR, options=options)
    assert res.maxcv < 1e-3 or not res.success


def test_a_relaxed_constraint_with_a_large_scale_ends_inside():
    """HS29. The bound relaxation is 2e-5 in the user's units."""
    weights = np.array([1.0, 2.0, 4.0])
    row = NonlinearConstraint(
        lambda x: weights @ x**2, -np.inf, 48, lambda x: 2 * weights * x,
        lambda x, v: np.diag(2 * v[0] * weights),
    )  # fmt: skip
    res = minimize(
        lambda x: -np.prod(x), [145.837, 1335.701, -1240.098], jac=lambda x: -np.prod(x) / x,
        hess=lambda x: (np.eye(3) - 1) * np.prod(x) / np.outer(x, x), method=IPTR, constraints=row,
    )  # fmt: skip
    assert res.success and res.maxcv == 0 and res.fun == pytest.approx(-16 * np.sqrt(2))


def test_a_constraint_whose_gradient_vanishes_at_the_answer():
    point = {"type": "eq", "fun": lambda x: np.sum((x[:2] - 1) ** 2)}
    res = minimize(lambda x: np.sum((x - 3 * WAY) ** 2), ASKEW, method=IPTR, constraints=point)
    assert res.success and res.x == pytest.approx([1, 1, 0], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", [IPTR, NMSQP], ids=["IPTR", "NMSQP"])
def test_an_objective_is_followed_all_the_way_down_an_exponential(method, seed):
    random = np.random.default_rng(seed)
    mixing = np.eye(5) + 0.3 * random.normal(size=(5, 5))
    res = minimize(lambda x: np.cosh(mixing @ x).sum(), 70 * random.normal(size=5), method=method)
    assert res.success and res.fun == pytest.approx(5)


@pytest.mark.parametrize("seed", [17, 29, 71, 103, 108, 146])
@pytest.mark.parametrize("method", [IPTR, NMSQP], ids=["IPTR", "NMSQP"])
def test_one_step_down_a_wall_does_not_make_the_rest_look_level(method, seed):
    """Nor does a pass that the next scaling overturns count when the iterations run out."""
    problem = Convex("cosh", (), seed, n=6)
    arguments = problem.arguments(100 * problem.direction)
    res = minimize(**arguments, method=method, options={"maxiter": 12})
    assert not res.success


@pytest.mark.parametrize("distance", [0.0, 3.0])
def test_a_least_value_of_0_that_rounding_makes_negative(solve, distance):
    for seed in range(8):
        random = np.random.default_rng(seed)
        answer, centre = random.normal(size=(2, 4))

        def excess(x, answer=answer, centre=centre):  # a convex function less its tangent
            tangent = np.cosh(answer - centre) + np.sinh(answer - centre) * (x - answer)
            return np.cosh(x - centre).sum() - tangent.sum()

        res = solve(excess, answer + distance * random.normal(size=4))
        assert res.success and res.x == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize("seed", [7, 14, 25, 29, 35, 37])
@pytest.mark.parametrize("method", [IPTR, NMSQP], ids=["IPTR", "NMSQP"])
def test_a_point_on_a_wall_is_no_solution_however_much_higher_the_start_was(method, seed):
    random = np.random.default_rng(seed)
    mixing = np.eye(5) + 0.3 * random.normal(size=(5, 5))
    res = minimize(lambda x: np.cosh(mixing @ x).sum(), 70 * random.normal(size=5), method=method)
    assert not res.success or res.fun == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_at_zero_on_the_bounds_gives_no_scale(seed):
    """The start is pushed off its bounds, and f there is only what that push has made of it."""
    random = np.random.default_rng(seed)
    costs, uses = 10 ** random.uniform(-2, 2, 40), random.uniform(size=(25, 40))
    needs, arguments = random.uniform(1, 2, 25), {"bounds": [(0, None)] * 40, "method": IPTR}
    row = {"type": "ineq", "fun": lambda x: needs - uses @ x, "jac": lambda x: -uses}
    res, inside = (
        minimize(lambda x: -costs @ x, x0, jac=lambda x: -costs, constraints=row, **arguments)
        for x0 in (np.zeros(40), np.full(40, 0.01))
    )
    assert res.success and res.fun == pytest.approx(linprog(-costs, uses, needs).fun)
    assert res.nit < 2 * inside.nit


@pytest.mark.parametrize("seed", [305, 326])
def test_a_long_first_step_onto_a_plateau_is_taken_back(seed):
    draw = Draw(growth_curve, seed, opaque=True)
    assert draw.verdict(minimize(**draw.arguments(), method=IPTR)) == "solved"


@pytest.mark.parametrize("answer", [[1e-6, 1e5, 3.0], [2e5, 4e-6, 1e-3]])
@pytest.mark.parametrize("start", [1.0, 1e-9])
def test_constants_of_many_decades_meet_neither_a_wall_nor_infinity(answer, start):
    mix = np.array([[1, 0.3, 0], [0.2, 1, 0.4], [0, -0.5, 1]])

    def cost(x):
        return np.sum((mix @ np.log(x / answer)) ** 2)

    res = minimize(cost, np.full(3, start), method=IPTR, bounds=[(1e-9, None)] * 3)
    assert res.success and res.x == pytest.approx(answer, rel=1e-3)
